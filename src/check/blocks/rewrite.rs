//! One inode that is to be written anew, and what becomes of each of its pointers.

use super::sift::Trust;
use crate::base::{InodeNo, Result};
use crate::engine::{Pointer, Volume};
use crate::format::Inode;
use crate::report::{Code, Findings, Verb};

/// What to do with a pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    /// It waits until all pointers within a size have claimed their blocks.
    Wait(Trust),
    Keep,
    /// Point it at a copy of its block.
    Copy,
    /// Leave a hole.
    Drop,
}

/// Why an inode is rewritten.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// It is sound, but shares a block. It must get its copies.
    Sound,
    /// It gets copies only if there is room to spare.
    Suspect,
}

pub(super) struct Rewrite {
    pub number: InodeNo,
    pub inode: Inode,
    pub standing: Standing,
    /// In the order of a walk: an index block comes before what it names.
    pub pointers: Vec<(Pointer, Action)>,
}

impl Rewrite {
    /// The pointers that are not dropped.
    pub fn surviving(&self) -> impl DoubleEndedIterator<Item = Pointer> {
        let surviving = self.pointers.iter().filter(|(_, action)| *action != Action::Drop);
        surviving.map(|(pointer, _)| *pointer)
    }

    /// The pointers whose blocks another pointer claimed first.
    pub fn shared(&self) -> impl Iterator<Item = Pointer> {
        let shared = self.pointers.iter().filter(|(_, action)| *action == Action::Copy);
        shared.map(|(pointer, _)| *pointer)
    }

    /// Gives each pointer a new action. What lies under a dropped one is dropped with it.
    pub fn decide(&mut self, mut choose: impl FnMut(Pointer, Action) -> Action) {
        let (mut dropped_until, shape) = (0, self.inode.shape());
        for (pointer, action) in &mut self.pointers {
            let is_under_dropped = pointer.logical < dropped_until;
            *action = if is_under_dropped { Action::Drop } else { choose(*pointer, *action) };
            if *action == Action::Drop {
                dropped_until = dropped_until.max(pointer.covers_in(shape).end);
            }
        }
    }

    /// Whether the pointer at this position is data, or leads to any.
    fn leads_to_data(&self, at: usize) -> bool {
        let end = self.pointers[at].0.covers_in(self.inode.shape()).end;
        let mut under = self.pointers[at..].iter().take_while(|(pointer, _)| pointer.logical < end);
        under.any(|(pointer, action)| pointer.depth == 0 && *action != Action::Drop)
    }

    pub fn copies_needed(&self) -> usize {
        (0..self.pointers.len())
            .filter(|&at| self.pointers[at].1 == Action::Copy && self.leads_to_data(at))
            .count()
    }

    /// A shared index block that leads to no data is not worth a copy.
    pub fn drop_empty_copies(&mut self) {
        for at in 0..self.pointers.len() {
            if self.pointers[at].1 == Action::Copy && !self.leads_to_data(at) {
                self.pointers[at].1 = Action::Drop;
            }
        }
        // This drops whatever lies under them.
        self.decide(|_, action| action);
    }

    pub fn drop_all_copies(&mut self) {
        self.decide(|_, action| if action == Action::Copy { Action::Drop } else { action });
    }

    /// Sets the size to the end of the last surviving data block, in two cases: the size is too
    /// much for its pointers, or data survives past it. Data is never cut to fit a size, and a
    /// file that only ends in a hole keeps the size that it has.
    pub fn fit_size(&mut self, findings: &mut Findings) {
        let last = self.surviving().rfind(|pointer| pointer.depth == 0);
        let size = self.inode.size;
        let (code, message) = if self.inode.outgrows_its_form() {
            (Code::BadSize, format!("its size, {size}, is more than its pointers reach"))
        } else if last.is_some_and(|last| self.inode.ends_before(last.logical)) {
            (Code::BlocksPastEnd, format!("it has data past its size, {size}"))
        } else {
            return;
        };
        let blocks = last.map_or(0, |last| last.logical + 1);
        let format = self.inode.format;
        let end = format.byte_of(blocks).min(format.largest_file.into()) as u32;
        findings.add(
            code.finding(message, (Verb::Set, format!("the size to {end}"))).inode(self.number),
        );
        self.inode.size = end;
    }

    pub fn make_copies(&mut self, volume: &mut Volume) -> Result<()> {
        for (pointer, action) in &mut self.pointers {
            if *action == Action::Copy {
                volume.relocate(pointer)?;
            }
        }
        Ok(())
    }

    /// Writes the index blocks and the inode.
    pub fn write(mut self, volume: &mut Volume) -> Result<()> {
        if self.inode.kind().holds_blocks() {
            let tree: Vec<_> = self.surviving().collect();
            volume.write_tree(&mut self.inode, &tree);
        }
        volume.put_inode(self.number, &self.inode)
    }
}
