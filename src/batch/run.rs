//! The loop over items: tasks, threads and vector lanes.

use std::ops::Range;

#[cfg(feature = "rayon")]
use rayon::prelude::{IntoParallelIterator, ParallelIterator};

use super::{Items, Results};
use crate::error::{Error, Result};
use crate::math::kernel::{
    InstructionSet, LARGEST_IN_LANES, Lanes, MOST_LANES, Packed, PlainSize, Recycled, Spares,
    Unrolled, instructions, written_out,
};
use crate::params::{Blocks, Parts, View};

/// Enough tasks to keep threads evenly busy.
const MOST_TASKS: usize = 64;

/// The entries that make a task worth handing to another thread.
const LEAST_WORK: usize = 1 << 16;

/// A map of one item to K arrays.
pub(super) trait Map<const K: usize>: Sync {
    /// The names of the four blocks, for errors.
    const INPUTS: [&'static str; 4];

    /// The entries that one item has in each array.
    fn widths(d: usize) -> [usize; K];

    fn one(&self, item: Blocks, write: impl FnMut([&[f64]; K])) -> Result<()>;

    /// [`one`](Self::one) with no copy of the item, if that is possible and gives an answer.
    fn borrowed(&self, _item: View<'_>, _write: impl FnMut([&[f64]; K])) -> bool {
        false
    }

    /// `None` if any of the items is refused or unusual. [`one`](Self::one) takes such an item, and finds the cause.
    fn lanes<L: Lanes, N: PlainSize<L>>(
        &self,
        d: N,
        items: View<'_, L>,
        write: impl FnOnce([&[L]; K]),
    ) -> Option<()>;
}

/// Consecutive items, and their share of each array.
struct Task<'a, const K: usize> {
    first: usize,
    count: usize,
    shares: [&'a mut [f64]; K],
}

pub(super) fn run<M: Map<K>, const K: usize>(
    set: InstructionSet,
    items: Items<'_>,
    map: &M,
) -> Results<[Vec<f64>; K]> {
    fn with<Wide: Lanes, L: Lanes, M: Map<K>, const K: usize>(
        items: &Items<'_>,
        map: &M,
    ) -> Results<[Vec<f64>; K]> {
        in_tasks::<M, L, K>(items, |task, spares| {
            task.of_any_size::<Wide, L, M>(spares, items, map)
        })
    }
    use instructions::*;
    match set {
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx512 => with::<Packed<Avx512, 2>, Packed<Avx512, 1>, M, K>(&items, map),
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx2 => with::<Packed<Avx2, 2>, Packed<Avx2, 2>, M, K>(&items, map),
        #[cfg(target_arch = "aarch64")]
        InstructionSet::Neon => with::<Packed<Neon, 4>, Packed<Neon, 4>, M, K>(&items, map),
        InstructionSet::Scalar => in_tasks::<M, f64, K>(&items, |task, _| {
            task.one_by_one(0..task.count, &items, map)
        }),
    }
}

/// Each task's first item, and its share of each array. An array has so many entries for each of `count` items.
pub(crate) fn split_into_tasks<'a>(
    arrays: impl Iterator<Item = (&'a mut [f64], usize)>,
    count: usize,
    per_task: usize,
) -> Vec<(usize, Vec<&'a mut [f64]>)> {
    let mut tasks: Vec<_> = (0..count)
        .step_by(per_task)
        .map(|first| (first, Vec::new()))
        .collect();
    for (array, width) in arrays {
        for (task, share) in tasks.iter_mut().zip(array.chunks_mut(per_task * width)) {
            task.1.push(share);
        }
    }
    tasks
}

/// Divides the items and the results into tasks. Each thread keeps its own buffers of `T`.
fn in_tasks<M: Map<K>, T: Copy, const K: usize>(
    items: &Items<'_>,
    work: impl Fn(&mut Task<'_, K>, &Spares<T>) -> Vec<(usize, Error)> + Sync,
) -> Results<[Vec<f64>; K]> {
    let (n, d, widths) = (items.len(), items.dim(), M::widths(items.dim()));
    let most_tasks = if cfg!(feature = "rayon") {
        MOST_TASKS
    } else {
        1
    };
    let per_task = n.div_ceil(most_tasks).max(LEAST_WORK.div_ceil(d * d));
    let per_task = if d <= LARGEST_IN_LANES {
        per_task.next_multiple_of(MOST_LANES)
    } else {
        per_task
    };
    // glibc returns freed memory to the system, and faults it in again at the next call, if there is over twice as much as
    // in the largest block that it has seen freed. So it is shown one block as large as all the results.
    let mut block = Vec::<f64>::new();
    _ = block.try_reserve_exact(n * widths.iter().sum::<usize>());
    drop(std::hint::black_box(block));
    let mut values = widths.map(|width| vec![0.0; n * width]);

    let task = |(first, shares): (usize, Vec<_>)| Task {
        first,
        count: per_task.min(n - first),
        shares: shares.try_into().expect("one share of each array"),
    };
    let arrays = values
        .each_mut()
        .map(Vec::as_mut_slice)
        .into_iter()
        .zip(widths);
    let tasks: Vec<Task<'_, K>> = split_into_tasks(arrays, n, per_task)
        .into_iter()
        .map(task)
        .collect();
    #[cfg(feature = "rayon")]
    let failures = tasks
        .into_par_iter()
        .map_init(Spares::new, |spares, mut task| work(&mut task, spares))
        .flatten_iter()
        .collect();
    #[cfg(not(feature = "rayon"))]
    let failures = tasks
        .into_iter()
        .flat_map(|mut task| work(&mut task, &Spares::new()))
        .collect();
    Results { values, failures }
}

impl<const K: usize> Task<'_, K> {
    /// A small item waits mostly for its own results, so it may get more lanes, `Wide`, than a large one.
    fn of_any_size<Wide: Lanes, L: Lanes, M: Map<K>>(
        &mut self,
        spares: &Spares<L>,
        items: &Items<'_>,
        map: &M,
    ) -> Vec<(usize, Error)> {
        match items.dim() {
            1 => self.in_lanes::<Wide, _, M>(Unrolled::<1>, items, map),
            2 => self.in_lanes::<Wide, _, M>(Unrolled::<2>, items, map),
            3 => self.in_lanes::<Wide, _, M>(Unrolled::<3>, items, map),
            4 => self.in_lanes::<Wide, _, M>(Unrolled::<4>, items, map),
            d @ ..=LARGEST_IN_LANES => self.in_lanes(Recycled(d, spares), items, map),
            _ => self.one_by_one(0..self.count, items, map),
        }
    }

    fn in_lanes<L: Lanes, N: PlainSize<L>, M: Map<K>>(
        &mut self,
        d: N,
        items: &Items<'_>,
        map: &M,
    ) -> Vec<(usize, Error)> {
        let (zero, mut failures) = (L::from(0.0), Vec::new());
        let mut group = Parts {
            matrix: d.zero_matrix(),
            vector: d.zero_vector(),
            of_lambda: zero,
            of_nu: zero,
        };
        for start in (0..self.count).step_by(L::LANES) {
            let places = start..self.count.min(start + L::LANES);
            if self.try_lanes(d, places.clone(), &mut group, items, map) {
                continue;
            }
            // Each item tries the lanes alone, so that its answer does not depend on its neighbours.
            for alone in places.map(|place| place..place + 1) {
                if !self.try_lanes(d, alone.clone(), &mut group, items, map) {
                    failures.extend(self.one_by_one(alone, items, map));
                }
            }
        }
        failures
    }

    /// Whether all these items could be done in lanes. If not, nothing is written.
    #[inline(never)]
    fn try_lanes<L: Lanes, N: PlainSize<L>, M: Map<K>>(
        &mut self,
        d: N,
        places: Range<usize>,
        group: &mut Parts<N, L>,
        items: &Items<'_>,
        map: &M,
    ) -> bool {
        let (start, count) = (places.start, places.len());
        let done = L::enable(
            #[inline(always)]
            || {
                items.read_lanes(d, self.first + start, count, group)?;
                map.lanes(
                    d,
                    group.view(),
                    #[inline(always)]
                    |rows| self.write_lanes(start, count, M::widths(d.get()), rows),
                )
            },
        );
        done.is_some()
    }

    #[inline(always)]
    fn write_lanes<L: Lanes>(
        &mut self,
        start: usize,
        count: usize,
        widths: [usize; K],
        rows: [&[L]; K],
    ) {
        written_out::<K>(
            K,
            #[inline(always)]
            |k| {
                let share = &mut self.shares[k][start * widths[k]..][..count * widths[k]];
                L::write(&rows[k][..widths[k]], share);
            },
        );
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
            let mut write = |rows: [&[f64]; K]| {
                (0..K).for_each(|k| self.shares[k][range(k)].copy_from_slice(rows[k]))
            };
            if items
                .borrow(index)
                .is_some_and(|item| map.borrowed(item, &mut write))
            {
                continue;
            }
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
