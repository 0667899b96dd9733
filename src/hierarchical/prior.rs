//! The priors, in the coordinates in which the sampler works.
//!
//! There β is standard normal. Under the default prior so is μ, and under an NIW μ₀ = 0 and Ψ/ν = I. So the
//! sampler sees the same numbers whatever the user's origins and units.

use ndarray::{Array1, Array2};

use super::default_prior::{COEFFICIENT, DefaultPrior};
use super::half_t::ln_huang_wand;
use super::random::Generator;
use super::scales::Scales;
use crate::distribution::{InverseWishart, Mixture, Sampler};
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{congruence, flat_mut};
use crate::params::Niw;
use crate::text::significant;

/// What the user chose. The rest gets the default.
#[derive(Clone, Debug, Default)]
pub(super) struct Choices {
    pub(super) population: Option<Mixture>,
    /// The means and the standard deviations of β.
    pub(super) shared: Option<(Array1<f64>, Array1<f64>)>,
    pub(super) residual: Option<InverseWishart>,
    pub(super) default: DefaultPrior,
}

pub(super) struct Prior {
    /// (θ, β) is `origin` plus `axes` times its standard form. θ adds nothing to β.
    pub(super) origin: Array1<f64>,
    pub(super) axes: Array2<f64>,
    /// Of (μ, Σ), unless it is the default.
    pub(super) population: Option<Mixture>,
    /// One for each component; `None` where it is too vague to draw from in double precision.
    pub(super) samplers: Vec<Option<Sampler>>,
    pub(super) default: DefaultPrior,
    /// `None` if no group has an unknown variance.
    pub(super) residual: Option<Residual>,
    pub(super) description: String,
}

pub(super) enum Residual {
    HalfT { scale: f64 },
    Given(Box<InverseWishart>),
}

/// Σ, the residual standard deviation, and the component of a mixture that they come from.
#[derive(Clone)]
pub(super) struct Variances {
    pub(super) sigma: Cholesky,
    pub(super) residual_sd: f64,
    pub(super) component: usize,
}

impl Prior {
    /// `scales` is called only if some default is needed. `names` has one for each column of x and of `shared`.
    pub(super) fn new(
        choices: &Choices,
        (d, names): (usize, &[String]),
        has_residual: bool,
        scales: impl FnOnce() -> Result<Scales>,
    ) -> Result<Self> {
        let m = names.len();
        let first = if choices.population.is_some() { d } else { 0 };
        let by_default = first..if choices.shared.is_some() { d } else { m };
        let needs_residual = has_residual && choices.residual.is_none();
        let scales = (!by_default.is_empty() || needs_residual).then(scales);
        let scales = scales.transpose()?;
        let unit = scales.as_ref().map_or(Ok(1.0), Scales::unit)?;

        // The standard form is R(θ, β) − target, where the columns of R are in the order of `scales`.
        let (mut r, mut target) = (Array2::<f64>::eye(m), Array1::zeros(m));
        let mut order: Vec<usize> = (0..m).collect();
        if let Some(scales) = &scales {
            for k in by_default.clone() {
                if scales.is_dependent(k) {
                    let name = &names[scales.order[k]];
                    let cause = format!(
                        "the column {name:?} is 0, or a linear combination of other columns; remove it"
                    );
                    return Err(Error::NoDefaultPrior { cause });
                }
                let row = &scales.r[k] / (COEFFICIENT * unit);
                (0..m).for_each(|l| r[[k, l]] = row[l]);
                (target[k], order[k]) = (row[m] * scales.centre, scales.order[k]);
            }
        }
        if let Some((mean, sd)) = &choices.shared {
            for k in d..m {
                (r[[k, k]], target[k]) = (sd[k - d].recip(), mean[k - d] / sd[k - d]);
            }
        }
        let (transposed, mut axes) = (
            Cholesky::from_fn(m, |i, j| r[[j, i]]),
            Array2::zeros((m, m)),
        );
        for (k, &place) in order.iter().enumerate() {
            let row = &mut flat_mut(&mut axes)[place * m..][..m];
            row[k] = 1.0;
            transposed.solve_lower(row);
        }
        let mut origin = axes.dot(&target);

        let mut population = None;
        if let Some(given) = &choices.population {
            let heaviest = given.pairs().max_by(|a, b| a.0.total_cmp(&b.0));
            let p = heaviest.map_or(&given.components()[0], |(_, p)| p);
            let factor = p.factor().to_array() / p.nu().sqrt();
            factor
                .indexed_iter()
                .for_each(|(place, &entry)| axes[place] = entry);
            (0..d).for_each(|k| origin[k] = p.mu0()[k]);
            population = Some(standardised(given, p)?);
        }
        let residual = has_residual.then(|| match &choices.residual {
            Some(given) => Residual::Given(Box::new(given.clone())),
            None => Residual::HalfT {
                scale: choices.default.scale * unit,
            },
        });
        let centre = scales.map_or(0.0, |scales| scales.centre);
        Ok(Self {
            description: describe(choices, (d, m > d), residual.as_ref(), centre, unit),
            origin,
            axes,
            samplers: population
                .iter()
                .flat_map(Mixture::components)
                .map(|p| p.sampler().ok())
                .collect(),
            default: choices.default,
            population,
            residual,
        })
    }

    /// An NIW alone, in the coordinates where `unit` has μ₀ = 0 and Ψ/ν = I.
    pub(super) fn in_units_of(unit: &Niw, prior: &Niw) -> Result<Self> {
        Ok(Self {
            origin: unit.mu0().clone(),
            axes: unit.factor().to_array() / unit.nu().sqrt(),
            population: Some(standardised(&prior.clone().into(), unit)?),
            samplers: Vec::new(),
            default: DefaultPrior::default(),
            residual: None,
            description: String::new(),
        })
    }

    pub(super) fn component(&self, variances: &Variances) -> Option<&Niw> {
        let mixture = self.population.as_ref()?;
        Some(&mixture.components()[variances.component])
    }

    /// The log density of Σ and of the residual variance, given the component, up to a constant.
    pub(super) fn ln_density(&self, variances: &Variances) -> f64 {
        let residual = || Cholesky::from_fn(1, |_, _| variances.residual_sd);
        let of_residual = match &self.residual {
            None => 0.0,
            Some(Residual::HalfT { scale }) => ln_huang_wand(&residual(), *scale),
            Some(Residual::Given(given)) => given.0.sigma_ln_pdf(&residual()),
        };
        of_residual
            + match self.component(variances) {
                Some(p) => p.sigma_ln_pdf(&variances.sigma),
                None => self.default.ln_density(&variances.sigma),
            }
    }

    /// A component from the prior's weights, with its sampler. One that has none can neither be proposed nor left in this
    /// way, because a move that is possible in one direction only would bias the chain.
    pub(super) fn draw_component(
        &self,
        current: usize,
        rng: &mut Generator,
    ) -> Option<(usize, &Sampler)> {
        let component = self.population.as_ref()?.draw_component(rng);
        self.samplers[current].as_ref()?;
        Some((component, self.samplers[component].as_ref()?))
    }
}

/// The mixture, in the coordinates where `unit` has μ₀ = 0 and Ψ/ν = I.
fn standardised(mixture: &Mixture, unit: &Niw) -> Result<Mixture> {
    let d = unit.dim();
    let inverse = unit.factor().inverse_factor() * unit.nu().sqrt();
    let component = |p: &Niw| {
        let mu0 = inverse.dot(&(p.mu0() - unit.mu0())).to_vec();
        let root = inverse.dot(&p.factor().to_array());
        Niw::from_computed(mu0, p.lambda(), congruence(&root, &Array2::eye(d)), p.nu())
    };
    let components = mixture.components().iter().map(component);
    Mixture::new(
        mixture.weights().to_vec(),
        components.collect::<Result<_>>()?,
    )
}

fn describe(
    choices: &Choices,
    (d, has_shared): (usize, bool),
    residual: Option<&Residual>,
    centre: f64,
    unit: f64,
) -> String {
    let figure = |x: f64| significant(x, 3);
    let half_t = choices.default.describe_half_t(unit);
    let wide = format!(
        "normal with sd {} on orthonormalised columns, about a linear predictor of {}",
        figure(COEFFICIENT * unit),
        figure(centre)
    );
    let mut lines = match choices.population.as_ref().map(Mixture::components) {
        None => vec![
            format!("μ: {wide} (default)"),
            choices.default.describe_sigma(d, unit),
        ],
        Some([p]) => vec![format!(
            "μ, Σ: the given NIW, with λ = {} and ν = {}",
            figure(p.lambda()),
            figure(p.nu())
        )],
        Some(all) => vec![format!("μ, Σ: the given mixture of {} NIWs", all.len())],
    };
    lines.extend(has_shared.then(|| match choices.shared {
        Some(_) => "β: the given normals".to_owned(),
        None => format!("β: {wide} (default)"),
    }));
    lines.extend(residual.map(|residual| match residual {
        Residual::HalfT { .. } => format!("residual sd: {half_t} (default)"),
        Residual::Given(_) => "residual variance: the given inverse-Wishart".to_owned(),
    }));
    lines.join("\n")
}
