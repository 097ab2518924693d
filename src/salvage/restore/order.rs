//! The order in which this disk has handed out its blocks, as its files show it.

use std::collections::BTreeMap;
use std::iter::successors;

use crate::base::BlockNo;
use crate::engine::Interleave;
use crate::format::Geometry;

/// No mkfs interleaves over more blocks than one group of the free chain holds.
const LONGEST_PERIOD: u32 = 100;
/// More pairs than this teach nothing new.
const ENOUGH_PAIRS: usize = 1000;
/// Fewer pairs than this cannot show that a disk has no order.
const TELLING_PAIRS: usize = 32;
/// The points for a block that comes right after another.
pub(super) const NEXT: i32 = 4;

/// Two blocks that follow each other in a file.
pub(super) type Pair = (BlockNo, BlockNo);

pub(super) struct Order {
    /// The place of each block.
    ranks: Vec<u32>,
    /// Whether hardly any block follows the one before it, so that being close is mere chance.
    is_random: bool,
    /// Whether files often go on at an earlier place. The pieces of a file may then lie in any
    /// order.
    pub jumps_back: bool,
}

impl Order {
    /// The order that the pairs show, and how far they bear it out.
    pub fn learn(pairs: &[Pair], geometry: Geometry) -> Self {
        let order = Self::likeliest(pairs, geometry);
        let jumps: Vec<_> = pairs.iter().filter(|it| order.is_jump(it.0, it.1)).collect();
        let back = jumps.iter().filter(|it| order.distance(it.0, it.1) < Some(0)).count();
        Self {
            is_random: pairs.len() >= TELLING_PAIRS && 10 * jumps.len() > 9 * pairs.len(),
            jumps_back: jumps.len() >= TELLING_PAIRS && 4 * back > jumps.len(),
            ..order
        }
    }

    /// Of the orders that the 1975 mkfs can make, and one that the pairs themselves suggest, the
    /// one that explains the most pairs.
    fn likeliest(pairs: &[Pair], geometry: Geometry) -> Self {
        let sample: Vec<_> =
            pairs.iter().copied().step_by(1 + pairs.len() / ENOUGH_PAIRS).collect();
        let usual = commonest(sample.iter().map(step_of)).map_or(1, |(step, _)| step);
        let mut best = Self::of(geometry.data_blocks(), geometry);
        if best.explains(&sample) {
            return best;
        }
        let periods = (2..=LONGEST_PERIOD).filter(|_| usual > 1);
        for interleave in periods.filter_map(|period| Interleave::new(usual as u32, period).ok()) {
            let order = Self::of(interleave.order(geometry).into_iter().rev(), geometry);
            if order.hits(&sample) > best.hits(&sample) {
                best = order;
            }
            if best.explains(&sample) {
                return best;
            }
        }
        let learnt = Self::by_steps(&steps_by_phase(&sample, usual), geometry);
        if learnt.hits(&sample) > best.hits(&sample) {
            best = learnt;
        }
        best
    }

    fn of(sequence: impl Iterator<Item = BlockNo>, geometry: Geometry) -> Self {
        let mut ranks = vec![u32::MAX; geometry.blocks() as usize];
        for (rank, block) in (0..).zip(sequence) {
            ranks[block.index()] = rank;
        }
        Self { ranks, is_random: false, jumps_back: false }
    }

    /// Takes `steps[block % steps.len()]` from each block to the next, and wherever that leads to
    /// a block that has had its turn, goes on with the first that has not.
    fn by_steps(steps: &[i64], geometry: Geometry) -> Self {
        let mut starts: Vec<_> = geometry.data_blocks().collect();
        if steps.iter().sum::<i64>() < 0 {
            starts.reverse();
        }
        let next = |block: &BlockNo| {
            let next = i64::from(block.0) + steps[block.index() % steps.len()];
            u32::try_from(next).ok().map(BlockNo).filter(|&it| geometry.is_data(it))
        };
        let mut is_placed = vec![false; geometry.blocks() as usize];
        let mut sequence = Vec::new();
        for start in starts {
            let unplaced =
                |block: &BlockNo| !std::mem::replace(&mut is_placed[block.index()], true);
            sequence.extend(successors(Some(start), next).take_while(unplaced));
        }
        Self::of(sequence.into_iter(), geometry)
    }

    fn hits(&self, pairs: &[Pair]) -> usize {
        pairs.iter().filter(|(one, next)| self.distance(*one, *next) == Some(1)).count()
    }

    /// Whether so many pairs agree that no other order could be the true one. An interleave with a
    /// wrong period still gets most steps right.
    fn explains(&self, pairs: &[Pair]) -> bool {
        100 * self.hits(pairs) >= 93 * pairs.len()
    }

    pub fn rank(&self, block: BlockNo) -> u32 {
        self.ranks.get(block.index()).copied().unwrap_or(u32::MAX)
    }

    /// How many places after `one` comes `other`, if both are in the data area.
    pub fn distance(&self, one: BlockNo, other: BlockNo) -> Option<i64> {
        let (one, other) = (self.rank(one), self.rank(other));
        (one.max(other) != u32::MAX).then(|| i64::from(other) - i64::from(one))
    }

    /// The points for `next` coming after `one` in a file.
    pub fn closeness(&self, one: BlockNo, next: BlockNo) -> i32 {
        match self.distance(one, next).filter(|_| !self.is_random) {
            Some(1) => NEXT,
            None | Some(0) => 0,
            // Part of a disk may have had no interleave.
            _ if next.0 == one.0 + 1 => 2,
            // An index block may lie between them, and freed blocks come back last first.
            Some(2 | -1) => 2,
            Some(-32..=32) => 1,
            Some(_) => 0,
        }
    }

    /// Whether `next` is too far from `one` to have been allocated along with it.
    pub fn is_jump(&self, one: BlockNo, next: BlockNo) -> bool {
        self.closeness(one, next) < 2
    }
}

fn step_of(&(one, next): &Pair) -> i64 {
    i64::from(next.0) - i64::from(one.0)
}

fn commonest(steps: impl Iterator<Item = i64>) -> Option<(i64, usize)> {
    let mut counts = BTreeMap::new();
    steps.for_each(|step| *counts.entry(step).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count)
}

/// The step from each block of a period to the next, for the period in which steps other than the
/// `usual` one fall most regularly. Each such exception must earn its place by coming up twice.
fn steps_by_phase(pairs: &[Pair], usual: i64) -> Vec<i64> {
    let mut best = (0, vec![usual]);
    for period in 2..=LONGEST_PERIOD as usize {
        let mut phases = vec![Vec::new(); period];
        pairs.iter().for_each(|pair| phases[pair.0.index() % period].push(step_of(pair)));
        let mut steps = vec![usual; period];
        let mut gain = 0;
        for (seen, step) in phases.iter().zip(&mut steps) {
            let as_usual = seen.iter().filter(|&&it| it == usual).count();
            if let Some((other, count)) = commonest(seen.iter().copied().filter(|&it| it != usual))
                && count > as_usual + 1
            {
                *step = other;
                gain += count - as_usual - 1;
            }
        }
        if gain > best.0 {
            best = (gain, steps);
        }
    }
    best.1
}

#[cfg(test)]
mod tests {
    use super::*;

    fn learnt_from(sequence: &[u32]) -> Order {
        let pairs: Vec<_> =
            sequence.windows(2).map(|it| (BlockNo(it[0]), BlockNo(it[1]))).collect();
        Order::learn(&pairs, Geometry::new(8, 2000).unwrap())
    }

    #[test]
    fn the_rk_interleave_is_learnt_from_one_turn() {
        let order = learnt_from(&[108, 111, 114, 117, 97, 100, 103, 106, 109, 112, 115, 118, 98]);
        assert_eq!(order.closeness(BlockNo(861), BlockNo(841)), NEXT);
        assert!(order.closeness(BlockNo(861), BlockNo(864)) < NEXT);
    }

    #[test]
    fn being_close_counts_only_on_a_disk_that_has_an_order() {
        let learnt_in_runs_of = |length| {
            let blocks: Vec<_> = (100..1900).collect();
            let mut runs: Vec<_> = blocks.chunks(length).collect();
            fastrand::Rng::with_seed(1).shuffle(&mut runs);
            learnt_from(&runs.concat())
        };
        assert_eq!(learnt_in_runs_of(2).closeness(BlockNo(500), BlockNo(501)), NEXT);
        assert!(learnt_in_runs_of(1).is_random && learnt_in_runs_of(10).jumps_back);

        let rising: Vec<_> = (100..1900).filter(|it| it % 10 < 5).collect();
        assert!(!learnt_from(&rising).jumps_back);
    }

    #[test]
    fn an_order_that_no_mkfs_makes_is_learnt_too() {
        let sequence: Vec<_> =
            (10..40).flat_map(|turn| [0, 4, 1, 3, 2].map(|it| 5 * turn + it)).collect();
        let order = learnt_from(&sequence);
        assert_eq!(order.distance(BlockNo(1000), BlockNo(1003)), Some(3));
        assert_eq!(learnt_from(&[90, 89, 88]).distance(BlockNo(500), BlockNo(499)), Some(1));
    }
}
