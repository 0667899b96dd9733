//! The average statistic of all the draws, in blocks that the jackknife leaves out one at a time.
//!
//! The chains are assigned to groups in rotation. A block holds the same stretch of rows of every chain in its group, so
//! the blocks do not depend on the order in which the chains' rows arrive.

use crate::fit::average::Shares;
use crate::math::kernel::vectorised;
use crate::params::{Blocks, Mean, View};

/// A long chain has between half this many blocks and this many, memory allowing.
pub(super) const MOST_BLOCKS: usize = 40;

/// With more chains than this, whole chains serve as the blocks. Those are independent, however short they are.
pub(super) const FEW_CHAINS: usize = 32;

const MOST_GROUPS: usize = 256;

#[derive(Clone, Debug)]
pub(super) struct Block {
    pub(super) weight: f64,
    pub(super) moments: Mean,
}

#[derive(Clone, Debug)]
pub(super) struct Group {
    pub(super) blocks: Vec<Block>,
    /// The draws that each chain gives to a block.
    pub(super) block_length: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Grid {
    pub(super) groups: Vec<Group>,
    /// How many blocks fit in about 160 MB.
    budget: usize,
    most_blocks: usize,
}

impl Block {
    #[inline(always)]
    fn absorb(&mut self, weight: f64, moments: View<'_>) {
        if weight > 0.0 {
            Shares::of(self.weight, weight).mix(&mut self.moments.0, moments, 1.0);
            self.weight += weight;
        }
    }
}

impl Group {
    fn join_pairs(&mut self) {
        let mut blocks = std::mem::take(&mut self.blocks).into_iter();
        while let Some(mut first) = blocks.next() {
            if let Some(second) = blocks.next() {
                first.absorb(second.weight, second.moments.0.view());
            }
            self.blocks.push(first);
        }
        self.block_length *= 2;
    }
}

impl Grid {
    pub(super) fn new(d: usize) -> Self {
        let budget = (20_000_000 / d.saturating_pow(2)).clamp(12, 4 * MOST_GROUPS);
        Self {
            groups: Vec::new(),
            budget,
            most_blocks: MOST_BLOCKS,
        }
    }

    /// Makes room for one more chain.
    pub(super) fn open(&mut self) {
        if self.groups.len() < self.budget / 4 {
            self.groups.push(Group {
                blocks: Vec::new(),
                block_length: 1,
            });
            self.most_blocks = match self.groups.len() {
                count @ ..=FEW_CHAINS => (self.budget / count).min(MOST_BLOCKS),
                _ => 1,
            };
            for group in &mut self.groups {
                while group.blocks.len() > self.most_blocks {
                    group.join_pairs();
                }
            }
        }
    }

    /// Adds the draw at this position, from 0, of this chain.
    pub(super) fn add(&mut self, chain: usize, position: u64, weight: f64, moments: View<'_>) {
        let (count, d) = (self.groups.len(), moments.vector.len());
        let group = &mut self.groups[if chain < count { chain } else { chain % count }];
        let place = |group: &Group| (position >> group.block_length.ilog2()) as usize;
        while place(group) >= self.most_blocks {
            group.join_pairs();
        }
        let place = place(group);
        while group.blocks.len() <= place {
            group.blocks.push(Block {
                weight: 0.0,
                moments: Mean(Blocks::zeros(d)),
            });
        }
        vectorised!(d, group.blocks[place].absorb(weight, moments));
    }

    pub(super) fn blocks_mut(&mut self) -> impl Iterator<Item = &mut Block> {
        self.groups.iter_mut().flat_map(|group| &mut group.blocks)
    }
}
