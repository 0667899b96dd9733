//! One draw on its way into the accumulator, and the words for its rejection.

use niw::ndarray::{Array1, Array2};
use niw::{Accumulator, Error, Sigma};

use super::request::{Form, MOST_DIMENSIONS, Request};
use crate::failure::{Failure, Outcome, Place};

/// The draws of one file.
#[derive(Debug)]
pub struct Chain {
    pub accumulator: Accumulator,
    /// Each part of a draw, with the columns or the file that it came from.
    pub sources: Vec<(String, String)>,
    /// What was left out or assumed.
    pub notes: Vec<String>,
}

/// The numbers of one draw. Absent vectors are empty, and an absent matrix is the identity.
pub struct Draw {
    form: Form,
    pub mu: Array1<f64>,
    pub sd: Array1<f64>,
    pub matrix: Array2<f64>,
    pub weight: f64,
}

/// One number of a draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Mu(usize),
    Sd(usize),
    Matrix(usize, usize),
    Weight,
}

/// Refuses a dimension before anything of that size is allocated.
pub fn check_dimension(d: usize, request: &Request, place: &Place) -> Outcome<()> {
    if d > MOST_DIMENSIONS {
        Err(place.fail(format!("d = {d} is above the limit of {MOST_DIMENSIONS}")))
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
        let vector = |names: &[String]| Array1::zeros(if names.is_empty() { 0 } else { d });
        Self {
            form: request.form,
            mu: vector(&request.mean),
            sd: vector(&request.sd),
            matrix: Array2::eye(d),
            weight: 1.0,
        }
    }

    pub fn set(&mut self, slot: Slot, value: f64) {
        match slot {
            Slot::Mu(i) => self.mu[i] = value,
            Slot::Sd(i) => self.sd[i] = value,
            Slot::Matrix(i, j) => self.matrix[[i, j]] = value,
            Slot::Weight => self.weight = value,
        }
    }

    pub fn add_to(&self, accumulator: &mut Accumulator) -> niw::Result<()> {
        let sigma = match self.form {
            Form::Covariance => Sigma::Covariance(&self.matrix),
            Form::Precision => Sigma::Precision(&self.matrix),
            Form::Cholesky => Sigma::Cholesky(&self.matrix),
            Form::Correlation => Sigma::SdCorrelation(&self.sd, &self.matrix),
            Form::CorrelationCholesky => Sigma::SdCorrelationCholesky(&self.sd, &self.matrix),
        };
        if self.mu.is_empty() {
            accumulator.push_sigma(sigma, self.weight)
        } else {
            accumulator.push_weighted(&self.mu, sigma, self.weight)
        }
    }

    /// The number to blame, and the cause. The matrix was stored with this many significant digits.
    pub fn explain(&self, error: &Error, digits: usize) -> (Option<Slot>, String) {
        let (noun, flag) = (self.form.noun(), self.form.flag());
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
                (Some(Slot::Matrix(index, index)), cause)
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
                    format!("{name} is {value:?} here, but must be {requirement}"),
                )
            }
            Error::InvalidWeight { .. } => (Some(Slot::Weight), error.to_string()),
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
