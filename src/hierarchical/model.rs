//! A model, and the settings of its run.

use ndarray::Array1;
use rand::{Rng, RngExt, SeedableRng};

use super::data::Data;
use super::default_prior::DefaultPrior;
use super::group::{Group, Noise, Outcomes};
use super::prior::{Choices, Prior, Residual};
use super::random::Generator;
use super::result::Fit;
use super::run::{Progress, Run, memory_needed};
use super::scales::Scales;
use super::surrogate::Role;
use crate::distribution::{InverseWishart, Mixture};
use crate::error::{Error, Result};
use crate::math::validate;

/// The proposal for Σ holds d⁴/4 numbers, and a sweep factorises a matrix with a row for each shared column.
const MOST_COLUMNS_OF_X: usize = 500;
const MOST_SHARED_COLUMNS: usize = 25_000;

/// A hierarchical model. Everything but the groups has a default.
///
/// ```
/// use niw::hierarchical::{Group, Model, Noise};
/// use niw::ndarray::{Array2, array};
/// use niw::rand::{SeedableRng, rngs::Xoshiro256PlusPlus};
///
/// let batches = [[7.3, 3.8, 2.4], [11.2, 12.6, 9.6], [0.1, 4.4, 2.5], [6.2, 4.9, 7.1], [8.3, 9.0, 11.5]];
/// let groups = batches.map(|[a, b, c]| Group::normal(Array2::ones((3, 1)), array![a, b, c], Noise::Unknown));
/// let found = Model::new(&groups).names(["yield"]).sample(&mut Xoshiro256PlusPlus::seed_from_u64(1))?;
/// println!("{found}");
/// assert!(found.warnings().is_empty() && (found.quantities()[0].mean() - 6.7).abs() < 0.3);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Model<'a> {
    groups: &'a [Group<'a>],
    choices: Choices,
    names: Option<Vec<String>>,
    shared_names: Option<Vec<String>>,
    chains: usize,
    draws: Option<usize>,
    bytes_for_groups: usize,
}

impl<'a> Model<'a> {
    /// The model of these groups, with [the default prior](crate::guide::hierarchical#the-prior).
    pub fn new(groups: &'a [Group<'a>]) -> Self {
        Self {
            groups,
            choices: Choices::default(),
            names: None,
            shared_names: None,
            chains: 4,
            draws: None,
            bytes_for_groups: 0,
        }
    }

    /// Sets the prior of (μ, Σ), which is an [`Niw`](crate::Niw) or a [`Mixture`] of them.
    pub fn prior(mut self, prior: impl Into<Mixture>) -> Self {
        self.choices.population = Some(prior.into());
        self
    }

    /// Changes the settings of the default prior, which apply to whatever has no prior of its own.
    pub fn default_prior(mut self, prior: DefaultPrior) -> Self {
        self.choices.default = prior;
        self
    }

    /// Gives the entries of β independent normal priors, with these means and standard deviations.
    pub fn shared_prior(mut self, mean: Array1<f64>, sd: Array1<f64>) -> Self {
        self.choices.shared = Some((mean, sd));
        self
    }

    /// Sets the prior of the residual variance, which has d = 1.
    pub fn residual_prior(mut self, prior: InverseWishart) -> Self {
        self.choices.residual = Some(prior);
        self
    }

    /// Names the columns of x. They are otherwise `x0`, `x1` and so on.
    pub fn names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names = Some(names.into_iter().map(Into::into).collect());
        Self { names, ..self }
    }

    /// Names the columns of `shared`. They are otherwise `shared0`, `shared1` and so on.
    pub fn shared_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let shared_names = Some(names.into_iter().map(Into::into).collect());
        Self {
            shared_names,
            ..self
        }
    }

    /// Sets the number of chains, which is otherwise 4.
    pub fn chains(self, chains: usize) -> Self {
        Self { chains, ..self }
    }

    /// Fixes the number of draws in each chain.
    pub fn draws(self, draws: usize) -> Self {
        let draws = Some(draws);
        Self { draws, ..self }
    }

    /// Keeps [the draws of every θ](Fit::theta), if they take no more than this many bytes. Otherwise none are kept.
    pub fn keep_groups(self, most_bytes: usize) -> Self {
        Self {
            bytes_for_groups: most_bytes,
            ..self
        }
    }

    /// Draws from the posterior, until R̂ is at most 1.01 and the effective sample size at least 1,000 in the bulk and 400 in
    /// the tails, for every entry of μ, Σ and β and for the residual variance. At 50,000 draws a chain it stops, with a warning.
    ///
    /// # Errors
    /// [`Error::Group`] for data that are not valid; [`Error::NoDefaultPrior`] if a prior is needed and the data
    /// cannot give one; [`Error::OutOfMemory`]; or if x has over 500 columns, or `shared` over 25,000.
    /// Not converging is no error: read the [warnings](Fit::warnings).
    pub fn sample<R: Rng + ?Sized>(&self, rng: &mut R) -> Result<Fit> {
        self.sample_with_progress(rng, |_| Ok(()))
    }

    /// [`sample`](Self::sample), which calls `progress` at least once a sweep. An error from that, such as
    /// [`Error::Cancelled`], stops the run.
    ///
    /// # Errors
    /// As [`sample`](Self::sample); or the error of `progress`.
    pub fn sample_with_progress<R: Rng + ?Sized>(
        &self,
        rng: &mut R,
        mut progress: impl FnMut(Progress) -> Result<()>,
    ) -> Result<Fit> {
        self.run(&mut Generator::seed_from_u64(rng.random()), &mut progress)
    }

    fn run(
        &self,
        rng: &mut Generator,
        progress: &mut dyn FnMut(Progress) -> Result<()>,
    ) -> Result<Fit> {
        let (d, p) = self.dimensions()?;
        let has_residual = self
            .groups
            .iter()
            .any(|group| matches!(group.outcomes, Outcomes::Normal(_, Noise::Unknown)));
        self.validate(p, has_residual)?;
        validate::dimension_at_most("the sampler", d, MOST_COLUMNS_OF_X)?;
        validate::dimension_at_most("the sampler's `shared`", p, MOST_SHARED_COLUMNS)?;
        let rows = self.groups.iter().map(|group| group.x.nrows()).sum();
        validate::memory(memory_needed(
            (d, d + p),
            (self.groups.len(), rows),
            self.chains,
        ))?;
        let names = [
            named("names", &self.names, "x", d)?,
            named("shared_names", &self.shared_names, "shared", p)?,
        ]
        .concat();
        let poll = &mut || progress(Progress::default());
        let likelihoods = self
            .groups
            .iter()
            .enumerate()
            .map(|(j, group)| poll().and_then(|()| group.validated(j, d, p)));
        let likelihoods = likelihoods.collect::<Result<_>>()?;
        let prior = Prior::new(&self.choices, (d, &names), has_residual, || {
            Scales::new(self.groups, (d, p), poll)
        })?;
        let data = Data::new(likelihoods, d, prior, poll)?;
        refuse_an_exact_fit(&data)?;
        Run::new(&data, &names, self.chains, rng, progress)?
            .finish(self.draws, self.bytes_for_groups)
    }

    /// The lengths of θ and of β.
    fn dimensions(&self) -> Result<(usize, usize)> {
        let first = self
            .groups
            .first()
            .ok_or(Error::Empty { items: "groups" })?;
        let lacks = |group: usize, what: &str| {
            let cause =
                format!("a likelihood of your own has no columns to give a scale; give {what}");
            Err(Error::NoDefaultPrior { cause }.in_group(group))
        };
        let d = match (
            &self.choices.population,
            self.groups.iter().position(Group::is_custom),
        ) {
            (Some(prior), _) => prior.dim(),
            (None, None) => validate::dimension(first.x.ncols())?,
            (None, Some(group)) => return lacks(group, "a prior"),
        };
        let p = match (
            &self.choices.shared,
            self.groups.iter().position(Group::takes_beta),
        ) {
            (Some((mean, _)), _) => mean.len(),
            (None, None) => self
                .groups
                .iter()
                .find_map(|group| group.shared.as_ref())
                .map_or(0, |s| s.ncols()),
            (None, Some(group)) => return lacks(group, "shared_prior"),
        };
        Ok((d, p))
    }

    fn validate(&self, p: usize, has_residual: bool) -> Result<()> {
        let require = |holds: bool, name, value: usize, requirement| match holds {
            true => Ok(()),
            false => Err(Error::OutOfRange {
                name,
                value: value as f64,
                requirement,
            }),
        };
        require(
            self.chains > 0,
            "the number of chains",
            self.chains,
            "at least 1",
        )?;
        let scale = self.choices.default.scale;
        if !(1e-6..=1e6).contains(&scale) {
            return Err(Error::OutOfRange {
                name: "the scale of the default prior",
                value: scale,
                requirement: "from 1e-6 to 1e6",
            });
        }
        let draws = self.draws.unwrap_or(usize::MAX);
        require(draws >= 4, "the number of draws", draws, "at least 4")?;
        if let Some((mean, sd)) = &self.choices.shared {
            validate::array("the mean of shared_prior", mean, &[p])?;
            validate::shape("the sd of shared_prior", sd.shape(), &[p])?;
            sd.iter()
                .try_for_each(|&sd| validate::positive("the sd of shared_prior", sd).map(drop))?;
            let is_used = self
                .groups
                .iter()
                .any(|group| group.shared.is_some() || group.takes_beta());
            require(
                is_used || p == 0,
                "the length of shared_prior",
                p,
                "0, because no group has shared coefficients",
            )?;
        }
        if let Some(prior) = &self.choices.residual {
            validate::shape("the Ψ of residual_prior", prior.psi().shape(), &[1, 1])?;
            let name = "the number of groups with an unknown variance";
            require(
                has_residual,
                name,
                0,
                "at least 1, because residual_prior was given",
            )?;
        }
        Ok(())
    }
}

fn named(
    option: &'static str,
    given: &Option<Vec<String>>,
    stem: &str,
    count: usize,
) -> Result<Vec<String>> {
    let names = given
        .clone()
        .unwrap_or_else(|| (0..count).map(|k| format!("{stem}{k}")).collect());
    validate::shape(option, &[names.len()], &[count]).map(|()| names)
}

/// With no residuals and rows to spare, the default leaves the residual variance no proper posterior.
fn refuse_an_exact_fit(data: &Data<'_>) -> Result<()> {
    let (Some(Residual::HalfT { scale }), rest) =
        (&data.prior.residual, data.exact.rest(Role::Scaled))
    else {
        return Ok(());
    };
    let p = data.prior.origin.len() - data.d;
    let coefficients = data.d
        * data
            .roles
            .iter()
            .filter(|&&role| role == Role::Scaled)
            .count()
        + p;
    if data.scaled_rows > coefficients as f64
        && rest.row(p)[p] < 2.5e-13 * (scale / data.prior.default.scale) * data.scaled_rows.sqrt()
    {
        let cause = "the model fits y exactly, so the residual variance would be 0".to_owned();
        return Err(Error::NoDefaultPrior { cause });
    }
    Ok(())
}
