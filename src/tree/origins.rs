//! How the names in a directory of a tree differ from those in its source.
//!
//! A copy that deletes must not take a name that was left out, or cut short, for one that the
//! source lacks.

use std::collections::{BTreeMap, BTreeSet};

use super::fit::cut;

/// The lengths to which the formats cut names.
const CUT_LENGTHS: [usize; 2] = [14, 63];

/// What a name may have been cut to.
fn cuts_of(name: &[u8]) -> impl Iterator<Item = Box<[u8]>> {
    CUT_LENGTHS.into_iter().filter(|&len| len < name.len()).map(|len| cut(name, len).into())
}

#[derive(Clone, Debug, Default)]
pub(super) struct Origins {
    /// The names that copies of what was left out would have.
    left_out: BTreeSet<Box<[u8]>>,
    /// What each long name that is excluded would be cut to.
    excluded_when_cut: BTreeSet<Box<[u8]>>,
    /// For each name that has been cut, the source's name.
    long_names: BTreeMap<Box<[u8]>, Box<[u8]>>,
}

impl Origins {
    /// Notes a file that the target cannot take. An earlier copy may have cut its name.
    pub fn note_left_out(&mut self, name: &[u8]) {
        self.left_out.insert(name.into());
        self.left_out.extend(cuts_of(name));
    }

    /// Notes a name that a pattern covers. That pattern spares the copy, unless its name was cut.
    pub fn note_excluded(&mut self, name: &[u8]) {
        self.excluded_when_cut.extend(cuts_of(name));
    }

    pub fn note_cut(&mut self, name: &[u8], short: &[u8]) {
        self.long_names.insert(short.into(), name.into());
    }

    /// Whether this name in a target is that of something which the source has, and the tree lacks.
    pub fn accounts_for(&self, name: &[u8], may_be_cut: bool) -> bool {
        self.left_out.contains(name) || may_be_cut && self.excluded_when_cut.contains(name)
    }

    /// How the source spells a name of the tree.
    pub fn in_source<'a>(&'a self, name: &'a [u8]) -> &'a [u8] {
        self.long_names.get(name).map_or(name, |long| long)
    }

    /// How the tree spells a name of the source.
    pub fn in_tree<'a>(&self, name: &'a [u8]) -> &'a [u8] {
        let mut cuts =
            CUT_LENGTHS.into_iter().filter(|&len| len < name.len()).map(|len| cut(name, len));
        cuts.find(|short| self.in_source(short) == name).unwrap_or(name)
    }
}
