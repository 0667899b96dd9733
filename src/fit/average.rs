//! Weighted running means whose rounding does not build up.

use crate::math::dense::two_sum;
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

    /// [`blend`](Self::blend) into a mean that is held as a value and what rounding took from it.
    fn blend_exactly(self, value: &mut f64, lost: &mut f64, second: f64) {
        (*value, *lost) = if self.0 >= self.1 {
            two_sum(*value, *lost + self.1 * (second - *value - *lost))
        } else {
            two_sum(second, self.0 * (*value - second + *lost))
        };
    }
}

/// The running mean of some statistics, and the evidence for its accuracy.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Average {
    pub(super) moments: Mean,
    /// What rounding has taken from `moments`, to be given back at the next step.
    pub(super) lost: Blocks,
    /// The mean of each statistic times its own relative error, and in the last place the mean of
    /// those errors. It bounds what nearly singular members cost.
    pub(super) doubt: Mean,
}

impl Average {
    /// Of one statistic with this relative error.
    pub(super) fn of_one(moments: Mean, rounding: f64) -> Self {
        let mut doubt = &moments * rounding;
        doubt.0.fourth = rounding;
        Self {
            lost: Blocks::zeros(moments.dim()),
            moments,
            doubt,
        }
    }

    /// Takes in `moments`, whose doubt is `scale` times `doubt`.
    pub(super) fn absorb(
        &mut self,
        shares: Shares,
        moments: View<'_>,
        doubt: View<'_>,
        scale: f64,
    ) {
        let Self {
            moments: Mean(ours),
            lost,
            doubt: Mean(our_doubt),
        } = self;
        let means = ours.slices_mut().into_iter().zip(lost.slices_mut());
        for ((values, lost), theirs) in means.zip(moments.slices()) {
            for ((value, lost), &theirs) in values.iter_mut().zip(lost).zip(theirs) {
                shares.blend_exactly(value, lost, theirs);
            }
        }
        let weight = shares.1 * scale;
        for (ours, theirs) in our_doubt.slices_mut().into_iter().zip(doubt.slices()) {
            ours.iter_mut()
                .zip(theirs)
                .for_each(|(ours, theirs)| *ours = shares.0 * *ours + weight * theirs);
        }
    }

    /// Turns the average for μ into that for μ + `shift`.
    pub(super) fn translate(&mut self, shift: &[f64]) {
        self.moments.translate(shift);
        self.doubt.translate(shift);
    }
}
