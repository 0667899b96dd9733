//! Which pairs of variables interact.
//!
//! Two sets interact if the mixed difference of the log joint, as each moves as a whole, is not 0. Halving the sets that do
//! finds the pairs, so the calls grow with the number of pairs that interact and not with that of all pairs.

use std::collections::HashMap;
use std::ops::Range;

use rand::RngExt;

use super::expansion::Edges;
use super::joint::{Joint, Noise};
use super::law::Generator;
use super::rule::Rule;
use super::slice::is_real;
use super::space::Value;
use crate::error::Result;

/// Sets up to this size are halved without a test, so that their terms cannot cancel.
const SMALL: usize = 3;

struct Differences<'a> {
    joint: &'a Joint<'a>,
    from: &'a [Value],
    to: &'a [Value],
    noise: Noise,
    known: HashMap<Range<usize>, f64>,
}

impl Differences<'_> {
    fn moved(&self, a: &Range<usize>, b: &Range<usize>) -> Result<f64> {
        let value = |v: usize| {
            if a.contains(&v) || b.contains(&v) {
                self.to[v].clone()
            } else {
                self.from[v].clone()
            }
        };
        self.joint
            .at(&(0..self.from.len()).map(value).collect::<Vec<_>>())
    }

    fn interact(&mut self, a: &Range<usize>, b: &Range<usize>) -> Result<bool> {
        let mut terms = vec![(1.0, self.moved(a, b)?)];
        for (sign, set) in [(1.0, &(0..0)), (-1.0, a), (-1.0, b)] {
            if !self.known.contains_key(set) {
                self.known.insert(set.clone(), self.moved(set, set)?);
            }
            terms.push((sign, self.known[set]));
        }
        Ok(is_real(&terms, self.noise))
    }

    fn between(&mut self, a: Range<usize>, b: Range<usize>, edges: &mut Edges) -> Result<()> {
        let is_known = a
            .clone()
            .all(|u| b.clone().all(|v| edges.contains(&(u, v))));
        let is_pair = a.len() + b.len() == 2;
        if is_known || ((is_pair || a.len().max(b.len()) > SMALL) && !self.interact(&a, &b)?) {
            return Ok(());
        } else if is_pair {
            edges.insert((a.start, b.start));
            return Ok(());
        }
        let parts = match a.len() > b.len() {
            true => halves(&a).map(|half| (half, b.clone())),
            false => halves(&b).map(|half| (a.clone(), half)),
        };
        parts
            .into_iter()
            .try_for_each(|(a, b)| self.between(a, b, edges))
    }

    fn within(&mut self, set: &Range<usize>, edges: &mut Edges) -> Result<()> {
        if set.len() < 2 {
            return Ok(());
        }
        let [a, b] = halves(set);
        self.within(&a, edges)?;
        self.within(&b, edges)?;
        self.between(a, b, edges)
    }
}

fn halves(set: &Range<usize>) -> [Range<usize>; 2] {
    let middle = set.start.midpoint(set.end);
    [set.start..middle, middle..set.end]
}

/// Adds the pairs that interact as they move from one point to another.
pub(super) fn find(
    joint: &Joint<'_>,
    from: &[Value],
    to: &[Value],
    noise: Noise,
    edges: &mut Edges,
) -> Result<()> {
    Differences {
        joint,
        from,
        to,
        noise,
        known: HashMap::new(),
    }
    .within(&(0..from.len()), edges)
}

/// Refuses at once a large model in which a sample of pairs shows that too many interact.
pub(super) fn refuse_if_dense(
    joint: &Joint<'_>,
    rules: &[Rule],
    from: &[Value],
    to: &[Value],
    noise: Noise,
    rng: &mut Generator,
) -> Result<()> {
    const SAMPLE: usize = 40;
    let (n, mut terms) = (rules.len(), Vec::new());
    let mut differences = Differences {
        joint,
        from,
        to,
        noise,
        known: HashMap::new(),
    };
    for _ in (0..SAMPLE).filter(|_| n > 100) {
        let u = rng.random_range(0..n);
        let v = (u + rng.random_range(1..n)) % n;
        if differences.interact(&(u..u + 1), &(v..v + 1))? {
            terms.push((rules[u].nodes.len() - 1) * (rules[v].nodes.len() - 1));
        }
    }
    // Each pair also takes a call or two to find.
    let least = terms
        .iter()
        .min()
        .filter(|_| terms.len() >= SAMPLE / 4)
        .map_or(0, |least| least + 1);
    joint.afford(least * terms.len() * n * n.saturating_sub(1) / 2 / SAMPLE)
}
