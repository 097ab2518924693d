//! Each directory on its own.
//!
//! Checks: that it is a directory at all; its size and holes; blocks of noise; that each entry
//! names a live inode; that each name can be looked up, and comes once.
//! Given: a root, and inodes that each have a sound tree of their own.
//! Leaves: directories in which each entry but `.` and `..`, which are the hierarchy's business,
//! gives an allocated inode a usable name. A bad name is changed, and never costs a file its entry.

use std::collections::HashSet;

use super::noise::EntryJudge;
use super::{Namespace, attempt, block_of, by_block, count_entries};
use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{BlockNo, InodeNo, Result};
use crate::engine::{Volume, require_few_entries};
use crate::format::{Entry, FileType, Format, Inode, Name, Slot};
use crate::report::{Code, Findings, Verb};

/// Fills in the directories of `space`. Returns how many entries named each inode beforehand.
pub(super) fn check(
    volume: &mut Volume,
    space: &mut Namespace,
    findings: &mut Findings,
) -> Result<Vec<u32>> {
    let mut found = vec![0; space.inodes.len()];
    let (format, mut entries) = (volume.format, 0);
    for (number, inode) in space.directory_inodes() {
        let mut size = inode.size;
        if format.counts_entries_past_end {
            size = MAX_FILE_SIZE.min(inode.blocks() * format.block_size());
        } else {
            // A size that cuts through an entry is rounded up below, so that entry counts.
            size = size.next_multiple_of(format.directory_step());
        }
        let (mut slots, mapping) =
            volume.read_slots(&Inode { size, ..inode }, |_| Ok(()), Entry::is_used)?;
        entries += slots.len();
        require_few_entries(entries)?;
        if !format.compares_padding {
            for slot in &mut slots {
                slot.entry.name = slot.entry.name.trimmed();
            }
        }
        let has_holes = (mapping.blocks().count() as u32) < inode.blocks();
        let judge = EntryJudge { geometry: volume.geometry, space };
        if judge.is_really_a_file(number, &inode, &slots) {
            let finding = Code::BadMode
                .finding("marked as a directory, it holds none", (Verb::Make, "it a file"));
            findings.add(finding.inode(number));
            space.inodes[number.index()] = inode.with_type(FileType::File);
            volume.put_inode(number, &space.inodes[number.index()])?;
            continue;
        }
        let mut directory = Directory { volume, space, findings, number, slots, edits: Vec::new() };
        directory.check_size(inode)?;
        count_entries(&mut found, &directory.slots);
        directory.check_records(&mapping.broken_records)?;
        directory.check_noise(mapping.blocks());
        directory.check_inodes();
        directory.check_name_ends(&mapping.unended_names);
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
    format: &Format,
    serial: &mut u32,
    mut is_taken: impl FnMut(Name) -> Result<bool>,
) -> Result<Name> {
    let mut name = format.cut_name(base);
    while name.is_dot_or_dot_dot() || is_taken(name)? {
        *serial += 1;
        let suffix = format!("~{serial}");
        let stem = &base[..base.len().min(format.longest_name() - suffix.len())];
        name = Name::cut(&[stem, suffix.as_bytes()].concat());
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
    /// The slots that are yet to be written.
    edits: Vec<Slot>,
}

/// What to make a good name from: the bad one without its slashes, or else the inode's number.
fn base_for_renaming(entry: Entry) -> Vec<u8> {
    match entry.name.as_bytes() {
        [] => format!("#{}", entry.inode).into(),
        name => name.iter().map(|&byte| if byte == b'/' { b'_' } else { byte }).collect(),
    }
}

impl Directory<'_> {
    /// Removes the slots that `is_doomed` picks.
    fn remove(&mut self, mut is_doomed: impl FnMut(&mut Self, Slot) -> bool) {
        let mut slots = std::mem::take(&mut self.slots);
        slots.retain(|&slot| {
            let is_doomed = is_doomed(self, slot);
            if is_doomed {
                self.edits.push(Slot { entry: Entry::UNUSED, ..slot });
            }
            !is_doomed
        });
        self.slots = slots;
    }

    /// Rounds the size up to whole entries, and grows it over any that lie past it in the last
    /// block. Those are then judged like the others.
    fn check_size(&mut self, mut inode: Inode) -> Result<()> {
        let (step, largest) =
            (self.volume.format.directory_step(), self.volume.format.largest_file);
        let steps_used = self.slots.last().map_or(0, |slot| slot.offset / step + 1);
        let fault = if steps_used > inode.size / step {
            "leaves out entries".into()
        } else if !inode.size.is_multiple_of(step) {
            format!("is no multiple of {step}")
        } else {
            return Ok(());
        };
        let size = steps_used.max(inode.size.div_ceil(step)).min(largest / step) * step;
        let message = format!("the directory's size, {}, {fault}", inode.size);
        let finding = Code::DirectorySize.finding(message, (Verb::Set, format!("it to {size}")));
        self.findings.add(finding.inode(self.number));
        self.volume.set_size(&mut inode, size)?;
        self.volume.put_inode(self.number, &inode)
    }

    /// Gives up what follows an impossible record in each of these blocks.
    fn check_records(&mut self, broken: &[(BlockNo, &str)]) -> Result<()> {
        for &(block, why) in broken {
            let finding = Code::GarbageDirectory.finding(
                format!("in block {block}, {why}"),
                (Verb::Clear, "the entries from there on"),
            );
            self.findings.add(finding.inode(self.number).block(block));
            self.volume.mend_records(self.number, block)?;
        }
        Ok(())
    }

    /// Clears each block of noise, but for its believable entries. `blocks` are the directory's,
    /// each with its logical number.
    fn check_noise(&mut self, blocks: impl Iterator<Item = (u32, BlockNo)>) {
        let judge = EntryJudge { geometry: self.volume.geometry, space: self.space };
        let format = self.volume.format;
        let noisy: Vec<_> = by_block(&self.slots, format)
            .filter(|slots| judge.is_noise(slots))
            .map(|slots| block_of(&slots[0], format))
            .collect();
        if noisy.is_empty() {
            return;
        }
        let is_noisy = |logical: u32| noisy.binary_search(&logical).is_ok();
        for (_, block) in blocks.filter(|&(logical, _)| is_noisy(logical)) {
            let message = format!("block {block} of the directory is garbage");
            let finding = Code::GarbageDirectory
                .finding(message, (Verb::Clear, "all but its believable entries"));
            self.findings.add(finding.inode(self.number).block(block));
        }
        self.remove(|_, slot| {
            is_noisy(block_of(&slot, format)) && !judge.is_believable(slot.entry)
        });
    }

    /// Removes the entries that name no allocated inode.
    fn check_inodes(&mut self) {
        self.remove(|this, slot| {
            let Entry { inode, name } = slot.entry;
            this.volume.put_off_inode(inode);
            if name.is_dot_or_dot_dot() || this.space.inode(inode).is_some() {
                return false;
            }
            let (code, fault) = match this.volume.geometry.has_inode(inode) {
                true => (Code::DanglingEntry, "is free"),
                false => (Code::BadEntry, "cannot exist"),
            };
            let message = format!("the entry names inode {inode}, which {fault}");
            let place = (this.number, name);
            this.findings
                .add(code.finding(message, (Verb::Remove, "it")).inode(inode).place(place));
            this.findings.name(inode, place);
            true
        });
    }

    /// Writes each record at these offsets again, which puts a NUL after its name.
    fn check_name_ends(&mut self, unended: &[u32]) {
        for &slot in self.slots.iter().filter(|it| unended.binary_search(&it.offset).is_ok()) {
            let Entry { inode, name } = slot.entry;
            let finding = Code::BadName.finding("no NUL ends the name", (Verb::Give, "it one"));
            self.findings.add(finding.inode(inode).place((self.number, name)));
            self.edits.push(slot);
        }
    }

    /// Renames each entry whose name is malformed, or repeats an earlier one.
    fn check_names(&mut self) {
        // The good names are gathered first, so that no new name takes one of them.
        let mut taken = HashSet::with_capacity(self.slots.len());
        let mut misnamed = Vec::new();
        for (at, slot) in self.slots.iter().enumerate() {
            let is_good = slot.entry.name.is_well_formed() && taken.insert(slot.entry.name);
            if !is_good {
                misnamed.push(at);
            }
        }
        let mut serial = 0;
        let mut surplus_dots = Vec::new();
        for at in misnamed {
            let Slot { offset, entry } = self.slots[at];
            let Entry { inode, name: old } = entry;
            let (code, message) = match old.is_well_formed() {
                true => (Code::DuplicateName, "the directory has this name twice"),
                false => (Code::BadName, "the name is empty, or holds a slash or a NUL"),
            };
            let is_file = self.space.inode(inode).is_some_and(|it| !it.is_directory());
            let remedy = if old.trimmed().is_dot_or_dot_dot() && !is_file {
                // The hierarchy puts `.` and `..` back, should this have been the only one.
                surplus_dots.push(offset);
                (Verb::Remove, "it".into())
            } else {
                let is_taken = |name| Ok(!taken.insert(name));
                let name = fresh_name(
                    &base_for_renaming(entry),
                    self.volume.format,
                    &mut serial,
                    is_taken,
                )
                .unwrap_or(old);
                self.slots[at].entry.name = name;
                self.edits.push(self.slots[at]);
                (Verb::Rename, format!("it to {name}"))
            };
            self.findings.add(code.finding(message, remedy).inode(inode).place((self.number, old)));
        }
        if !surplus_dots.is_empty() {
            self.remove(|_, slot| surplus_dots.binary_search(&slot.offset).is_ok());
        }
    }

    /// Writes the edits, packs a directory that has holes, and returns the slots as they now are.
    fn store(mut self, has_holes: bool) -> Result<Vec<Slot>> {
        let mut do_all_fit = true;
        for &slot in &self.edits {
            do_all_fit &= self.volume.set_slot(self.number, slot)?;
        }
        // A new name that is too long for its record moves all the others too.
        if do_all_fit && !has_holes {
            return Ok(self.slots);
        }
        let entries: Vec<_> = self.slots.iter().map(|slot| slot.entry).collect();
        let had_room =
            attempt(self.volume, |volume| volume.rewrite_directory(self.number, &entries))?;
        if had_room || !do_all_fit {
            self.slots = self.volume.used_slots(&self.volume.inode(self.number)?)?;
        }
        if has_holes {
            let finding = Code::DirectoryHole
                .finding("the directory has a hole", (Verb::Pack, "its entries"));
            self.findings.add(finding.inode(self.number).if_room(had_room));
        }
        Ok(self.slots)
    }
}
