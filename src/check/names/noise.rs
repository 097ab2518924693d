//! The heuristics that tell a directory's entries from noise.

use super::{Namespace, by_block};
use crate::base::InodeNo;
use crate::base::limits::MAX_NAME;
use crate::format::{ENTRY_SIZE, Entry, Geometry, Inode, Name, Slot};

/// What is known of the inodes that entries may name.
pub(super) struct EntryJudge<'a> {
    pub geometry: Geometry,
    pub space: &'a Namespace,
}

impl EntryJudge<'_> {
    /// Whether the used slots of one block are noise, and not entries of which some are hurt.
    ///
    /// They are if several, and over half, are *odd*: impossible, or with a random name. An entry
    /// for a free inode is not odd, for a lost block of inodes leaves a whole block of those.
    pub fn is_noise(&self, block: &[Slot]) -> bool {
        /// Random names alone prove nothing, for they may be in a character set that we lack.
        const MIN_IMPOSSIBLE: usize = 2;
        /// Fewer odd entries than this are mended one by one.
        const MIN_ODD: usize = 4;

        let entries = || block.iter().map(|slot| slot.entry);
        let impossible = || entries().filter(|&entry| self.is_impossible(entry));
        if impossible().count() < MIN_IMPOSSIBLE {
            return false;
        }
        let odd = entries().filter(|&it| self.is_impossible(it) || looks_random(it.name)).count();
        // Where half of the odd ones give a live inode a legible name, they need only renaming.
        let misnamed = impossible().filter(|&it| self.is_live(it) && is_text(it.name)).count();
        odd >= MIN_ODD && 2 * odd > block.len() && 2 * misnamed < odd
    }

    /// Whether an entry amid noise is worth keeping: it gives a live inode an ordinary name that
    /// ends before its field does.
    pub fn is_believable(&self, entry: Entry) -> bool {
        let name = entry.name;
        let is_ordinary =
            name.is_well_formed() && is_text(name) && name.as_bytes().len() < MAX_NAME;
        is_ordinary && self.is_live(entry)
    }

    /// Whether a directory is a file with a wrong type, whose bytes mending would destroy.
    ///
    /// All must point that way: it has one link or a size that no directory has, it has neither
    /// `.` nor `..`, and its first block with entries is noise. The root is never taken for one.
    pub fn is_really_a_file(&self, number: InodeNo, inode: &Inode, slots: &[Slot]) -> bool {
        let has_a_files_fields = inode.links == 1 || !inode.size.is_multiple_of(ENTRY_SIZE as u32);
        number != inode.format.root
            && has_a_files_fields
            && !slots.iter().any(|slot| slot.entry.name.is_dot_or_dot_dot())
            && by_block(slots, inode.format).next().is_some_and(|block| self.is_noise(block))
    }

    /// Whether no kernel would have written this entry.
    fn is_impossible(&self, entry: Entry) -> bool {
        !self.geometry.has_inode(entry.inode) || !entry.name.is_well_formed()
    }

    fn is_live(&self, entry: Entry) -> bool {
        self.space.inode(entry.inode).is_some()
    }
}

fn is_text(name: Name) -> bool {
    std::str::from_utf8(name.as_bytes()).is_ok_and(|text| !text.contains(char::is_control))
}

/// Random bytes seldom hold a NUL, so they fill the field, and they are seldom text.
fn looks_random(name: Name) -> bool {
    name.as_bytes().len() == MAX_NAME && !is_text(name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::{DIRECTORY, SMALL, inode, volume};

    /// A number of entries, their inode and their name.
    type Entries = (usize, u16, &'static [u8]);
    const LIVE: u16 = 2;
    const FREE: u16 = 3;
    const IMPOSSIBLE: u16 = 9000;

    fn slots(entries: &[Entries]) -> Vec<Slot> {
        let entries = entries.iter().flat_map(|&(count, inode, name)| {
            vec![Entry { inode: InodeNo(inode), name: Name::cut(name) }; count]
        });
        (0..)
            .step_by(ENTRY_SIZE)
            .zip(entries)
            .map(|(offset, entry)| Slot { offset, entry })
            .collect()
    }

    fn ask(question: impl FnOnce(EntryJudge<'_>) -> bool) -> bool {
        let mut volume = volume();
        volume.put_inode(InodeNo(LIVE), &inode(SMALL, 0, &[])).unwrap();
        let space = Namespace::of_inodes(&volume).unwrap();
        question(EntryJudge { geometry: volume.geometry, space: &space })
    }

    fn is_noise(entries: &[Entries]) -> bool {
        ask(|judge| judge.is_noise(&slots(entries)))
    }

    #[test]
    fn a_block_is_noise_if_four_entries_and_over_half_are_odd() {
        assert!(is_noise(&[(4, IMPOSSIBLE, b"a"), (3, LIVE, b"b")]));
        assert!(!is_noise(&[(4, IMPOSSIBLE, b"a"), (4, LIVE, b"b")]));
        assert!(!is_noise(&[(3, IMPOSSIBLE, b"a")]));
        assert!(!is_noise(&[(32, FREE, b"a")]));
    }

    #[test]
    fn random_names_count_only_beside_two_impossible_entries() {
        assert!(is_noise(&[(2, IMPOSSIBLE, b"a"), (9, LIVE, &[0xff; 14])]));
        assert!(!is_noise(&[(1, IMPOSSIBLE, b"a"), (9, LIVE, &[0xff; 14])]));
    }

    #[test]
    fn bad_names_of_live_inodes_are_not_noise() {
        assert!(is_noise(&[(4, FREE, b"a/b")]));
        assert!(!is_noise(&[(2, FREE, b"a/b"), (2, LIVE, b"a/b")]));
    }

    #[test]
    fn amid_noise_only_a_short_name_of_a_live_inode_is_believed() {
        let is_believable = |it| ask(|judge| judge.is_believable(slots(&[it])[0].entry));
        assert!(is_believable((1, LIVE, b"thirteenbytes")));
        assert!(!is_believable((1, LIVE, b"fourteen bytes")));
        assert!(!is_believable((1, FREE, b"a")));
    }

    #[test]
    fn a_directory_of_noise_is_a_file_if_it_has_one_link_and_no_dots() {
        let is_a_file = |number, links, first_name| {
            let directory = Inode { links, ..inode(DIRECTORY, 512, &[20]) };
            let slots = slots(&[(1, LIVE, first_name), (31, IMPOSSIBLE, b"text")]);
            ask(|judge| judge.is_really_a_file(InodeNo(number), &directory, &slots))
        };
        assert!(is_a_file(5, 1, b"text"));
        assert!(!is_a_file(5, 2, b"text"));
        assert!(!is_a_file(5, 1, b"."));
        assert!(!is_a_file(1, 1, b"text"));
    }
}
