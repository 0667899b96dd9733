//! Weighted running means, with compensated summation so that rounding errors do not accumulate.

use crate::math::dense::{flat_mut, two_sum};
use crate::math::kernel::vectorised;
use crate::params::{Blocks, Mean, View};

/// The shares of two weights in their sum. Each is divided out, because 1 − share loses a small one.
#[derive(Clone, Copy)]
pub(super) struct Shares(pub(super) f64, pub(super) f64);

impl Shares {
    pub(super) fn of(first: f64, second: f64) -> Self {
        Self(first / (first + second), second / (first + second))
    }

    /// The weighted mean, which is exact for equal values.
    pub(super) fn blend(self, first: f64, second: f64) -> f64 {
        if self.0 >= self.1 {
            first + self.1 * (second - first)
        } else {
            second + self.0 * (first - second)
        }
    }

    /// [`blend`](Self::blend) into compensated means, which are held as values and their rounding errors.
    #[inline(always)]
    fn blend_exactly(self, values: &mut [f64], lost: &mut [f64], seconds: &[f64]) {
        let entries = values.iter_mut().zip(lost).zip(seconds);
        if self.0 >= self.1 {
            for ((value, lost), second) in entries {
                (*value, *lost) = two_sum(*value, *lost + self.1 * (second - *value - *lost));
            }
        } else {
            for ((value, lost), &second) in entries {
                (*value, *lost) = two_sum(second, self.0 * (*value - second + *lost));
            }
        }
    }

    /// ours ← the first share of ours, and the second of `scale` times theirs.
    #[inline(always)]
    pub(super) fn mix(self, ours: &mut Blocks, theirs: View<'_>, scale: f64) {
        let (kept, gained) = (self.0, self.1 * scale);
        for (ours, theirs) in [
            (flat_mut(&mut ours.matrix), theirs.matrix),
            (flat_mut(&mut ours.vector), theirs.vector),
        ] {
            ours.iter_mut()
                .zip(theirs)
                .for_each(|(ours, theirs)| *ours = kept * *ours + gained * theirs);
        }
        ours.of_lambda = kept * ours.of_lambda + gained * theirs.of_lambda;
        ours.of_nu = kept * ours.of_nu + gained * theirs.of_nu;
    }
}

/// The running mean of some statistics, and the evidence for its accuracy.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Average {
    pub(super) moments: Mean,
    /// The compensation term of the sum: the rounding error of `moments`, which the next step adds back.
    pub(super) lost: Blocks,
    /// The mean of each statistic times its own relative error, and in the last place the mean of
    /// those errors. It bounds the error that nearly singular draws add to `moments`.
    pub(super) error_bound: Mean,
}

impl Average {
    /// Of one statistic with this relative error.
    pub(super) fn of_one(moments: Mean, rounding: f64) -> Self {
        let mut error_bound = &moments * rounding;
        error_bound.0.of_nu = rounding;
        Self {
            lost: Blocks::zeros(moments.dim()),
            moments,
            error_bound,
        }
    }

    /// Takes in `moments`, whose error bound is `scale` times `error_bound`.
    pub(super) fn absorb(
        &mut self,
        shares: Shares,
        moments: View<'_>,
        error_bound: View<'_>,
        scale: f64,
    ) {
        let Self {
            moments: Mean(ours),
            lost,
            error_bound: Mean(our_bound),
        } = self;
        vectorised!(moments.vector.len(), {
            let ([m1, m2, m3, m4], [lost1, lost2, lost3, lost4]) =
                (ours.slices_mut(), lost.slices_mut());
            shares.blend_exactly(m1, lost1, moments.matrix);
            shares.blend_exactly(m2, lost2, moments.vector);
            shares.blend_exactly(m3, lost3, &[moments.of_lambda]);
            shares.blend_exactly(m4, lost4, &[moments.of_nu]);
            shares.mix(our_bound, error_bound, scale);
        });
    }

    /// Turns the average for μ into that for μ + `shift`.
    pub(super) fn translate(&mut self, shift: &[f64]) {
        self.moments.translate(shift);
        self.error_bound.translate(shift);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_compensation_term_keeps_its_share_whichever_weight_is_larger() {
        let tiny = 2_f64.powi(-60);
        for share in [0.75, 0.25] {
            let (mut value, mut lost) = ([1.0], [tiny]);
            Shares(share, 1.0 - share).blend_exactly(&mut value, &mut lost, &[1.0]);
            assert_eq!((value, lost), ([1.0], [share * tiny]));
        }
    }
}
