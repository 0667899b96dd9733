//! Routines for `f64` matrices from d = 17 to [`LARGEST`], where faer's blocking costs more than it saves.
//!
//! They are those of [`small`](super::small), for two rows and one tile of columns at a time.

use std::ops::Range;

use pulp::Arch;

use super::dense::{add_scaled, mirror, rounding};
use super::{BadPivot, vectorised, with_scratch};

pub(super) const LARGEST: usize = 128;

/// Four vector registers.
const TILE: usize = 16;

/// The numbers in a line of the cache.
const LINE: usize = 8;

/// The finished rows of a triangular matrix. They start on lines of the cache, and their stride is
/// not a power of two, so that they do not evict each other.
struct Rows<'a> {
    entries: &'a mut [f64],
    stride: usize,
    /// The coefficients of each row in the two sums, and those sums.
    c: [[f64; 2]; LARGEST],
    sums: [[f64; LARGEST]; 2],
}

impl Rows<'_> {
    fn lend<R>(d: usize, work: impl FnOnce(&mut Rows<'_>) -> R) -> R {
        let stride = d.next_multiple_of(TILE) + LINE;
        with_scratch(d * stride + LINE, |scratch| {
            let skipped = scratch
                .as_ptr()
                .align_offset(LINE * size_of::<f64>())
                .min(LINE);
            work(&mut Rows {
                entries: &mut scratch[skipped..],
                stride,
                c: [[0.0; 2]; LARGEST],
                sums: [[0.0; LARGEST]; 2],
            })
        })
    }

    /// Row k, set to zeros.
    #[inline(always)]
    fn fresh(entries: &mut [f64], stride: usize, k: usize) -> &mut [f64] {
        let row = &mut entries[k * stride..(k + 1) * stride - LINE];
        row.fill(0.0);
        row
    }

    /// Sets the coefficients of these rows to their own entries in a pair of columns.
    #[inline(always)]
    fn gather(&mut self, rows: Range<usize>, (j, next): (usize, usize)) {
        let entries = self.entries[rows.start * self.stride..].chunks_exact(self.stride);
        self.c[rows]
            .iter_mut()
            .zip(entries)
            .for_each(|(c, row)| *c = [row[j], row[next]]);
    }

    /// Works out both sums, in the `wanted` columns at least. `rows` says which rows count for the
    /// tile that starts at a column.
    #[inline(always)]
    fn combine(&mut self, wanted: Range<usize>, rows: impl Fn(usize) -> Range<usize>) {
        // Without the instruction, `mul_add` is a slow call.
        let can_fuse = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"))
            && !matches!(Arch::new(), Arch::Scalar);
        for start in (wanted.start / TILE * TILE..wanted.end).step_by(TILE) {
            let (rows, mut first, mut second) = (rows(start), [0.0; TILE], [0.0; TILE]);
            let entries = self.entries[rows.start * self.stride..].chunks_exact(self.stride);
            let terms = entries
                .map(|row| &row[start..start + TILE])
                .zip(&self.c[rows]);
            if can_fuse {
                for (row, c) in terms {
                    for i in 0..TILE {
                        (first[i], second[i]) = (
                            c[0].mul_add(row[i], first[i]),
                            c[1].mul_add(row[i], second[i]),
                        );
                    }
                }
            } else {
                for (row, c) in terms {
                    add_scaled(&mut first, c[0], row);
                    add_scaled(&mut second, c[1], row);
                }
            }
            self.sums[0][start..start + TILE].copy_from_slice(&first);
            self.sums[1][start..start + TILE].copy_from_slice(&second);
        }
    }

    /// Turns column j of A into that of L, given the earlier columns' share in one of the sums.
    #[inline(always)]
    fn finish(&mut self, d: usize, j: usize, a: &mut [f64], sum: usize) -> Result<(), BadPivot> {
        let (column, sum) = (&mut a[j * (d + 1)..(j + 1) * d], &self.sums[sum][j..]);
        let pivot = column[0] - sum[0];
        let accepted = pivot > rounding(d) * column[0].abs();
        if !accepted {
            return Err(BadPivot::new(j, pivot));
        }
        let (copy, root) = (
            &mut Self::fresh(self.entries, self.stride, j)[j..],
            pivot.sqrt(),
        );
        let scale = root.recip();
        for ((entry, copy), sum) in column.iter_mut().zip(copy).zip(sum) {
            *entry = (*entry - sum) * scale;
            *copy = *entry;
        }
        column[0] = root;
        Ok(())
    }
}

/// The rows in pairs. An odd one at the end is paired with itself.
fn pairs(d: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..d).step_by(2).map(move |j| (j, (j + 1).min(d - 1)))
}

pub(super) fn factorise(d: usize, a: &mut [f64]) -> Result<(), BadPivot> {
    Rows::lend(d, |l| {
        vectorised!(d, {
            for (j, next) in pairs(d) {
                l.gather(0..j, (j, next));
                l.combine(j..d, |_| 0..j);
                l.finish(d, j, a, 0)?;
                if next > j {
                    add_scaled(&mut l.sums[1][next..d], a[j * d + next], &a[j * d + next..]);
                    l.finish(d, next, a, 1)?;
                }
            }
            Ok(())
        })
    })
}

/// Overwrites L with (LLᵀ)⁻¹ = XᵀX, where X = L⁻¹.
pub(super) fn invert(d: usize, l: &mut [f64]) {
    Rows::lend(d, |x| {
        vectorised!(d, {
            for (i, next) in pairs(d) {
                let scales = [i, next].map(|i| l[i * (d + 1)].recip());
                for (c, column) in x.c[..i].iter_mut().zip(l.chunks_exact(d)) {
                    *c = [-column[i] * scales[0], -column[next] * scales[1]];
                }
                x.combine(0..i, |start| start..i);
                let [first, second] = &mut x.sums;
                (first[i], second[i]) = (scales[0], 0.0);
                Rows::fresh(x.entries, x.stride, i)[..=i].copy_from_slice(&first[..=i]);
                if next > i {
                    add_scaled(&mut second[..next], -l[i * d + next] * scales[1], first);
                    second[next] = scales[1];
                    Rows::fresh(x.entries, x.stride, next)[..=next]
                        .copy_from_slice(&second[..=next]);
                }
            }
            for (j, next) in pairs(d) {
                x.gather(j..d, (j, next));
                x.combine(j..d, |start| start.max(j)..d);
                for (row, sum) in [j, next].into_iter().zip(&x.sums) {
                    l[row * (d + 1)..(row + 1) * d].copy_from_slice(&sum[row..d]);
                }
            }
        });
    });
    mirror(d, l);
}
