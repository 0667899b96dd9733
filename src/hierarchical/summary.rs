//! The table of a fit: each quantity's posterior, with the diagnostics of its draws.

use std::fmt;

use crate::error::Result;
use crate::fit::{Halves, Warning, WarningKind};
use crate::text::{escaped, significant};

/// The largest R̂ of chains that agree.
pub(super) const LARGEST_RHAT: f64 = 1.01;

/// The posterior of one coefficient, standard deviation or correlation.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantity {
    name: String,
    mean: f64,
    sd: f64,
    interval: [f64; 2],
    rhat: f64,
    ess_bulk: f64,
    ess_tail: f64,
}

impl Quantity {
    /// A coefficient's name, or `sd(name)`, `corr(name, name)` or `residual sd`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The posterior mean.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The posterior standard deviation.
    pub fn sd(&self) -> f64 {
        self.sd
    }

    /// The 2.5% and 97.5% quantiles.
    pub fn interval(&self) -> [f64; 2] {
        self.interval
    }

    /// The rank-normalised split R̂. It is infinite if no chain moved.
    pub fn rhat(&self) -> f64 {
        self.rhat
    }

    /// The bulk effective sample size.
    pub fn ess_bulk(&self) -> f64 {
        self.ess_bulk
    }

    /// The tail effective sample size, of the 5% and 95% quantiles.
    pub fn ess_tail(&self) -> f64 {
        self.ess_tail
    }

    /// Of chains of length n that lie end to end.
    fn new(name: String, mut draws: Vec<f64>, n: usize, halves: &Halves) -> Self {
        let count = draws.len() as f64;
        let [rhat, ess_bulk, ess_tail] =
            halves
                .diagnostics(&draws, n)
                .unwrap_or([f64::INFINITY, 0.0, 0.0]);
        let mean = draws.iter().sum::<f64>() / count;
        let unit = draws
            .iter()
            .fold(f64::MIN_POSITIVE, |most, x| most.max((x - mean).abs()));
        let squares: f64 = draws.iter().map(|x| ((x - mean) / unit).powi(2)).sum();
        let interval = [0.025, 0.975].map(|p: f64| {
            *draws
                .select_nth_unstable_by((p * (count - 1.0)).round() as usize, f64::total_cmp)
                .1
        });
        Self {
            name,
            mean,
            sd: unit * (squares / (count - 1.0)).sqrt(),
            interval,
            rhat,
            ess_bulk,
            ess_tail,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Summary {
    pub(super) table: Vec<Quantity>,
    /// The entries of Σ below its diagonal, which are diagnosed but not shown.
    covariances: Vec<Quantity>,
}

impl Summary {
    /// Each chain holds rows of μ, β, Σ and the residual standard deviation, if there is one. `names` are those of μ and β.
    pub(super) fn new(
        chains: &[Vec<f64>],
        (d, names): (usize, &[String]),
        width: usize,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Self> {
        let (m, n) = (names.len(), chains[0].len() / width);
        let halves = Halves::new(n / 2, 2 * chains.len());
        let mut quantity = |name: String, of: &dyn Fn(&[f64]) -> f64| {
            let rows = chains.iter().flat_map(|chain| chain.chunks_exact(width));
            poll().map(|()| Quantity::new(name, rows.map(of).collect(), n, &halves))
        };
        let sigma = |row: &[f64], i: usize, j: usize| row[m + i * d + j];
        let sd = |row: &[f64], i: usize| sigma(row, i, i).sqrt();
        let (mut table, mut covariances) = (Vec::new(), Vec::new());
        for (k, name) in names.iter().enumerate() {
            table.push(quantity(name.clone(), &|row| row[k])?);
        }
        for (i, name) in names[..d].iter().enumerate() {
            table.push(quantity(format!("sd({name})"), &|row| sd(row, i))?);
        }
        for (i, j) in (0..d).flat_map(|i| (i + 1..d).map(move |j| (i, j))) {
            let pair = format!("({}, {})", names[i], names[j]);
            table.push(quantity(format!("corr{pair}"), &|row| {
                sigma(row, i, j) / sd(row, i) / sd(row, j)
            })?);
            covariances.push(quantity(format!("cov{pair}"), &|row| sigma(row, i, j))?);
        }
        if width > m + d * d {
            table.push(quantity("residual sd".to_owned(), &|row| row[width - 1])?);
        }
        Ok(Self { table, covariances })
    }

    /// The quantity for which `figure` is least.
    fn least(&self, figure: impl Fn(&Quantity) -> f64) -> &Quantity {
        let all = self.table.iter().chain(&self.covariances);
        all.min_by(|a, b| figure(a).total_cmp(&figure(b)))
            .expect("μ has an entry")
    }

    pub(super) fn rhat(&self) -> f64 {
        self.least(|each| -each.rhat).rhat
    }

    pub(super) fn ess_bulk(&self) -> f64 {
        self.least(Quantity::ess_bulk).ess_bulk
    }

    pub(super) fn ess_tail(&self) -> f64 {
        self.least(Quantity::ess_tail).ess_tail
    }

    /// For the least bulk and tail effective sample sizes that will do.
    pub(super) fn warnings(&self, [bulk, tail]: [f64; 2], advice: &str) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let Quantity { name, rhat, .. } = self.least(|each| -each.rhat);
        if *rhat > LARGEST_RHAT {
            let seen = format!(
                "The chains disagree: R̂ is {rhat:.3} for {name:?}, but should be at most {LARGEST_RHAT}."
            );
            warnings.push(Warning::new(
                WarningKind::ChainsDisagree,
                format!("{seen} {advice}"),
            ));
        }
        let sizes = [
            ("", Quantity::ess_bulk as fn(&Quantity) -> f64, bulk),
            ("tail ", Quantity::ess_tail, tail),
        ];
        if let Some((kind, size, least)) = sizes
            .into_iter()
            .find(|(_, size, least)| size(self.least(size)) < *least)
        {
            let fewest = self.least(size);
            let seen = format!(
                "The {kind}effective sample size is {:.0} for {:?}, but should be {least} or more.",
                size(fewest),
                fewest.name
            );
            warnings.push(Warning::new(
                WarningKind::FewDraws,
                format!("{seen} {advice}"),
            ));
        }
        warnings
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = |each: &Quantity| {
            let [low, high] = each.interval;
            // Enough digits to show two of the standard deviation, or of the interval where a tail is long.
            let last = each.sd.min(high - low).log10().floor() - 1.0;
            let figure = |x: f64| match x.abs().log10().floor() - last + 1.0 {
                _ if (-6.0..0.0).contains(&last) => format!("{x:.*}", -last as usize),
                digits => significant(x, (digits as usize).clamp(1, 16)),
            };
            let [mean, sd, low, high] = [each.mean, each.sd, low, high].map(figure);
            [
                escaped(&each.name),
                mean,
                sd,
                low,
                high,
                format!("{:.3}", each.rhat),
                format!("{:.0}", each.ess_bulk),
            ]
        };
        let header = ["", "mean", "sd", "2.5%", "97.5%", "R-hat", "ESS"].map(str::to_owned);
        let rows: Vec<[String; 7]> = [header]
            .into_iter()
            .chain(self.table.iter().map(cells))
            .collect();
        let width = |k: usize| {
            rows.iter()
                .map(|row| row[k].chars().count())
                .max()
                .unwrap_or(0)
        };
        for row in &rows {
            write!(f, "{:<1$}", row[0], width(0))?;
            (1..7).try_for_each(|k| write!(f, "{:>1$}", row[k], width(k) + 2))?;
            writeln!(f)?;
        }
        Ok(())
    }
}
