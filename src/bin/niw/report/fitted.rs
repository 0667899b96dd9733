//! The report of a fit.

use std::fmt;
use std::io;

use niw::{
    Accumulator, Chains, Estimate, Fit, InverseWishart, MixtureFit, Niw, StandardErrors, Warning,
    WarningKind, Worst,
};

use super::{JsonLine, Solver, Table, mixture, parameters, warning_line};
use crate::text::significant;

pub struct Fitted<'a> {
    draws: &'a Accumulator,
    fit: Fit,
    mixture: Option<MixtureFit>,
}

impl<'a> Fitted<'a> {
    pub fn new(chains: &'a Chains) -> niw::Result<Self> {
        Ok(Self {
            draws: chains.accumulator(),
            fit: chains.fit()?,
            mixture: None,
        })
    }

    pub fn with_mixture(self, mixture: MixtureFit) -> Self {
        Self {
            mixture: Some(mixture),
            ..self
        }
    }

    fn niw(&self) -> Option<&Niw> {
        self.fit.estimate().map(Estimate::niw)
    }

    fn sigma(&self) -> &InverseWishart {
        self.fit.sigma().inverse_wishart()
    }

    fn solver(&self) -> Solver {
        self.fit
            .estimate()
            .map_or_else(|| Solver::without_mean(self.fit.sigma()), Solver::of)
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let warnings: Vec<&Warning> = match &self.mixture {
            Some(mixture) => mixture.warnings_with(&self.fit).collect(),
            None => self.fit.diagnosis().warnings().iter().collect(),
        };
        warnings.into_iter().map(warning_line)
    }

    pub fn json(&self) -> io::Result<JsonLine> {
        let line = JsonLine::default()
            .with("draws", self.draws.draws())
            .with("effective_draws", self.draws.effective_draws());
        let line = match self.fit.estimate() {
            Some(found) => line
                .with_keys_of(found.niw())?
                .with_keys_of(found.natural())?,
            None => line.with_keys_of(self.sigma())?,
        };
        let line = match &self.mixture {
            Some(found) => line.with("mixture", mixture::json(found)?),
            None => line,
        };
        let warnings = self
            .fit
            .diagnosis()
            .warnings()
            .iter()
            .chain(self.mixture.iter().flat_map(MixtureFit::warnings))
            .map(|warning| {
                JsonLine::default()
                    .with("kind", warning.kind().to_string())
                    .with("message", warning.to_string())
            });
        Ok(self
            .solver()
            .add_to(line)
            .with(
                "standard_errors",
                self.errors_json(self.fit.standard_errors()),
            )
            .with(
                "mcse",
                self.fit
                    .diagnosis()
                    .mcse()
                    .map(|errors| self.errors_json(errors)),
            )
            .with("rhat", self.fit.diagnosis().rhat().map(Worst::value))
            .with(
                "ess_bulk",
                self.fit.diagnosis().ess_bulk().map(Worst::value),
            )
            .with(
                "ess_tail",
                self.fit.diagnosis().ess_tail().map(Worst::value),
            )
            .with("warnings", warnings.collect::<Vec<_>>()))
    }

    fn errors_json(&self, errors: &StandardErrors) -> JsonLine {
        let mut line = JsonLine::default();
        if self.niw().is_some() {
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
        if let Some(errors) = self.fit.diagnosis().mcse() {
            let mut table = Table::new(2).scalar("ν", errors.nu());
            if self.niw().is_some() {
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
        let naive = significant(self.fit.standard_errors().nu(), 2);
        writeln!(
            f,
            "The standard error of ν, assuming independent draws, would be {naive}.\n"
        )
    }

    fn write_convergence(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let diagnosis = self.fit.diagnosis();
        let (Some(rhat), Some(bulk), Some(tail)) =
            (diagnosis.rhat(), diagnosis.ess_bulk(), diagnosis.ess_tail())
        else {
            return Ok(());
        };
        write!(f, "R̂ and the effective sample size (ESS), at their worst")?;
        if diagnosis.thinning() > 1 {
            write!(f, ", from one draw in {}", diagnosis.thinning())?;
        }
        writeln!(f)?;
        for (name, decimals, worst) in
            [("R̂", 3, rhat), ("bulk ESS", 0, bulk), ("tail ESS", 0, tail)]
        {
            writeln!(
                f,
                "  {name} = {:.decimals$}, for {}",
                worst.value(),
                worst.quantity()
            )?;
        }
        writeln!(f)
    }

    /// The draws' means and standard deviations beside the fit's, if the fit has those and is not poor.
    fn moments(&self) -> Option<Table> {
        let warnings = self.fit.diagnosis().warnings();
        let is_poor = warnings
            .iter()
            .any(|warning| warning.kind() == WarningKind::PoorFit);
        let (mean, sd) = self
            .sigma()
            .mean()
            .zip(self.sigma().sd())
            .filter(|_| !is_poor)?;
        let headings = ["draws' mean", "fit's mean", "draws' sd", "fit's sd"];
        let mut table = Table::new(4).row("", headings.map(str::to_owned).to_vec());
        if let Some(niw) = self.niw() {
            let (draws, covariance) = (self.draws.mu_summary()?, niw.mu_covariance()?);
            for i in 0..niw.dim() {
                let row = [
                    draws.mean()[i],
                    niw.mu0()[i],
                    draws.sd()[i],
                    covariance[[i, i]].sqrt(),
                ];
                table = table.numbers(&format!("μ[{}]", i + 1), row);
            }
        }
        let draws = self.draws.variance_summary()?;
        for i in 0..self.draws.dim() {
            let row = [draws.mean()[i], mean[[i, i]], draws.sd()[i], sd[[i, i]]];
            table = table.numbers(&format!("Σ[{0},{0}]", i + 1), row);
        }
        Some(table)
    }
}

impl fmt::Display for Fitted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings()
            .try_for_each(|warning| writeln!(f, "{warning}\n"))?;
        let family = if self.niw().is_some() {
            "Normal-inverse-Wishart"
        } else {
            "Inverse-Wishart"
        };
        let (count, effective) = (self.draws.draws(), self.draws.effective_draws());
        write!(f, "{family} fit to {count} draws, d = {}", self.draws.dim())?;
        if effective < count as f64 - 0.05 {
            write!(
                f,
                " (an effective sample size of {effective:.1}, with their weights)"
            )?;
        }
        let values = parameters::standard(self.sigma(), self.niw());
        write!(f, "\n{values}\n{}", self.solver())?;
        writeln!(
            f,
            "The check tests the arithmetic only, and not the quality of the draws.\n"
        )?;
        self.write_convergence(f)?;
        self.write_errors(f)?;
        write!(
            f,
            "The draws beside the fit, which is poor if they differ much\n{}",
            self.moments()
                .unwrap_or_else(|| parameters::quantiles(self.fit.diagnosis().quantiles()))
        )?;
        self.mixture
            .iter()
            .try_for_each(|found| mixture::write(found, f))
    }
}
