//! Each directory on its own.
//!
//! Checks: that it is a directory at all; its size and holes; blocks of noise; that each entry
//! names a live inode; that each name can be looked up, and comes once. `.` and `..` are the
//! hierarchy's business. A file never loses a name for the name's sake: it is renamed.

use std::collections::HashSet;

use super::{Namespace, attempt};
use crate::base::limits::{MAX_FILE_SIZE, MAX_NAME};
use crate::base::{BLOCK_SIZE, InodeNo, Result, blocks_for};
use crate::check::Code;
use crate::check::findings::Findings;
use crate::layout::{ENTRIES_PER_BLOCK, ENTRY_SIZE, Entry, FileType, Inode, Name, Slot};
use crate::volume::Volume;

/// Fills in the directories of `space`. Returns how many entries named each inode beforehand.
pub(super) fn check(
    volume: &mut Volume,
    space: &mut Namespace,
    findings: &mut Findings,
) -> Result<Vec<u32>> {
    let mut found = vec![0; space.inodes.len()];
    for (number, inode) in space.directory_inodes() {
        // The 1975 dcheck reads whole blocks, whatever the size.
        let whole_blocks = MAX_FILE_SIZE.min(blocks_for(inode.size) * BLOCK_SIZE as u32);
        let size = if volume.variant.keeps_links() { whole_blocks } else { inode.size };
        let (mut slots, mapping) = volume.read_slots(&Inode { size, ..inode }, |_| Ok(()))?;
        slots.retain(|slot| slot.entry.is_used());
        if !volume.variant.keeps_links() {
            slots.iter_mut().for_each(|slot| slot.entry.name = slot.entry.name.trimmed());
        }
        let has_holes = (mapping.blocks().count() as u32) < blocks_for(inode.size);
        let mut directory = Directory { volume, space, findings, number, slots, edits: Vec::new() };
        if directory.is_really_a_file(&inode) {
            let finding =
                Code::BadMode.finding("marked as a directory, it holds none", "made it a file");
            findings.add(finding.inode(number));
            space.inodes[number.index()] = inode.with_type(FileType::File);
            volume.put_inode(number, &space.inodes[number.index()])?;
            continue;
        }
        directory.check_size(inode)?;
        for slot in &directory.slots {
            found.get_mut(slot.entry.inode.index()).into_iter().for_each(|count| *count += 1);
        }
        directory.check_blocks(&mapping.blocks().collect::<Vec<_>>());
        directory.check_inodes();
        directory.check_names();
        let slots = directory.store(has_holes)?;
        space.directories.insert(number, slots);
    }
    Ok(found)
}

/// `base` if it is not taken, or else as much of it as fits before `~1`, `~2` and so on.
///
/// `serial` is the last number tried, so that many clashes take linear time.
pub(super) fn fresh_name(
    base: &[u8],
    serial: &mut u32,
    mut is_taken: impl FnMut(Name) -> Result<bool>,
) -> Result<Name> {
    let mut name = Name::cut(base);
    while name.is_dot_or_dot_dot() || is_taken(name)? {
        *serial += 1;
        let suffix = format!("~{serial}");
        name = Name::cut(
            &[&base[..base.len().min(MAX_NAME - suffix.len())], suffix.as_bytes()].concat(),
        );
    }
    Ok(name)
}

struct Directory<'a> {
    volume: &'a mut Volume,
    space: &'a Namespace,
    findings: &'a mut Findings,
    number: InodeNo,
    /// Those in use, in order.
    slots: Vec<Slot>,
    edits: Vec<Slot>,
}

fn is_text(name: &Name) -> bool {
    std::str::from_utf8(name.as_bytes()).is_ok_and(|text| !text.contains(char::is_control))
}

fn block_of(slot: &Slot) -> u32 {
    slot.index / ENTRIES_PER_BLOCK as u32
}

impl Directory<'_> {
    /// Removes the slots that `is_doomed` picks.
    fn remove(&mut self, mut is_doomed: impl FnMut(&mut Self, Slot) -> bool) {
        let mut slots = std::mem::take(&mut self.slots);
        slots.retain(|&slot| {
            let is_doomed = is_doomed(self, slot);
            self.edits.extend(is_doomed.then_some(Slot { entry: Entry::UNUSED, ..slot }));
            !is_doomed
        });
        self.slots = slots;
    }

    /// Whether the entries of one block are mostly what no kernel would write. Entries for free
    /// inodes do not count, for a lost block of inodes leaves a whole sound block of them.
    fn is_noise(&self, slots: &[Slot]) -> bool {
        let is_impossible = |slot: &&Slot| {
            !self.volume.geometry.has_inode(slot.entry.inode) || !slot.entry.name.is_well_formed()
        };
        if slots.iter().filter(is_impossible).count() < 2 {
            return false;
        }
        let is_random = |name: &Name| name.as_bytes().len() == MAX_NAME && !is_text(name);
        let odd =
            slots.iter().filter(|slot| is_impossible(slot) || is_random(&slot.entry.name)).count();
        let is_named_well = |slot: &&Slot| {
            self.space.inode(slot.entry.inode).is_some() && is_text(&slot.entry.name)
        };
        // Many bad names over live inodes are still entries, to be renamed.
        odd >= 4
            && 2 * odd > slots.len()
            && slots.iter().filter(is_impossible).filter(is_named_well).count() * 2 < odd
    }

    fn is_really_a_file(&self, inode: &Inode) -> bool {
        self.number != InodeNo::ROOT
            && (inode.links == 1 || !inode.size.is_multiple_of(ENTRY_SIZE as u32))
            && !self.slots.iter().any(|slot| slot.entry.name.is_dot_or_dot_dot())
            && self
                .slots
                .chunk_by(|a, b| block_of(a) == block_of(b))
                .next()
                .is_some_and(|it| self.is_noise(it))
    }

    fn check_size(&mut self, mut inode: Inode) -> Result<()> {
        let within = inode.size / ENTRY_SIZE as u32;
        let has_entries_past = self.slots.last().is_some_and(|slot| slot.index >= within);
        if !has_entries_past && inode.size.is_multiple_of(ENTRY_SIZE as u32) {
            return Ok(());
        }
        // The size grows over all that is there, to be judged like any other entry.
        let size = self
            .slots
            .last()
            .map_or(0, |slot| slot.index + 1)
            .max(inode.size.div_ceil(ENTRY_SIZE as u32));
        let size = size.min(MAX_FILE_SIZE / ENTRY_SIZE as u32) * ENTRY_SIZE as u32;
        let fault = if has_entries_past { "leaves out entries" } else { "is no multiple of 16" };
        let message = format!("the directory's size, {}, {fault}", inode.size);
        self.findings.add(
            Code::DirectorySize.finding(message, format!("set it to {size}")).inode(self.number),
        );
        self.volume.set_size(&mut inode, size)?;
        self.volume.put_inode(self.number, &inode)
    }

    /// Of a block of noise, only entries with a live inode and an ordinary, ended name stay.
    fn check_blocks(&mut self, blocks: &[(u32, crate::base::BlockNo)]) {
        let groups = self.slots.chunk_by(|a, b| block_of(a) == block_of(b));
        let noisy: Vec<_> =
            groups.filter(|group| self.is_noise(group)).map(|group| block_of(&group[0])).collect();
        if noisy.is_empty() {
            return;
        }
        for &(_, block) in blocks.iter().filter(|(logical, _)| noisy.binary_search(logical).is_ok())
        {
            let message = format!("block {block} of the directory is garbage");
            let finding =
                Code::GarbageDirectory.finding(message, "cleared all but its believable entries");
            self.findings.add(finding.inode(self.number).block(block));
        }
        self.remove(|this, slot| {
            let Entry { inode, name } = slot.entry;
            let is_ordinary =
                name.is_well_formed() && is_text(&name) && name.as_bytes().len() < MAX_NAME;
            noisy.binary_search(&block_of(&slot)).is_ok()
                && !(is_ordinary && this.space.inode(inode).is_some())
        });
    }

    fn check_inodes(&mut self) {
        self.remove(|this, Slot { entry: Entry { inode, name }, .. }| {
            if name.is_dot_or_dot_dot() || this.space.inode(inode).is_some() {
                return false;
            }
            let (code, fault) = match this.volume.geometry.has_inode(inode) {
                true => (Code::DanglingEntry, "is free"),
                false => (Code::BadEntry, "cannot exist"),
            };
            let finding =
                code.finding(format!("the entry names inode {inode}, which {fault}"), "removed it");
            this.findings.add(finding.inode(inode).place((this.number, name)));
            this.findings.name(inode, (this.number, name));
            true
        });
    }

    fn check_names(&mut self) {
        let mut taken = HashSet::with_capacity(self.slots.len());
        let misnamed: Vec<_> = (0..self.slots.len())
            .filter(|&at| {
                !(self.slots[at].entry.name.is_well_formed()
                    && taken.insert(self.slots[at].entry.name))
            })
            .collect();
        let (mut serial, mut redundant) = (0, Vec::new());
        for at in misnamed {
            let Slot { index, entry: Entry { inode, name: old } } = self.slots[at];
            let (code, message) = match old.is_well_formed() {
                true => (Code::DuplicateName, "the directory has this name twice"),
                false => (Code::BadName, "the name is empty, or holds a slash or a NUL"),
            };
            let is_file = self.space.inode(inode).is_some_and(|it| !it.is_directory());
            let remedy = if old.trimmed().is_dot_or_dot_dot() && !is_file {
                // The hierarchy puts `.` and `..` back, should this have been the only one.
                redundant.push(index);
                "removed it".into()
            } else {
                let mut base: Vec<_> =
                    old.as_bytes().iter().map(|&it| if it == b'/' { b'_' } else { it }).collect();
                if base.is_empty() {
                    base = format!("#{inode}").into();
                }
                let name =
                    fresh_name(&base, &mut serial, |name| Ok(!taken.insert(name))).unwrap_or(old);
                self.slots[at].entry.name = name;
                self.edits.push(self.slots[at]);
                format!("renamed it to {name}")
            };
            self.findings.add(code.finding(message, remedy).inode(inode).place((self.number, old)));
        }
        if !redundant.is_empty() {
            self.remove(|_, slot| redundant.binary_search(&slot.index).is_ok());
        }
    }

    /// Writes the edits, and returns the slots as they now are.
    fn store(mut self, has_holes: bool) -> Result<Vec<Slot>> {
        for &slot in &self.edits {
            self.volume.set_slot(self.number, slot)?;
        }
        if has_holes {
            let entries: Vec<_> = self.slots.iter().map(|slot| slot.entry).collect();
            let had_room =
                attempt(self.volume, |volume| volume.rewrite_directory(self.number, &entries))?;
            if had_room {
                (0..).zip(&mut self.slots).for_each(|(index, slot)| slot.index = index);
            }
            let finding =
                Code::DirectoryHole.finding("the directory has a hole", "packed its entries");
            self.findings.add(finding.inode(self.number).if_room(had_room));
        }
        Ok(self.slots)
    }
}
