//! A collapsed Gibbs sampler for a Dirichlet-process mixture of normals.

use niw::ndarray::Array2;
use niw::rand::{Rng, RngExt};
use niw::{Error, Niw, Posterior, Result};

pub struct Mixture<'a> {
    rows: &'a Array2<f64>,
    /// α: how readily a point starts a cluster of its own.
    concentration: f64,
    empty: Posterior,
    clusters: Vec<Posterior>,
    /// The cluster of each row, once it has one.
    labels: Vec<Option<usize>>,
}

impl<'a> Mixture<'a> {
    pub fn new(prior: &Niw, concentration: f64, rows: &'a Array2<f64>) -> Self {
        Self {
            rows,
            concentration,
            empty: Posterior::new(prior),
            clusters: Vec::new(),
            labels: vec![None; rows.nrows()],
        }
    }

    /// Takes each row out of its cluster, scores it under every cluster, and puts it back in one.
    pub fn sweep(&mut self, rng: &mut impl Rng) -> Result<()> {
        for (row, x) in self.rows.rows().into_iter().enumerate() {
            self.take_out(row)?;
            let vacant = self.vacant_cluster();
            // The highest score plus Gumbel noise is a draw in proportion to the scores' exponentials.
            let mut best = (f64::NEG_INFINITY, vacant);
            for (k, cluster) in self.clusters.iter().enumerate() {
                let weight = if k == vacant {
                    self.concentration
                } else {
                    cluster.observations() as f64
                };
                let score =
                    weight.ln() + cluster.ln_predictive(&x)? - (-rng.random::<f64>().ln()).ln();
                best = if score > best.0 { (score, k) } else { best };
            }
            self.clusters[best.1].observe(&x)?;
            self.labels[row] = Some(best.1);
        }
        Ok(())
    }

    /// The cluster of each row, numbered in the order of first appearance.
    pub fn partition(&self) -> Vec<usize> {
        let mut seen = Vec::new();
        let mut number = |label: usize| {
            seen.iter()
                .position(|&earlier| earlier == label)
                .unwrap_or_else(|| {
                    seen.push(label);
                    seen.len() - 1
                })
        };
        self.labels
            .iter()
            .flatten()
            .map(|&label| number(label))
            .collect()
    }

    fn take_out(&mut self, row: usize) -> Result<()> {
        let Some(k) = self.labels[row].take() else {
            return Ok(());
        };
        match self.clusters[k].forget(&self.rows.row(row)) {
            Err(Error::NeedsRebuild { .. }) => {
                self.clusters[k] = self.empty.clone();
                let mut members = self
                    .rows
                    .rows()
                    .into_iter()
                    .zip(&self.labels)
                    .filter(|(_, label)| **label == Some(k));
                members.try_for_each(|(x, _)| self.clusters[k].observe(&x))
            }
            outcome => outcome,
        }
    }

    fn vacant_cluster(&mut self) -> usize {
        self.clusters
            .iter()
            .position(|cluster| cluster.observations() == 0)
            .unwrap_or_else(|| {
                self.clusters.push(self.empty.clone());
                self.clusters.len() - 1
            })
    }
}
