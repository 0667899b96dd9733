//! One chain, as consecutive blocks of equal length that join in pairs as it grows.

use super::trace::Trace;
use crate::math::kernel::vectorised;
use crate::params::{Blocks, Mean, View};

#[derive(Clone, Debug)]
pub(super) struct Block {
    pub(super) draws: u64,
    /// The row of its last draw, counted from 1 in its chain.
    pub(super) last_row: u64,
    pub(super) moments: Mean,
    pub(super) trace: Trace,
}

#[derive(Clone, Debug)]
pub(super) struct Chain {
    pub(super) name: String,
    pub(super) blocks: Vec<Block>,
    most_blocks: usize,
    /// The draws in each block but the last.
    pub(super) block_length: u64,
    /// The quantities of the latest draw.
    previous: Vec<f64>,
}

impl Chain {
    pub(super) fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            blocks: Vec::new(),
            most_blocks: usize::MAX,
            block_length: 1,
            previous: Vec::new(),
        }
    }

    pub(super) fn draws(&self) -> u64 {
        self.blocks.iter().map(|block| block.draws).sum()
    }

    pub(super) fn limit(&mut self, most_blocks: usize) {
        self.most_blocks = most_blocks;
        while self.blocks.len() > most_blocks {
            self.join_pairs();
        }
    }

    pub(super) fn add(&mut self, row: u64, weight: f64, moments: View<'_>, values: &[f64]) {
        if self.is_at_boundary() && self.blocks.len() == self.most_blocks {
            self.join_pairs();
        }
        if self.is_at_boundary() {
            self.blocks.push(Block {
                draws: 0,
                last_row: row,
                moments: Mean(Blocks::zeros(moments.vector.len())),
                trace: Trace::new(values.len()),
            });
        }
        if self.previous.is_empty() {
            self.previous = values.to_vec();
        }
        let block = self.blocks.last_mut().expect("a block is open");
        vectorised!(moments.vector.len(), {
            let shares = block.trace.add(weight, values, &self.previous);
            shares.mix(&mut block.moments.0, moments, 1.0);
        });
        (block.draws, block.last_row) = (block.draws + 1, row);
        self.previous.copy_from_slice(values);
    }

    fn is_at_boundary(&self) -> bool {
        self.blocks
            .last()
            .is_none_or(|block| block.draws == self.block_length)
    }

    fn join_pairs(&mut self) {
        let mut blocks = std::mem::take(&mut self.blocks).into_iter();
        while let Some(mut first) = blocks.next() {
            if let Some(second) = blocks.next() {
                let shares = first.trace.join(&second.trace);
                shares.mix(&mut first.moments.0, second.moments.0.view(), 1.0);
                (first.draws, first.last_row) = (first.draws + second.draws, second.last_row);
            }
            self.blocks.push(first);
        }
        self.block_length *= 2;
    }

    pub(super) fn translate(&mut self, shift: &[f64]) {
        self.blocks
            .iter_mut()
            .for_each(|block| block.moments.translate(shift));
    }

    pub(super) fn rescale(&mut self, factor: f64) {
        self.blocks
            .iter_mut()
            .for_each(|block| block.trace.weight *= factor);
    }
}
