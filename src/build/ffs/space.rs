//! Handing out the inodes and the fragments of a new FFS, by the kernel's rules of placement.
//!
//! A directory goes to a group that has few of them. A file goes to its directory's group, but a
//! large one moves on now and then, so that it does not crowd out its neighbours.

use bitvec::prelude::{BitVec, Lsb0};

use crate::ffs::FfsLayout;

pub(super) struct Space {
    per_block: u32,
    per_group: u32,
    inodes_per_group: u32,
    /// By fragment.
    pub is_free: BitVec<u8, Lsb0>,
    pub groups: Vec<Group>,
}

#[derive(Clone, Default)]
pub(super) struct Group {
    /// Inodes are handed out in order, so these are its first.
    pub used_inodes: u32,
    pub directories: u32,
    free_blocks: u32,
    /// No whole block before this fragment is free.
    next_block: u32,
    /// By length: where the runs start that are left in blocks which have been broken up.
    runs: [Vec<u32>; 8],
}

impl Space {
    pub fn new(layout: &FfsLayout) -> Self {
        let per_block = layout.fragments_per_block();
        let mut is_free = BitVec::repeat(true, layout.fragments as usize);
        for own in
            (0..layout.groups).map(|it| layout.own_part_of(it)).chain([layout.summaries.clone()])
        {
            is_free[own.start as usize..own.end as usize].fill(false);
        }
        let group = |number| {
            let extent = layout.extent_of(number);
            let blocks =
                is_free[extent.start as usize..extent.end as usize].chunks(per_block as usize);
            Group {
                free_blocks: blocks.filter(|it| it.all()).count() as u32,
                next_block: extent.start,
                ..Group::default()
            }
        };
        let mut groups: Vec<_> = (0..layout.groups).map(group).collect();
        // Inodes 0 and 1 are never files.
        groups[0].used_inodes = 2;
        let (per_group, inodes_per_group) = (layout.fragments_per_group, layout.inodes_per_group);
        let mut space = Self { per_block, per_group, inodes_per_group, is_free, groups };
        let end = layout.summaries.end;
        space.keep_run(end, end.next_multiple_of(per_block) - end);
        space
    }

    /// The groups in turn, from this one round to the one before it.
    fn round_from(&self, first: u32) -> impl Iterator<Item = u32> + use<> {
        let count = self.groups.len() as u32;
        (first..first + count).map(move |it| it % count)
    }

    /// Of the groups with at least the average of free inodes, the one with the fewest directories.
    pub fn group_for_directory(&self) -> u32 {
        let used: u32 = self.groups.iter().map(|it| it.used_inodes).sum();
        let roomy = (0..)
            .zip(&self.groups)
            .filter(|(_, it)| it.used_inodes <= used / self.groups.len() as u32);
        roomy.min_by_key(|(_, it)| it.directories).map_or(0, |(number, _)| number)
    }

    /// The first group after this one with at least the average of free blocks.
    pub fn group_to_go_on_in(&self, last: u32) -> u32 {
        let average =
            self.groups.iter().map(|it| it.free_blocks).sum::<u32>() / self.groups.len() as u32;
        self.round_from(last + 1)
            .find(|&it| self.groups[it as usize].free_blocks >= average)
            .unwrap_or(last)
    }

    pub fn take_inode(&mut self, near: u32, is_directory: bool) -> Option<u32> {
        let number = self
            .round_from(near)
            .find(|&it| self.groups[it as usize].used_inodes < self.inodes_per_group)?;
        let group = &mut self.groups[number as usize];
        group.used_inodes += 1;
        group.directories += u32::from(is_directory);
        Some(number * self.inodes_per_group + group.used_inodes - 1)
    }

    /// The first of so many fragments in one block, in this group or the next that has room.
    pub fn take(&mut self, near: u32, fragments: u32) -> Option<u32> {
        let (start, len) =
            self.round_from(near).find_map(|number| self.run_in(number, fragments))?;
        self.is_free[start as usize..][..fragments as usize].fill(false);
        self.keep_run(start + fragments, len - fragments);
        Some(start)
    }

    /// Takes the shortest run of a group that is long enough, or else its next whole block.
    fn run_in(&mut self, number: u32, fragments: u32) -> Option<(u32, u32)> {
        let group = &mut self.groups[number as usize];
        if let Some(run) =
            (fragments..self.per_block).find_map(|len| Some((group.runs[len as usize].pop()?, len)))
        {
            return Some(run);
        }
        group.free_blocks = group.free_blocks.checked_sub(1)?;
        while !self.is_free[group.next_block as usize..][..self.per_block as usize].all() {
            group.next_block += self.per_block;
        }
        group.next_block += self.per_block;
        Some((group.next_block - self.per_block, self.per_block))
    }

    fn keep_run(&mut self, start: u32, len: u32) {
        if len > 0 {
            self.groups[(start / self.per_group) as usize].runs[len as usize].push(start);
        }
    }
}
