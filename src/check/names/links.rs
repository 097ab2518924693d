//! Link counts.
//!
//! Checks: that each is the number of entries that name the inode, and one that the kernel can count.
//! Given: directories that form one tree.
//! Leaves: right counts. A file with too many names is copied, and the copies take the rest.

use std::collections::BTreeMap;

use super::{Namespace, attempt, count_entries};
use crate::base::{Caution, InodeNo, Result, counted};
use crate::engine::{Volume, cautions_of};
use crate::format::{Entry, Habit, Inode, Slot};
use crate::report::{Code, Findings, Verb};

/// The directories as mended, and how many entries named each inode before.
#[derive(Default)]
pub(crate) struct Names {
    space: Namespace,
    /// By inode number, before any directory was mended.
    found: Vec<u32>,
    /// Whether some inode had fewer entries than links. A name too many elsewhere may be its own.
    is_one_short: bool,
}

impl Names {
    pub(super) fn new(space: Namespace, found: Vec<u32>) -> Self {
        Self { is_one_short: space.is_one_short(&found), space, found }
    }

    pub fn cautions(&self, volume: &Volume) -> Result<Vec<Caution>> {
        cautions_of(volume, self.space.allocated())
    }

    /// How many entries name each inode now.
    fn entry_counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.space.inodes.len()];
        count_entries(&mut counts, self.space.slots().map(|(_, slot)| slot));
        counts
    }

    /// Adjusts the counts that only our own repairs have made wrong, so that they are not reported
    /// as damage. A count that was wrong before is left for `check_link_counts`.
    pub(super) fn follow_repairs(&mut self, volume: &mut Volume) -> Result<()> {
        let was_allocated: Vec<_> = self.space.inodes.iter().map(Inode::is_allocated).collect();
        self.space = Namespace::read(volume)?;
        self.found.resize(self.space.inodes.len(), 0);
        for (index, count) in self.entry_counts().into_iter().enumerate() {
            let inode = &mut self.space.inodes[index];
            let is_new = was_allocated.get(index) != Some(&true);
            let was_right = is_new || self.found[index] == inode.links.into();
            let is_storable = (1..=volume.format.most_links.into()).contains(&count);
            if inode.is_allocated() && was_right && is_storable && count != inode.links.into() {
                inode.links = count as u16;
                volume.put_inode(InodeNo(index as u16), inode)?;
            }
        }
        Ok(())
    }

    pub fn check_link_counts(&self, volume: &mut Volume, findings: &mut Findings) -> Result<()> {
        if !volume.format.keeps_links {
            return Ok(());
        }
        let (before, most) = (findings.total(), volume.format.most_links);
        let counts = self.entry_counts();
        // The names of each inode that has too many.
        let mut crowded = BTreeMap::<_, Vec<_>>::new();
        for (directory, slot) in self.space.names() {
            if counts[slot.entry.inode.index()] > most.into() {
                crowded.entry(slot.entry.inode).or_default().push((directory, *slot));
            }
        }
        for (number, inode) in self.space.allocated() {
            let count = counts[number.index()];
            let links = count.min(most.into()) as u16;
            let is_spare_link = number == volume.format.root
                && volume.format.has_habit(Habit::SpareRootLink)
                && u32::from(inode.links) == count + 1;
            let finding = if count > most.into() {
                let surplus = crowded.get(&number).and_then(|names| names.get(most.into()..));
                let had_room = match surplus.filter(|_| !inode.is_directory()) {
                    Some(surplus) => attempt(volume, |volume| give_copies(volume, inode, surplus))?,
                    None => false,
                };
                let message = format!("it has {count} entries, and the kernel can count {most}");
                Code::TooManyLinks
                    .finding(message, (Verb::Give, "the other names a copy"))
                    .if_room(had_room)
            } else if count > 0 && links != inode.links && !is_spare_link {
                // An orphan for which there was no room keeps its count.
                let entries = counted(self.found[number.index()], "entry");
                let message = format!("it has {entries} and {}", counted(inode.links, "link"));
                let finding =
                    Code::LinkCount.finding(message, (Verb::Set, format!("the count to {links}")));
                let has_surplus = !inode.is_directory() && count > inode.links.max(1).into();
                match has_surplus && self.is_one_short {
                    true => finding.mistaking_a_file(findings.is_after_crash),
                    false => finding,
                }
            } else {
                continue;
            };
            findings.add(finding.inode(number));
            volume.update_inode(number, |inode| inode.links = links)?;
        }
        if findings.total() != before {
            self.space.lend_names(findings);
        }
        Ok(())
    }
}

/// Points these entries at copies of the file, as many at each as it can count.
fn give_copies(volume: &mut Volume, original: &Inode, names: &[(InodeNo, Slot)]) -> Result<()> {
    for names in names.chunks(volume.format.most_links.into()) {
        let mut copy = Inode { links: names.len() as u16, ..*original };
        if copy.kind().holds_blocks() {
            let mut pointers = volume.pointers(original)?;
            volume.require_blocks(pointers.len() as u64)?;
            pointers.iter_mut().try_for_each(|pointer| volume.relocate(pointer))?;
            volume.write_tree(&mut copy, &pointers);
        }
        let inode = volume.allocate_inode(&copy)?;
        for &(directory, slot) in names {
            volume.set_slot(directory, Slot { entry: Entry { inode, ..slot.entry }, ..slot })?;
        }
    }
    Ok(())
}
