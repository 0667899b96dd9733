//! Entries that never vary, and a diagonal that is always 1.

use ndarray::ArrayRef1;

use super::notation::Notation;
use super::warning::{Warning, WarningKind};
use crate::error::{Error, Result};
use crate::fit::Sigma;

const MOST_LISTED: usize = 4;

/// One number of a draw, as it was given.
#[derive(Clone, Copy, Debug)]
enum Entry {
    Mu(usize),
    Sd(usize),
    Matrix(usize, usize),
}

impl Entry {
    fn value(self, mu: Option<&ArrayRef1<f64>>, sigma: Sigma<'_>) -> Option<f64> {
        match self {
            Self::Mu(i) => mu.map(|mu| mu[i]),
            Self::Sd(i) => sigma.sd().map(|sd| sd[i]),
            Self::Matrix(i, j) => Some(sigma.matrix()[[i, j]]),
        }
    }

    fn coordinates(self) -> (usize, usize) {
        match self {
            Self::Mu(i) | Self::Sd(i) => (i, i),
            Self::Matrix(i, j) => (i, j),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Constants {
    /// The matrix's symbol; `None` before the first draw.
    symbol: Option<&'static str>,
    /// The entries that have had one value so far.
    unchanged: Vec<(Entry, f64)>,
    /// The furthest that a diagonal entry has been from 1.
    furthest_from_one: f64,
    /// The least and the greatest value of the matrix's entry below the first.
    range: (f64, f64),
}

impl Constants {
    pub(super) fn add(&mut self, mu: Option<&ArrayRef1<f64>>, sigma: Sigma<'_>, variances: &[f64]) {
        let (d, matrix) = (variances.len(), sigma.matrix());
        if self.symbol.is_none() {
            // A correlation's diagonal follows from the rest.
            let diagonal = usize::from(sigma.sd().is_none());
            let entries = (0..d).flat_map(|i| {
                [Entry::Mu(i), Entry::Sd(i)]
                    .into_iter()
                    .chain((0..i + diagonal).map(move |j| Entry::Matrix(i, j)))
            });
            self.unchanged = entries
                .filter_map(|entry| Some((entry, entry.value(mu, sigma)?)))
                .collect();
            (self.symbol, self.range) = (Some(sigma.symbol()), (f64::INFINITY, f64::NEG_INFINITY));
        } else if !self.unchanged.is_empty() {
            self.unchanged
                .retain(|&(entry, value)| entry.value(mu, sigma) == Some(value));
            self.unchanged.shrink_to_fit();
        }
        if d == 1 || sigma.sd().is_some() {
            self.furthest_from_one = f64::INFINITY;
        } else if self.furthest_from_one < 1.0 {
            for (i, &variance) in variances.iter().enumerate() {
                let entry = if matches!(sigma, Sigma::Precision(_)) {
                    matrix[[i, i]]
                } else {
                    variance
                };
                self.furthest_from_one = self.furthest_from_one.max((entry - 1.0).abs());
            }
            self.range = (
                self.range.0.min(matrix[[1, 0]]),
                self.range.1.max(matrix[[1, 0]]),
            );
        }
    }

    /// Refuses a correlation matrix. Printing moves its diagonal far less than sampling moves the rest.
    pub(super) fn admit(&self, draws: u64) -> Result<()> {
        let printing = (0.02 * (self.range.1 - self.range.0)).clamp(1e-6, 0.02);
        if self.furthest_from_one <= printing {
            Err(Error::UnitDiagonal { draws })
        } else {
            Ok(())
        }
    }

    pub(super) fn warning(&self, d: usize, notation: Notation) -> Option<Warning> {
        let symbol = self.symbol.filter(|_| !self.unchanged.is_empty())?;
        let describe = |&(entry, value): &(Entry, f64)| match entry {
            Entry::Mu(i) => format!("{} = {value:?}", notation.mu(i)),
            Entry::Sd(i) => format!("sd[{}] = {value:?}", notation.index(i)),
            Entry::Matrix(i, j) => format!("{} = {value:?}", notation.entry(symbol, i, j)),
        };
        let mut listed = self
            .unchanged
            .iter()
            .take(MOST_LISTED)
            .map(describe)
            .collect::<Vec<_>>()
            .join(", ");
        if self.unchanged.len() > MOST_LISTED {
            listed += &format!(" and {} more", self.unchanged.len() - MOST_LISTED);
        }
        let advice = match self.longest_varying_block(d) {
            Some(block) => format!(
                "Fit a block whose entries all vary, such as {}",
                notation.block(block)
            ),
            None => "Check which columns were named".to_owned(),
        };
        Some(Warning::new(
            WarningKind::ConstantEntry,
            format!(
                "some entries are the same in every draw: {listed}. An NIW lets every entry vary, so it does not describe these draws. {advice}."
            ),
        ))
    }

    /// The longest run of coordinates that holds no constant entry.
    fn longest_varying_block(&self, d: usize) -> Option<std::ops::Range<usize>> {
        let mut earliest_start = vec![0; d];
        for (i, j) in self.unchanged.iter().map(|(entry, _)| entry.coordinates()) {
            earliest_start[i] = earliest_start[i].max(j + 1);
        }
        let (mut start, mut best) = (0, 0..0);
        for (i, earliest) in earliest_start.into_iter().enumerate() {
            start = start.max(earliest);
            if i + 1 - start > best.len() {
                best = start..i + 1;
            }
        }
        (!best.is_empty()).then_some(best)
    }
}
