//! The report of a fit.

use std::fmt;
use std::io;

use niw::ndarray::{Array1, Array2};
use niw::{Accumulator, Chains, Diagnosis, InverseWishart, Natural, Niw, StandardErrors, Summary};

use super::text::significant;
use super::{JsonLine, Solver, Table};

/// A fitted inverse-Wishart, and the normal factor if μ was fitted too.
pub struct Fitted<'a> {
    draws: &'a Accumulator,
    sigma: InverseWishart,
    normal: Option<(Niw, Natural)>,
    solver: Solver,
    /// For independent draws.
    standard_errors: StandardErrors,
    diagnosis: Diagnosis,
}

impl<'a> Fitted<'a> {
    pub fn new(chains: &'a Chains, with_mean: bool) -> niw::Result<Self> {
        let draws = chains.accumulator();
        let (niw, natural, solver) = if with_mean {
            let found = draws.fit()?;
            (
                found.niw().clone(),
                Some(found.natural().clone()),
                Solver::of(&found),
            )
        } else {
            let found = draws.fit_inverse_wishart()?;
            let sigma = found.inverse_wishart();
            // The errors of Ψ and ν do not depend on μ₀ or λ.
            let niw = Niw::new(
                Array1::zeros(sigma.dim()),
                1.0,
                sigma.psi().clone(),
                sigma.nu(),
            )?;
            (niw, None, Solver::without_mean(&found))
        };
        Ok(Self {
            draws,
            sigma: niw.sigma_marginal(),
            standard_errors: niw.standard_errors(draws.effective_draws())?,
            normal: natural.map(|natural| (niw, natural)),
            solver,
            diagnosis: chains.diagnose()?,
        })
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.diagnosis
            .warnings()
            .iter()
            .map(|warning| format!("Warning ({}): {warning}", warning.kind()))
    }

    pub fn json(&self) -> io::Result<JsonLine> {
        let line = JsonLine::default()
            .with("draws", self.draws.draws())
            .with("effective_draws", self.draws.effective_draws());
        let line = match &self.normal {
            Some((niw, natural)) => line.with_keys_of(niw)?.with_keys_of(natural)?,
            None => line.with_keys_of(&self.sigma)?,
        };
        let warnings = self.diagnosis.warnings().iter().map(|warning| {
            JsonLine::default()
                .with("kind", warning.kind().to_string())
                .with("message", warning.to_string())
        });
        Ok(self
            .solver
            .add_to(line)
            .with("standard_errors", self.errors_json(&self.standard_errors))
            .with(
                "mcse",
                self.diagnosis.mcse().map(|errors| self.errors_json(errors)),
            )
            .with("warnings", warnings.collect::<Vec<_>>()))
    }

    fn errors_json(&self, errors: &StandardErrors) -> JsonLine {
        let mut line = JsonLine::default();
        if self.normal.is_some() {
            line = line
                .with("mu0", errors.mu0().to_vec())
                .with("lambda", errors.lambda());
        }
        let psi: Vec<Vec<f64>> = errors
            .psi()
            .rows()
            .into_iter()
            .map(|row| row.to_vec())
            .collect();
        line.with("psi", psi).with("nu", errors.nu())
    }

    fn write_errors(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(errors) = self.diagnosis.mcse() {
            let mut table = Table::new(2).scalar("ν", errors.nu());
            if self.normal.is_some() {
                table = table
                    .scalar("λ", errors.lambda())
                    .vector("μ₀", errors.mu0());
            }
            write!(
                f,
                "Monte Carlo errors, which allow for autocorrelation, weights and bias\n{}",
                table.matrix("Ψ", errors.psi())
            )?;
        } else {
            writeln!(
                f,
                "Monte Carlo errors: there are too few draws to estimate them."
            )?;
        }
        let naive = significant(self.standard_errors.nu(), 2);
        writeln!(
            f,
            "The standard error of ν, assuming independent draws, would be {naive}.\n"
        )
    }

    /// The draws' means and standard deviations, beside the fitted distribution's.
    fn comparison(&self) -> Table {
        let headings = ["draws' mean", "fit's mean", "draws' sd", "fit's sd"];
        let mut table = Table::new(4).row("", headings.map(str::to_owned).to_vec());
        let diagonal = |matrix: Array2<f64>| matrix.diag().to_owned();
        if let Some((niw, ..)) = &self.normal {
            let sd = niw
                .mu_covariance()
                .map(|covariance| diagonal(covariance).sqrt());
            table = self.compare(
                table,
                |i| format!("μ[{i}]"),
                self.draws.mu_summary(),
                [niw.mu_mean(), sd],
            );
        }
        let moments = [self.sigma.mean(), self.sigma.sd()].map(|moment| moment.map(diagonal));
        self.compare(
            table,
            |i| format!("Σ[{i},{i}]"),
            self.draws.variance_summary(),
            moments,
        )
    }

    fn compare(
        &self,
        table: Table,
        label: fn(usize) -> String,
        draws: Option<&Summary>,
        [mean, sd]: [Option<Array1<f64>>; 2],
    ) -> Table {
        let columns = [
            draws.map(Summary::mean),
            mean.as_ref(),
            draws.map(Summary::sd),
            sd.as_ref(),
        ];
        (0..self.draws.dim()).fold(table, |table, i| {
            table.numbers(
                &label(i + 1),
                columns.map(|column| column.map(|values| values[i])),
            )
        })
    }
}

impl fmt::Display for Fitted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings()
            .try_for_each(|warning| writeln!(f, "{warning}\n"))?;
        let family = if self.normal.is_some() {
            "Normal-inverse-Wishart"
        } else {
            "Inverse-Wishart"
        };
        let (count, effective) = (self.draws.draws(), self.draws.effective_draws());
        write!(f, "{family} fit to {count} draws, d = {}", self.draws.dim())?;
        if effective < count as f64 - 0.05 {
            write!(f, " (worth {effective:.1} with their weights)")?;
        }
        let mut values = Table::new(6).scalar("ν", self.sigma.nu());
        if let Some((niw, _)) = &self.normal {
            values = values.scalar("λ", niw.lambda()).vector("μ₀", niw.mu0());
        }
        write!(
            f,
            "\n{}\n{}",
            values.matrix("Ψ", self.sigma.psi()),
            self.solver
        )?;
        writeln!(
            f,
            "The check speaks only for the arithmetic, not for the draws.\n"
        )?;
        self.write_errors(f)?;
        write!(
            f,
            "The draws beside the fit, which is poor if they differ much\n{}",
            self.comparison()
        )
    }
}
