//! Bringing reads into step, where one has dropped sectors, as dd does without `conv=sync`.

use std::collections::HashSet;

use crate::salvage::restore::MOST_DROPPED;

/// So many sectors of data are compared before a read is taken to be out of step.
const STRETCH: usize = 64;
/// With fewer than this left to compare, the read must also be the shorter one.
const SHORT_STRETCH: usize = 16;

/// A read, as far as it can be compared with another.
pub(super) struct Prints {
    /// A checksum of each sector that was read and holds data.
    sums: Vec<Option<u32>>,
    /// Which sectors those are.
    with_data: Vec<usize>,
    /// A tool that writes a map keeps every sector in its place.
    has_map: bool,
}

impl Prints {
    pub fn new(sums: Vec<Option<u32>>, has_map: bool) -> Self {
        let with_data = (0..sums.len()).filter(|&at| sums[at].is_some()).collect();
        Self { sums, with_data, has_map }
    }

    fn sum(&self, at: usize) -> Option<u32> {
        self.sums.get(at).copied().flatten()
    }

    /// How many sectors this read lacks before its sector `at`, which should be `other`'s `there`.
    fn dropped_before(&self, at: usize, other: &Self, there: usize) -> Option<usize> {
        if self.has_map || self.sum(at) == other.sum(there) {
            return None;
        }
        let ahead = &self.with_data[self.with_data.partition_point(|&it| it < at)..];
        let ahead = &ahead[..ahead.len().min(STRETCH)];
        let is_same = |&own: &usize, shift| self.sum(own) == other.sum(own - at + there + shift);
        // Sectors that repeat fit at any distance, so each content counts once.
        let matches = |shift| {
            let same = ahead.iter().filter(|own| is_same(own, shift));
            same.map(|&own| self.sum(own)).collect::<HashSet<_>>().len()
        };
        let first = ahead.first()?;
        let is_possible = |&shift: &usize| {
            let is_shorter = self.sums.len() - at + shift <= other.sums.len().saturating_sub(there);
            is_same(first, shift) && (ahead.len() >= SHORT_STRETCH || is_shorter)
        };
        let shift =
            (1..=MOST_DROPPED as usize).filter(is_possible).max_by_key(|&it| matches(it))?;
        (matches(shift) > matches(0) && 4 * matches(shift) >= ahead.len()).then_some(shift)
    }
}

/// For each read, and each sector of the disk up to the end of the longest, which of the read's
/// sectors that is. It is absent where the read has dropped it.
pub(super) fn align(reads: &[Prints]) -> Vec<Vec<Option<usize>>> {
    let mut places = vec![Vec::new(); reads.len()];
    let mut next = vec![0; reads.len()];
    let mut lacking = vec![0; reads.len()];
    while (0..reads.len()).any(|it| next[it] < reads[it].sums.len()) {
        for own in 0..reads.len() {
            // A read that is in a gap is no guide, so there is always one that moves on.
            let mut guides = (0..reads.len()).filter(|&it| it != own && lacking[it] == 0);
            if lacking[own] == 0 {
                let dropped =
                    |it: usize| reads[own].dropped_before(next[own], &reads[it], next[it]);
                lacking[own] = guides.find_map(dropped).unwrap_or(0);
            }
        }
        for own in 0..reads.len() {
            if lacking[own] > 0 {
                places[own].push(None);
                lacking[own] -= 1;
            } else {
                places[own].push(Some(next[own]));
                next[own] += 1;
            }
        }
    }
    places
}

/// The last read that differs from each other one in most of the sectors that both have. Disks that
/// were made on one pack share what was left on it, so some agreement means nothing.
pub(super) fn stranger(reads: &[Prints], places: &[Vec<Option<usize>>]) -> Option<usize> {
    let sums = |read: usize| places[read].iter().map(move |&at| reads[read].sum(at?));
    let is_at_odds = |one, other| {
        let both: Vec<_> = sums(one).zip(sums(other)).filter_map(|(a, b)| a.zip(b)).collect();
        let same = both.iter().filter(|(a, b)| a == b).count();
        both.len() >= SHORT_STRETCH && 2 * same < both.len()
    };
    let others = |own| (0..reads.len()).filter(move |&it| it != own);
    (0..reads.len()).rfind(|&own| reads.len() > 1 && others(own).all(|it| is_at_odds(own, it)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(sums: impl IntoIterator<Item = u32>) -> Prints {
        Prints::new(sums.into_iter().map(|sum| Some(sum).filter(|&it| it > 0)).collect(), false)
    }

    fn gaps(reads: &[Prints]) -> Vec<Vec<usize>> {
        let gaps = |places: &Vec<Option<_>>| {
            (0..places.len()).filter(|&it| places[it].is_none()).collect()
        };
        align(reads).iter().map(gaps).collect()
    }

    #[test]
    fn each_read_gets_a_gap_where_it_has_dropped_sectors() {
        let reads = [read((1..=20).chain(23..200)), read((1..=100).chain(102..200))];
        assert_eq!(gaps(&reads), [vec![20, 21], vec![100]]);
    }

    #[test]
    fn a_lost_copy_of_the_next_file_is_no_drop() {
        let whole = read((1..=8).chain(1..200));
        let hurt = read([0; 8].into_iter().chain(1..200));
        assert_eq!(gaps(&[whole, hurt]), [[]; 2]);
    }

    #[test]
    fn a_stranger_agrees_on_less_than_half() {
        let stranger_with = |same| {
            let reads =
                [read(1..=100), read((1..=100).map(|it| if it > same { it + 500 } else { it }))];
            stranger(&reads, &align(&reads))
        };
        assert_eq!([stranger_with(49), stranger_with(50)], [Some(1), None]);
    }
}
