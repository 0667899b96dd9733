//! One draw on its way into the chains, and the words for its rejection.

use niw::ndarray::{Array1, Array2};
use niw::{Chains, Error, Sigma, Weight};

use super::request::{Form, MOST_DIMENSIONS, Request, Weights};
use crate::failure::{Failure, Outcome, Place};

/// The numbers of one draw. An absent mean is empty, and an absent matrix is the identity.
pub struct Draw {
    form: Form,
    has_log_weight: bool,
    /// Whether the user gave the order of the matrix's entries.
    is_ordered_by_user: bool,
    mu: Array1<f64>,
    sd: Array1<f64>,
    matrix: Array2<f64>,
    weight: f64,
    log_proposal: f64,
}

/// One number of a draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Mu(usize),
    Sd(usize),
    Matrix(usize, usize),
    /// An entry and its mirror image.
    Mirrored(usize, usize),
    Weight,
    /// It is taken from a log weight.
    LogProposal,
}

impl Slot {
    /// The slot of an entry of a matrix of which only one triangle is given.
    pub fn of_triangle(form: Form, i: usize, j: usize) -> Self {
        if i == j || form.is_factor() {
            Self::Matrix(i, j)
        } else {
            Self::Mirrored(i.max(j), i.min(j))
        }
    }
}

/// Refuses a dimension before anything of that size is allocated.
pub fn check_dimension(d: usize, request: &Request, place: &Place) -> Outcome<()> {
    if d > MOST_DIMENSIONS {
        Err(place.fail(format!("d = {d} is above the limit d ≤ {MOST_DIMENSIONS}")))
    } else if d > 1 && request.matrix.is_empty() {
        Err(Failure::Usage(format!(
            "--sd needs --corr or --corr-cholesky, because d = {d}"
        )))
    } else {
        Ok(())
    }
}

impl Draw {
    pub fn new(d: usize, request: &Request) -> Self {
        Self {
            form: request.form,
            has_log_weight: matches!(request.weights, Weights::Log(_)),
            is_ordered_by_user: d > 2 && (request.packed.is_some() || request.matrix.len() > 1),
            mu: Array1::zeros(if request.mean.is_empty() { 0 } else { d }),
            sd: Array1::ones(d),
            matrix: Array2::eye(d),
            weight: 1.0,
            log_proposal: 0.0,
        }
    }

    pub fn is_log_weight(&self, slot: Slot) -> bool {
        self.has_log_weight && slot == Slot::Weight
    }

    /// What the latest draw shows to have been assumed.
    pub fn note(&self) -> Option<String> {
        let is_upper = self
            .matrix
            .indexed_iter()
            .any(|((i, j), &entry)| i < j && entry != 0.0);
        (self.form.is_factor() && is_upper).then(|| {
            "the factor U is upper triangular, and was taken as R writes it, for UᵀU".to_owned()
        })
    }

    pub fn set(&mut self, slot: Slot, value: f64) {
        match slot {
            Slot::Mu(i) => self.mu[i] = value,
            Slot::Sd(i) => self.sd[i] = value,
            Slot::Matrix(i, j) => self.matrix[[i, j]] = value,
            Slot::Mirrored(i, j) => (self.matrix[[i, j]], self.matrix[[j, i]]) = (value, value),
            Slot::Weight => self.weight = value,
            Slot::LogProposal => self.log_proposal = value,
        }
    }

    pub fn add_to(&self, chains: &mut Chains, chain: &str) -> niw::Result<()> {
        let sigma = match self.form {
            Form::Covariance => Sigma::Covariance(&self.matrix),
            Form::Precision => Sigma::Precision(&self.matrix),
            Form::Cholesky => Sigma::Cholesky(&self.matrix),
            Form::Correlation => Sigma::SdCorrelation(&self.sd, &self.matrix),
            Form::CorrelationCholesky => Sigma::SdCorrelationCholesky(&self.sd, &self.matrix),
        };
        let weight = if self.has_log_weight {
            Weight::Log(self.weight - self.log_proposal)
        } else {
            Weight::Plain(self.weight)
        };
        chains.push(
            chain,
            (!self.mu.is_empty()).then_some(&*self.mu),
            sigma,
            weight,
        )
    }

    /// The number to blame, and the cause. The matrix was stored with this many significant digits.
    pub fn explain(&self, error: &Error, digits: usize) -> (Option<Slot>, String) {
        let (noun, flag) = (self.form.noun(), self.form.flag());
        let order = if self.is_ordered_by_user {
            "\nAre the entries in the right order? The lower triangle is read row by row, or as --packed says."
        } else {
            ""
        };
        match *error {
            Error::NotPositiveDefinite { index, pivot, .. } => {
                let mut cause = format!(
                    "the {noun} matrix is not positive definite: its Cholesky pivot here is {pivot:.3e}"
                );
                if self.is_definite_within(digits) {
                    cause += &format!(
                        "\nThe likely cause is too few printed digits ({digits}) for so nearly singular a matrix. \
                         Save more (sig_figs=18 in CmdStan), or save its Cholesky factor and use --cholesky."
                    );
                }
                (Some(Slot::Matrix(index, index)), cause + order)
            }
            Error::Asymmetric {
                row,
                column,
                lower,
                upper,
                ..
            } => {
                let hint = if upper == 0.0 {
                    format!("\nIs it a Cholesky factor? It was read as {flag}.")
                } else {
                    String::new()
                };
                let cause = format!(
                    "the {noun} matrix is not symmetric: this entry is {lower:?}, and its mirror image {upper:?}{hint}"
                );
                (Some(Slot::Matrix(row, column)), cause)
            }
            Error::InvalidEntry {
                name,
                ref index,
                value,
                requirement,
            } => {
                let slot = match index[..] {
                    [i, j] => Some(Slot::Matrix(i, j)),
                    [i] => Some(Slot::Sd(i)),
                    _ => None,
                };
                (
                    slot,
                    format!("{name} is {value:?} here, but must be {requirement}{order}"),
                )
            }
            Error::InvalidWeight { .. } => (
                Some(Slot::Weight),
                format!("{error}\nFor the logarithms of weights, use --log-weights."),
            ),
            _ => (None, error.to_string()),
        }
    }

    /// Whether rounding to this many digits could have made a definite matrix into this one.
    fn is_definite_within(&self, digits: usize) -> bool {
        let rounding = 0.5 * 0.1_f64.powi(digits.clamp(1, 14) as i32 - 1);
        let mut nudged = self.matrix.clone();
        nudged
            .diag_mut()
            .mapv_inplace(|entry| entry * (1.0 + rounding * self.matrix.nrows() as f64));
        digits > 1 && niw::math::ln_det(&nudged).is_ok()
    }
}
