//! Every kind of model, with its log posterior written once, plainly and slowly.

use ndarray::{Array1, Array2, Array3, ArrayView1, array};
use rand::{RngExt, SeedableRng};

use crate::distribution::{InverseWishart, Mixture};
use crate::error::Result;
use crate::families::multivariate_normal;
use crate::hierarchical::data::{Data, Point};
use crate::hierarchical::group::Outcomes;
use crate::hierarchical::prior::{Choices, Prior, Residual, Variances};
use crate::hierarchical::random::{Generator, normal};
use crate::hierarchical::scales::Scales;
use crate::hierarchical::{DefaultPrior, Group, Noise, SharedLogLikelihood};
use crate::math::Number;
use crate::math::dense::square;
use crate::math::kernel::eigenvalues;
use crate::params::Niw;

const SHARED: usize = 2;

struct Robust(f64);

impl SharedLogLikelihood for Robust {
    fn ln_likelihood<T: Number>(
        &self,
        theta: ArrayView1<'_, T>,
        beta: ArrayView1<'_, T>,
    ) -> Result<T> {
        Ok(-((theta.sum() + beta[0] * 0.5 - self.0).powi(2) + 1.0).ln() * 2.0)
    }
}

pub(super) fn ln_normal(x: &[f64], mean: &[f64], covariance: Array2<f64>) -> f64 {
    multivariate_normal(mean.to_vec().into(), covariance)
        .unwrap()
        .ln_pdf(x)
        .unwrap()
}

fn group(kind: &str, d: usize, rng: &mut Generator) -> Group<'static> {
    let mut normals = |columns: usize| Array2::from_shape_fn((6, columns), |_| normal(rng));
    let (x, shared, y, offset) = (
        normals(d),
        normals(SHARED),
        normals(1).column(0).to_owned(),
        normals(1).column(0).to_owned(),
    );
    let counts = y.mapv(|y| y.abs().mul_add(2.0, 0.0).floor().min(5.0));
    let group = match kind {
        "unknown" => Group::normal(x, y, Noise::Unknown),
        "variances" => Group::normal(x, y, Noise::Variances(counts + 0.5)),
        "covariance" => Group::normal(x, y, Noise::Covariance(Array2::eye(6) + 0.4)),
        "binomial" => Group::binomial(x, counts, Array1::from_elem(6, 5.0)),
        "binary" => Group::binomial(x, counts % 2.0, Array1::ones(6)),
        "poisson" => Group::poisson(x, counts, Array1::zeros(6)),
        "choice" => Group::multinomial(
            Array3::from_shape_fn((2, 3, d), |(t, o, k)| x[[3 * t + o, k]]),
            array![rng.random_range(0..3), 1],
        ),
        _ => return Group::shared_likelihood(Robust(y[0])),
    };
    group.shared(shared).offset(offset * 0.3)
}

pub(super) struct Case {
    pub(super) name: String,
    d: usize,
    groups: Vec<Group<'static>>,
    choices: Choices,
}

/// Each kind of group alone and all together, under each kind of prior, at d = 1 to 4.
pub(super) fn cases() -> Vec<Case> {
    let kinds = [
        "unknown",
        "variances",
        "covariance",
        "binomial",
        "binary",
        "poisson",
        "choice",
        "own",
    ];
    let (mut cases, rng) = (Vec::new(), &mut Generator::seed_from_u64(1));
    for (first, kind) in kinds.iter().chain(&["mixed"]).enumerate() {
        for (turn, prior) in ["invariant", "Huang and Wand", "NIW", "mixture"]
            .into_iter()
            .enumerate()
        {
            let d = 1 + (first + turn) % 4;
            let niw = |lambda: f64, nu: f64| {
                Niw::new(
                    Array1::from_elem(d, 0.2 * lambda),
                    lambda,
                    Array2::eye(d) + 0.3 * lambda,
                    d as f64 + nu,
                )
                .unwrap()
            };
            let is_default = turn < 2;
            if is_default && *kind == "own" {
                continue;
            }
            let of_group = |j: usize| {
                if *kind == "mixed" {
                    kinds[j % (8 - usize::from(is_default))]
                } else {
                    kind
                }
            };
            let groups = (0..if *kind == "mixed" { 8 } else { 4 })
                .map(|j| group(of_group(j), d, rng))
                .collect();
            let choices = Choices {
                population: match prior {
                    "NIW" => Some(niw(1.0, 4.0).into()),
                    "mixture" => Some(
                        Mixture::new(vec![0.3, 0.7], vec![niw(0.5, 3.0), niw(2.0, 6.0)]).unwrap(),
                    ),
                    _ => None,
                },
                shared: (!is_default).then(|| (array![0.1, -0.2], array![0.5, 2.0])),
                residual: (turn == 2).then(|| InverseWishart::new(array![[2.0]], 3.0).unwrap()),
                default: [DefaultPrior::invariant(), DefaultPrior::huang_wand()][turn % 2]
                    .scale(1.5),
            };
            cases.push(Case {
                name: format!("{kind}, {prior}, d = {d}"),
                d,
                groups,
                choices,
            });
        }
    }
    cases
}

impl Case {
    pub(super) fn data(&self) -> Data<'_> {
        let (d, poll) = (self.d, &mut || Ok(()));
        let has_residual = self
            .groups
            .iter()
            .any(|group| matches!(group.outcomes, Outcomes::Normal(_, Noise::Unknown)));
        let names = vec![String::new(); d + SHARED];
        let prior = Prior::new(&self.choices, (d, &names), has_residual, || {
            Scales::new(&self.groups, (d, SHARED), poll)
        });
        let likelihoods = self
            .groups
            .iter()
            .map(|group| group.validated(0, d, SHARED).unwrap());
        Data::new(likelihoods.collect(), d, prior.unwrap(), poll).unwrap()
    }

    /// The density of (component, μ, β, Σ, residual variance, θ), in the sampler's coordinates.
    pub(super) fn ln_posterior(
        &self,
        data: &Data<'_>,
        variances: &Variances,
        point: &Point,
    ) -> f64 {
        let (mu, beta) = point.gamma.split_at(self.d);
        let (sigma, mut original) = (square(self.d, variances.sigma.product()), Vec::new());
        let of_group = |(group, theta): (&Group<'_>, &[f64])| {
            data.original(theta, beta, &mut original);
            ln_normal(theta, mu, sigma.clone())
                + ln_likelihood(group, original.split_at(self.d), variances.residual_sd)
        };
        let of_groups: f64 = self
            .groups
            .iter()
            .zip(point.theta.chunks_exact(self.d))
            .map(of_group)
            .sum();
        let of_residual = match &data.prior.residual {
            None => 0.0,
            Some(Residual::HalfT { scale }) => {
                ln_half_t_of_variance(variances.residual_sd.powi(2), *scale)
            }
            Some(Residual::Given(given)) => given
                .ln_pdf(&array![[variances.residual_sd.powi(2)]])
                .unwrap(),
        };
        of_groups
            + of_residual
            + ln_normal(beta, &[0.0; SHARED], Array2::eye(SHARED))
            + ln_population(&data.prior, mu, variances)
    }
}

fn ln_half_t_of_variance(variance: f64, scale: f64) -> f64 {
    -1.5 * (1.0 + variance / (2.0 * scale * scale)).ln() - 0.5 * variance.ln()
}

/// ln ∏ᵢ<ⱼ |σᵢ² − σⱼ²|, the Jacobian from the principal variances and axes to Σ.
pub(super) fn ln_vandermonde(variances: &[f64]) -> f64 {
    let gaps = variances
        .iter()
        .enumerate()
        .flat_map(|(j, b)| variances[..j].iter().map(move |a| (a - b).abs()));
    gaps.map(f64::ln).sum()
}

/// The prior density of the component, μ and Σ.
pub(super) fn ln_population(prior: &Prior, mu: &[f64], variances: &Variances) -> f64 {
    let (d, sigma, scale) = (
        mu.len(),
        variances.sigma.product(),
        prior.default.scale / 10.0,
    );
    if let Some(mixture) = &prior.population {
        let (k, sigma) = (variances.component, square(d, sigma));
        return mixture.weights()[k].ln()
            + mixture.components()[k]
                .ln_pdf(&ArrayView1::from(mu), &sigma)
                .unwrap();
    }
    let principal = eigenvalues(d, &sigma);
    let of_sigma = if prior.default.is_invariant {
        principal
            .iter()
            .map(|&v| ln_half_t_of_variance(v, scale))
            .sum::<f64>()
            - ln_vandermonde(&principal)
    } else {
        let (precision, dim) = (square(d, variances.sigma.inverse()), d as f64);
        let of_diagonal = precision
            .diag()
            .mapv(|entry| (2.0 * entry + scale.powi(-2)).ln());
        -(1.0 + dim) * principal.iter().map(|v| v.ln()).sum::<f64>()
            - (1.0 + 0.5 * dim) * of_diagonal.sum()
    };
    of_sigma + ln_normal(mu, &vec![0.0; d], Array2::eye(d))
}

/// From the user's own arrays, up to a constant.
fn ln_likelihood(group: &Group<'_>, (theta, beta): (&[f64], &[f64]), residual_sd: f64) -> f64 {
    if let Outcomes::Custom { function, .. } = &group.outcomes {
        return function.value(theta, beta);
    }
    let of_shared = group.shared.as_ref().unwrap().dot(&ArrayView1::from(beta));
    let z = group.x.dot(&ArrayView1::from(theta)) + of_shared + group.offset.as_ref().unwrap();
    match &group.outcomes {
        Outcomes::Normal(y, noise) => {
            let covariance = match noise {
                Noise::Variances(variances) => Array2::from_diag(variances),
                Noise::Covariance(covariance) => covariance.clone(),
                Noise::Unknown => Array2::eye(y.len()) * residual_sd.powi(2),
            };
            ln_normal(&y.to_vec(), &z.to_vec(), covariance)
        }
        Outcomes::Binomial(successes, trials) => {
            (successes * &z - trials * (z.exp() + 1.0).ln()).sum()
        }
        Outcomes::Poisson(counts) => (counts * &z - z.exp()).sum(),
        Outcomes::Multinomial {
            chosen, options, ..
        } => {
            let tasks = z.exact_chunks(*options).into_iter().zip(chosen);
            tasks.map(|(z, &k)| z[k] - z.exp().sum().ln()).sum()
        }
        Outcomes::Custom { .. } => unreachable!(),
    }
}
