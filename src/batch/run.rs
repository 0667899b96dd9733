//! The loop over items: tasks, threads and vector lanes.

use std::ops::Range;

#[cfg(feature = "rayon")]
use rayon::prelude::{IntoParallelIterator, ParallelIterator};

use super::{Items, Results};
use crate::error::{Error, Result};
use crate::math::kernel::{LANES, LARGEST_IN_LANES, Lanes, Recycled, Size, Spares, Unrolled};
use crate::params::{Blocks, Parts, View};

/// Enough tasks to keep threads evenly busy.
const MOST_TASKS: usize = 64;

/// The entries that make a task worth handing to another thread.
const LEAST_WORK: usize = 1024;

/// A map of one item to K arrays.
pub(super) trait Map<const K: usize>: Sync {
    /// The names of the four blocks, for errors.
    const INPUTS: [&'static str; 4];

    /// The entries that one item has in each array.
    fn widths(d: usize) -> [usize; K];

    fn one(&self, item: Blocks, write: impl FnOnce([&[f64]; K])) -> Result<()>;

    /// `None` if any of the items is refused or unusual. Then [`one`](Self::one) takes each, and finds the cause.
    fn lanes<N: Size<Lanes>>(
        &self,
        d: N,
        items: View<'_, Lanes>,
        write: impl FnOnce([&[Lanes]; K]),
    ) -> Option<()>;
}

/// Consecutive items, and their share of each array.
struct Task<'a, const K: usize> {
    first: usize,
    count: usize,
    shares: [&'a mut [f64]; K],
}

pub(super) fn run<M: Map<K>, const K: usize>(items: Items<'_>, map: &M) -> Results<[Vec<f64>; K]> {
    let (n, d, widths) = (items.len(), items.dim(), M::widths(items.dim()));
    let most_tasks = if cfg!(feature = "rayon") {
        MOST_TASKS
    } else {
        1
    };
    let per_task = n.div_ceil(most_tasks).max(LEAST_WORK.div_ceil(d * d));
    let per_task = if d <= LARGEST_IN_LANES {
        per_task.next_multiple_of(LANES)
    } else {
        per_task
    };
    let mut values = widths.map(|width| vec![0.0; n * width]);

    let mut rest = values.each_mut().map(Vec::as_mut_slice);
    let task = |first: usize| {
        let count = per_task.min(n - first);
        let shares = std::array::from_fn(|k| {
            rest[k]
                .split_off_mut(..count * widths[k])
                .unwrap_or_default()
        });
        Task {
            first,
            count,
            shares,
        }
    };
    let tasks: Vec<Task<'_, K>> = (0..n).step_by(per_task).map(task).collect();
    let work = |spares: &mut Spares, mut task: Task<'_, K>| match d {
        _ if !Lanes::are_available() => task.one_by_one(0..task.count, &items, map),
        1 => task.in_lanes(Unrolled::<1>, &items, map),
        2 => task.in_lanes(Unrolled::<2>, &items, map),
        3 => task.in_lanes(Unrolled::<3>, &items, map),
        4 => task.in_lanes(Unrolled::<4>, &items, map),
        ..=LARGEST_IN_LANES => task.in_lanes(Recycled(d, spares), &items, map),
        _ => task.one_by_one(0..task.count, &items, map),
    };
    #[cfg(feature = "rayon")]
    let failures = tasks
        .into_par_iter()
        .map_init(Spares::default, work)
        .flatten_iter()
        .collect();
    #[cfg(not(feature = "rayon"))]
    let failures = tasks
        .into_iter()
        .flat_map(|task| work(&mut Spares::default(), task))
        .collect();
    Results { values, failures }
}

impl<const K: usize> Task<'_, K> {
    fn in_lanes<N: Size<Lanes>, M: Map<K>>(
        &mut self,
        d: N,
        items: &Items<'_>,
        map: &M,
    ) -> Vec<(usize, Error)> {
        let (zero, mut failures) = (Lanes::from(0.0), Vec::new());
        let mut group = Parts {
            matrix: d.zero_matrix(),
            vector: d.zero_vector(),
            third: zero,
            fourth: zero,
        };
        for start in (0..self.count).step_by(LANES) {
            let count = LANES.min(self.count - start);
            let done = Lanes::enable(
                #[inline(always)]
                || {
                    items.read_lanes(d, self.first + start, count, &mut group)?;
                    map.lanes(
                        d,
                        group.view(),
                        #[inline(always)]
                        |rows| self.write_lanes(start, count, M::widths(d.get()), rows),
                    )
                },
            );
            if done.is_none() {
                failures.extend(self.one_by_one(start..start + count, items, map));
            }
        }
        failures
    }

    #[inline(always)]
    fn write_lanes(&mut self, start: usize, count: usize, widths: [usize; K], rows: [&[Lanes]; K]) {
        for k in 0..K {
            let (width, row) = (widths[k], &rows[k][..widths[k]]);
            let share = &mut self.shares[k][start * width..][..count * width];
            for (lane, item) in share.chunks_exact_mut(width).enumerate() {
                for (to, from) in item.iter_mut().zip(row) {
                    *to = from.lane(lane % LANES);
                }
            }
        }
    }

    fn one_by_one<M: Map<K>>(
        &mut self,
        places: Range<usize>,
        items: &Items<'_>,
        map: &M,
    ) -> Vec<(usize, Error)> {
        let (widths, mut failures) = (M::widths(items.dim()), Vec::new());
        for place in places {
            let index = self.first + place;
            let range = |k: usize| place * widths[k]..(place + 1) * widths[k];
            let write = |rows: [&[f64]; K]| {
                (0..K).for_each(|k| self.shares[k][range(k)].copy_from_slice(rows[k]))
            };
            if let Err(cause) = items
                .read(index, M::INPUTS)
                .and_then(|item| map.one(item, write))
            {
                (0..K).for_each(|k| self.shares[k][range(k)].fill(f64::NAN));
                failures.push((index, cause));
            }
        }
        failures
    }
}
