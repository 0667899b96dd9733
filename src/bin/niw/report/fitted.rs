//! The report of a fit.

use std::fmt;
use std::io;

use niw::ndarray::{Array1, Array2};
use niw::{Accumulator, InverseWishart, Natural, Niw, StandardErrors, Summary};

use super::{JsonLine, Solver, Table};

/// A fitted inverse-Wishart, and the normal factor if μ was fitted too.
pub struct Fitted {
    draws: Accumulator,
    sigma: InverseWishart,
    sigma_errors: (Array2<f64>, f64),
    normal: Option<(Niw, Natural, StandardErrors)>,
    solver: Solver,
}

impl Fitted {
    pub fn with_mean(draws: Accumulator) -> niw::Result<Self> {
        let found = draws.fit()?;
        let errors = found.niw().standard_errors(draws.effective_draws())?;
        Ok(Self {
            draws,
            sigma: found.niw().sigma_marginal(),
            sigma_errors: (errors.psi().clone(), errors.nu()),
            normal: Some((found.niw().clone(), found.natural().clone(), errors)),
            solver: Solver::of(&found),
        })
    }

    pub fn without_mean(draws: Accumulator) -> niw::Result<Self> {
        let found = draws.fit_inverse_wishart()?;
        let sigma = found.inverse_wishart().clone();
        let solver = Solver::without_mean(&found);
        Ok(Self {
            sigma_errors: sigma.standard_errors(draws.effective_draws())?,
            draws,
            sigma,
            normal: None,
            solver,
        })
    }

    pub fn json(&self) -> io::Result<JsonLine> {
        let line = JsonLine::default()
            .with("draws", self.draws.draws())
            .with("effective_draws", self.draws.effective_draws());
        let (line, errors) = match &self.normal {
            Some((niw, natural, errors)) => (
                line.with_keys_of(niw)?.with_keys_of(natural)?,
                JsonLine::default()
                    .with("mu0", errors.mu0().to_vec())
                    .with("lambda", errors.lambda()),
            ),
            None => (line.with_keys_of(&self.sigma)?, JsonLine::default()),
        };
        let psi: Vec<Vec<f64>> = self
            .sigma_errors
            .0
            .rows()
            .into_iter()
            .map(|row| row.to_vec())
            .collect();
        Ok(self.solver.add_to(line).with(
            "standard_errors",
            errors.with("psi", psi).with("nu", self.sigma_errors.1),
        ))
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

impl fmt::Display for Fitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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
        let (mut values, mut errors) = (
            Table::new(6).scalar("ν", self.sigma.nu()),
            Table::new(2).scalar("ν", self.sigma_errors.1),
        );
        if let Some((niw, _, of_normal)) = &self.normal {
            values = values.scalar("λ", niw.lambda()).vector("μ₀", niw.mu0());
            errors = errors
                .scalar("λ", of_normal.lambda())
                .vector("μ₀", of_normal.mu0());
        }
        writeln!(
            f,
            "\n{}\n{}",
            values.matrix("Ψ", self.sigma.psi()),
            self.solver
        )?;
        writeln!(
            f,
            "Standard errors, assuming independent draws\n{}",
            errors.matrix("Ψ", &self.sigma_errors.0)
        )?;
        write!(
            f,
            "The draws beside the fit, which is poor if they differ much\n{}",
            self.comparison()
        )
    }
}
