//! The later stages: directories, the tree that they form, link counts and times.
//!
//! Every inode has a sound tree of its own by now, so directories can be edited freely. The passes
//! run in this order: `root`, `entries`, `hierarchy`, `links`, `times`.

mod entries;
mod hierarchy;
mod links;
mod lost_found;
mod noise;
mod quirks;
mod root;
mod times;

use std::collections::BTreeMap;

use crate::base::{InodeNo, Result};
use crate::engine::Volume;
use crate::format::{Entry, Format, Inode, Slot};
use crate::report::Findings;
pub(super) use links::Names;
pub(super) use quirks::check_quirks;
pub(super) use times::check_times;

/// The allocated inodes, and the used slots of each directory.
#[derive(Default)]
struct Namespace {
    /// By number, up to the last that is allocated.
    inodes: Vec<Inode>,
    directories: BTreeMap<InodeNo, Vec<Slot>>,
}

impl Namespace {
    fn of_inodes(volume: &Volume) -> Result<Self> {
        // Memory that is never touched costs nothing, and growing would copy.
        let mut inodes = Vec::with_capacity(1 + volume.geometry.inodes() as usize);
        volume.scan_inodes(|number, inode| {
            // The list of bad blocks is no file, and has no name.
            if number >= volume.format.root {
                inodes.resize(number.index(), Inode::default());
                inodes.push(inode);
            }
            Ok(())
        })?;
        Ok(Self { inodes, directories: BTreeMap::new() })
    }

    fn read(volume: &Volume) -> Result<Self> {
        let mut space = Self::of_inodes(volume)?;
        for (number, inode) in space.directory_inodes() {
            space.directories.insert(number, volume.used_slots(&inode)?);
        }
        Ok(space)
    }

    fn inode(&self, number: InodeNo) -> Option<&Inode> {
        self.inodes.get(number.index()).filter(|inode| inode.is_allocated())
    }

    fn is_directory(&self, number: InodeNo) -> bool {
        self.inode(number).is_some_and(Inode::is_directory)
    }

    fn allocated(&self) -> impl Iterator<Item = (InodeNo, &Inode)> {
        (0..=u16::MAX).map(InodeNo).zip(&self.inodes).filter(|(_, inode)| inode.is_allocated())
    }

    /// Whether some inode has more links than the entries that have been `found` for it.
    fn is_one_short(&self, found: &[u32]) -> bool {
        self.allocated().any(|(number, inode)| found[number.index()] < inode.links.into())
    }

    fn directory_inodes(&self) -> Vec<(InodeNo, Inode)> {
        self.allocated()
            .filter(|(_, it)| it.is_directory())
            .map(|(number, it)| (number, *it))
            .collect()
    }

    /// Each entry in use, and its directory.
    fn slots(&self) -> impl Iterator<Item = (InodeNo, &Slot)> {
        self.directories
            .iter()
            .flat_map(|(number, slots)| slots.iter().map(move |slot| (*number, slot)))
    }

    /// Lets the findings name the paths of inodes. A clean check is spared the work.
    fn lend_names(&self, findings: &mut Findings) {
        for (directory, slot) in self.names() {
            findings.name(slot.entry.inode, (directory, slot.entry.name));
        }
    }

    /// Each entry but `.` and `..`, and its directory.
    fn names(&self) -> impl Iterator<Item = (InodeNo, &Slot)> {
        self.slots().filter(|(_, slot)| !slot.entry.name.is_dot_or_dot_dot())
    }
}

/// The logical block of its directory that a slot lies in.
fn block_of(slot: &Slot, format: &Format) -> u32 {
    slot.offset / format.block_size()
}

/// A directory's slots, a block at a time.
fn by_block<'a>(slots: &'a [Slot], format: &Format) -> impl Iterator<Item = &'a [Slot]> {
    // A block's size is a power of two, so the higher bits of an offset tell the block.
    let block_size = format.block_size();
    slots.chunk_by(move |a, b| a.offset ^ b.offset < block_size)
}

/// Adds slots to `counts`, which holds by inode number how many entries name each inode.
fn count_entries<'a>(counts: &mut [u32], slots: impl IntoIterator<Item = &'a Slot>) {
    for slot in slots {
        if let Some(count) = counts.get_mut(slot.entry.inode.index()) {
            *count += 1;
        }
    }
}

/// Mends the directories and the tree. Returns what the link counts need, and whether there was
/// room for a root. A directory that has to be made starts as `new_directory`.
pub(super) fn check(
    volume: &mut Volume,
    old_root: Vec<Entry>,
    new_directory: Inode,
    findings: &mut Findings,
) -> Result<(Names, bool)> {
    let before = findings.total();
    if !root::check(volume, old_root, new_directory, findings)? {
        return Ok((Names::default(), false));
    }
    let mut space = Namespace::of_inodes(volume)?;
    let found = entries::check(volume, &mut space, findings)?;
    hierarchy::check(volume, &space, space.is_one_short(&found), new_directory, findings)?;
    let mut names = Names::new(space, found);
    if findings.total() != before {
        names.follow_repairs(volume)?;
    }
    Ok((names, true))
}

/// Tries a repair. Returns whether there was room for it; if not, it has changed nothing.
fn attempt(volume: &mut Volume, repair: impl FnOnce(&mut Volume) -> Result<()>) -> Result<bool> {
    match volume.transaction(repair) {
        Err(error) if error.is_no_space() => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
