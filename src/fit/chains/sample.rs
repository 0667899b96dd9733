//! A bounded, evenly thinned sample of each chain.

use ndarray::ArrayRef1;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use crate::fit::Sigma;
use crate::fit::sigma::Contribution;
use crate::math::kernel::Size;

/// The bounds on the sample: in draws, in stored numbers (64 MiB), and in draws times quantities to rank.
const MOST_DRAWS: usize = 1 << 17;
const MOST_NUMBERS: usize = 1 << 23;
const MOST_RANKED: usize = 1 << 21;

/// Above this dimension only the diagonal of Σ is kept.
const LARGEST_WITH_ALL_ENTRIES: usize = 20;

/// Above this dimension Σ⁻¹ is not kept, and so no mixture can be fitted.
pub(super) const LARGEST_WITH_PRECISION: usize = 50;

/// A kept draw is its weight, its row, ln|Σ|, the quantities of R̂, and the lower triangle of −½Σ⁻¹.
const LEADING: usize = 3;

#[derive(Clone, Debug)]
pub(super) struct Sample {
    d: usize,
    pub(super) chains: Vec<Chain>,
    /// Of each run of this many draws in a chain, one is kept.
    pub(super) stride: u64,
    kept: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Chain {
    pub(super) name: String,
    /// All its draws that have weight.
    pub(super) draws: u64,
    width: usize,
    numbers: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(super) struct Kept<'a>(&'a [f64]);

impl<'a> Kept<'a> {
    pub(super) fn weight(self) -> f64 {
        self.0[0]
    }

    /// Counted from 1 in its chain, with the skipped rows.
    pub(super) fn row(self) -> u64 {
        self.0[1] as u64
    }

    pub(super) fn ln_det(self) -> f64 {
        self.0[2]
    }

    /// μ, the diagonal of Σ, the entries below it row by row, and then the lower triangle of −½Σ⁻¹.
    pub(super) fn values(self) -> &'a [f64] {
        &self.0[LEADING..]
    }

    /// Equal draws have equal fingerprints.
    pub(super) fn fingerprint(self) -> u64 {
        let mix = |sum: u64, x: &f64| {
            (sum.rotate_left(29) ^ x.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        self.values().iter().fold(0, mix)
    }
}

impl Chain {
    pub(super) fn kept(&self) -> impl ExactSizeIterator<Item = Kept<'_>> + Clone {
        self.numbers.chunks_exact(self.width).map(Kept)
    }
}

/// Whether the draw in this place is the one of its pair that a halving keeps. The choice is pseudo-random, because
/// always keeping the first would keep only some of the walkers of a flattened ensemble. It is the same in every chain.
pub(super) fn survives(place: u64, level: u32) -> bool {
    let coin =
        Xoshiro256PlusPlus::seed_from_u64((place >> 1) ^ (u64::from(level) << 56)).next_u64();
    (place ^ coin) & 1 == 0
}

/// The pairs (i, j) of a lower triangle, row by row.
pub(super) fn triangle(d: usize, has_diagonal: bool) -> impl Iterator<Item = (usize, usize)> {
    (0..d).flat_map(move |i| (0..i + usize::from(has_diagonal)).map(move |j| (i, j)))
}

impl Sample {
    pub(super) fn new(d: usize) -> Self {
        Self {
            d,
            chains: Vec::new(),
            stride: 1,
            kept: 0,
        }
    }

    pub(super) fn dim(&self) -> usize {
        self.d
    }

    /// How many of a draw's values are μ and Σ.
    pub(super) fn quantities(&self) -> usize {
        2 * self.d
            + if self.d <= LARGEST_WITH_ALL_ENTRIES {
                self.d * (self.d - 1) / 2
            } else {
                0
            }
    }

    fn width(&self) -> usize {
        LEADING
            + self.quantities()
            + if self.d <= LARGEST_WITH_PRECISION {
                self.d * (self.d + 1) / 2
            } else {
                0
            }
    }

    fn capacity(&self) -> usize {
        MOST_DRAWS
            .min(MOST_NUMBERS / self.width())
            .min(MOST_RANKED / self.quantities())
    }

    pub(super) fn all(&self) -> impl Iterator<Item = Kept<'_>> + Clone {
        self.chains.iter().flat_map(Chain::kept)
    }

    /// Starts a chain, unless there are so many that thinning could not make room.
    pub(super) fn open(&mut self, name: &str) {
        if self.chains.len() < self.capacity() / 2 {
            let width = self.width();
            self.chains.push(Chain {
                name: name.to_owned(),
                draws: 0,
                width,
                numbers: Vec::new(),
            });
        }
    }

    /// Counts a draw of a chain that is open, and keeps it if its turn has come.
    pub(super) fn add<N: Size>(
        &mut self,
        (chain, row): (usize, u64),
        weight: f64,
        (mu, sigma): (Option<&ArrayRef1<f64>>, Sigma<'_>),
        draw: &Contribution<N>,
    ) {
        let (d, Chain { draws, numbers, .. }) = (self.d, &mut self.chains[chain]);
        *draws += 1;
        if !(0..self.stride.ilog2()).all(|level| survives((*draws - 1) >> level, level)) {
            return;
        }
        numbers.extend([weight, row as f64, -2.0 * draw.statistic.of_nu]);
        numbers.extend((0..d).map(|i| mu.map_or(0.0, |mu| mu[i])));
        // Given entries are kept to the bit, because their ties decide their ranks.
        match sigma {
            Sigma::Covariance(given) => numbers.extend(given.diag()),
            _ => numbers.extend(draw.variances.iter()),
        }
        if d <= LARGEST_WITH_ALL_ENTRIES {
            let entries = sigma.entries(draw.size);
            numbers.extend(triangle(d, false).map(|(i, j)| entries[i * d + j]));
        }
        if d <= LARGEST_WITH_PRECISION {
            numbers.extend(triangle(d, true).map(|(i, j)| draw.statistic.matrix[i * d + j]));
        }
        self.kept += 1;
        while self.kept > self.capacity() {
            self.thin();
        }
    }

    fn thin(&mut self) {
        for Chain { width, numbers, .. } in &mut self.chains {
            *numbers = numbers
                .chunks_exact(*width)
                .zip(0..)
                .filter(|&(_, place)| survives(place, self.stride.ilog2()))
                .flat_map(|(draw, _)| draw)
                .copied()
                .collect();
        }
        (self.stride, self.kept) = (2 * self.stride, self.all().count());
    }

    pub(super) fn rescale(&mut self, factor: f64) {
        for Chain { width, numbers, .. } in &mut self.chains {
            numbers
                .iter_mut()
                .step_by(*width)
                .for_each(|weight| *weight *= factor);
        }
    }

    /// The largest weight, by which the others are divided so that their scale does not matter.
    pub(super) fn heaviest(&self) -> f64 {
        self.all()
            .map(Kept::weight)
            .fold(f64::MIN_POSITIVE, f64::max)
    }
}
