//! The loop over items: tasks, threads and storage.

#[cfg(feature = "rayon")]
use rayon::prelude::{IntoParallelIterator, ParallelIterator};

use super::{Items, Results};
use crate::error::{Error, Result};
use crate::math::kernel::{Recycled, Size, Spares, with_size};
use crate::params::View;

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

    fn apply<N: Size>(&self, d: N, item: View<'_>, write: impl FnOnce([&[f64]; K])) -> Result<()>;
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
    let work = |spares: &mut Spares, task: Task<'_, K>| with_size!(d, or Recycled(d, spares), |size| task.run(size, &items, map));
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
    fn run<N: Size, M: Map<K>>(mut self, d: N, items: &Items<'_>, map: &M) -> Vec<(usize, Error)> {
        let (widths, mut failures) = (M::widths(d.get()), Vec::new());
        for place in 0..self.count {
            let index = self.first + place;
            let range = |k: usize| place * widths[k]..(place + 1) * widths[k];
            let write = |rows: [&[f64]; K]| {
                (0..K).for_each(|k| self.shares[k][range(k)].copy_from_slice(rows[k]))
            };
            let outcome = match items.read(d, index, M::INPUTS) {
                Ok(ref item) => map.apply(d, item.view(), write),
                Err(cause) => Err(cause),
            };
            if let Err(cause) = outcome {
                (0..K).for_each(|k| self.shares[k][range(k)].fill(f64::NAN));
                failures.push((index, cause));
            }
        }
        failures
    }
}
