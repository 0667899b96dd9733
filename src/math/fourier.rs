//! Autocovariances by the fast Fourier transform.

use std::f64::consts::TAU;

use faer::c64;

/// A transform that is long enough for series of one length not to wrap around.
pub(crate) struct Fourier {
    length: usize,
    twiddles: Vec<c64>,
}

impl Fourier {
    pub(crate) fn new(length: usize) -> Self {
        let size = (2 * length).next_power_of_two();
        let twiddles = (0..size / 2)
            .map(|k| c64::cis(-TAU * k as f64 / size as f64))
            .collect();
        Self { length, twiddles }
    }

    /// The radix-2 algorithm of Cooley and Tukey.
    fn transform(&self, values: &mut [c64]) {
        let (size, bits) = (values.len(), values.len().ilog2());
        for k in 0..size {
            let mirrored = k.reverse_bits() >> (usize::BITS - bits);
            if k < mirrored {
                values.swap(k, mirrored);
            }
        }
        for half in (0..bits).map(|stage| 1 << stage) {
            for part in values.chunks_exact_mut(2 * half) {
                let (low, high) = part.split_at_mut(half);
                for ((a, b), twiddle) in low
                    .iter_mut()
                    .zip(high)
                    .zip(self.twiddles.iter().step_by(size / (2 * half)))
                {
                    (*a, *b) = (*a + *b * twiddle, *a - *b * twiddle);
                }
            }
        }
    }

    /// At each lag, the mean autocovariance of an even number of series that lie end to end. Each must
    /// have the mean 0, and its length is the divisor.
    pub(crate) fn mean_autocovariance(&self, series: &[f64]) -> Vec<f64> {
        let (n, size) = (self.length, 2 * self.twiddles.len());
        let (mut power, mut buffer) = (vec![c64::ZERO; size], Vec::new());
        // The real part of a complex series' autocovariance is the sum of those of its two parts.
        for (first, second) in series.chunks_exact(2 * n).map(|pair| pair.split_at(n)) {
            buffer.clear();
            buffer.extend(first.iter().zip(second).map(|(&a, &b)| c64::new(a, b)));
            buffer.resize(size, c64::ZERO);
            self.transform(&mut buffer);
            power
                .iter_mut()
                .zip(&buffer)
                .for_each(|(sum, x)| sum.re += x.norm_sqr());
        }
        self.transform(&mut power);
        power[..n]
            .iter()
            .map(|sum| sum.re / (size as f64 * series.len() as f64))
            .collect()
    }
}
