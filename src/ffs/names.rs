//! The directories of an FFS, and the tree that they form.
//!
//! Checks: each directory's size and entries; `.` and `..`; that the root reaches every inode in
//! use; and link counts.
//! Given: the inodes in use, and the blocks that each directory has to itself.
//! Leaves: a name for each inode that has one.

use std::collections::{BTreeMap, HashSet};

use super::check::Audit;
use super::{ROOT, SECTOR};
use crate::base::{BlockNo, ErrorKind, FileNo, Result, counted};
use crate::format::{Kind, Record};
use crate::report::{Address, Code, WidePlace};

/// The bytes of names that one check holds, each with what it costs to keep.
const NAME_BUDGET: usize = 192 << 20;
const NAME_COST: usize = 48;

/// What a directory says of itself.
#[derive(Default)]
struct Dots {
    dot: Option<u32>,
    dot_dot: Option<u32>,
}

#[derive(Default)]
struct Reading {
    dots: BTreeMap<u32, Dots>,
    name_bytes: usize,
    /// The directories whose sizes are not whole sectors, with those sizes.
    odd_sizes: Vec<(u32, u64)>,
    /// Whether such a size ends with the directory's last name, as it does in 4.2BSD.
    is_of_42bsd: bool,
}

impl Audit<'_> {
    pub fn check_names(&mut self) -> Result<()> {
        if !self.is_directory(ROOT) {
            self.note(Code::LostRoot, ROOT, "the root directory is lost");
        }
        let mut reading = Reading::default();
        let directories: Vec<_> =
            self.live.keys().copied().filter(|&it| self.is_directory(it)).collect();
        for &number in &directories {
            let blocks = self.directory_blocks.remove(&number).unwrap_or_default();
            self.read_directory(number, &blocks, &mut reading)?;
        }
        for &(number, size) in
            reading.odd_sizes.iter().filter(|it| !reading.is_of_42bsd || it.1 % 4 != 0)
        {
            self.note(
                Code::DirectorySize,
                number,
                format!("the directory's size, {size}, is no multiple of {SECTOR}"),
            );
        }
        for (&number, dots) in &reading.dots {
            let parent = if number == ROOT { Some(ROOT) } else { self.parent_of(number) };
            self.check_dot(Code::BadDot, number, ".", dots.dot, Some(number));
            self.check_dot(Code::BadDotDot, number, "..", dots.dot_dot, parent);
        }
        self.check_rings(&directories);
        self.check_links();
        Ok(())
    }

    fn is_directory(&self, number: u32) -> bool {
        self.live.get(&number).is_some_and(|it| it.kind == Kind::Directory)
    }

    fn parent_of(&self, number: u32) -> Option<u32> {
        self.live.get(&number)?.parent
    }

    fn read_directory(
        &mut self,
        number: u32,
        blocks: &[Address],
        reading: &mut Reading,
    ) -> Result<()> {
        let fs = self.fs;
        let node = fs.node(number)?;
        if (blocks.len() as u64) < node.size.div_ceil(fs.block_size()) {
            self.note(Code::DirectoryHole, number, "the directory lacks a block of its own");
        }
        reading.dots.entry(number).or_default();
        let (mut names, mut end_of_names) = (HashSet::new(), 0);
        for &block in blocks {
            let fault = fs.entries_in(&node, block, |record| {
                let end = record.offset + fs.layout.nodes.records().size_for(record.name.len());
                end_of_names = block.logical * fs.block_size() + end as u64;
                self.check_entry(number, record, &mut names, reading)
            })?;
            if let Some(why) = fault {
                let finding =
                    Code::GarbageDirectory.unmended(format!("in block {}, {why}", block.unit));
                self.findings.add(finding.inode(FileNo(number)).block(BlockNo(block.unit)));
            }
        }
        if !node.size.is_multiple_of(SECTOR) {
            reading.odd_sizes.push((number, node.size));
            reading.is_of_42bsd |= node.size == end_of_names && !fs.layout.nodes.is_44bsd;
        }
        Ok(())
    }

    fn check_entry(
        &mut self,
        directory: u32,
        Record { inode, name, has_nul, .. }: Record<'_>,
        names: &mut HashSet<Box<[u8]>>,
        reading: &mut Reading,
    ) -> Result<()> {
        reading.name_bytes += NAME_COST + name.len();
        if reading.name_bytes > NAME_BUDGET {
            return Err(ErrorKind::LimitExceeded(format!(
                "over the limit of {} MiB for the names in one check",
                NAME_BUDGET >> 20
            ))
            .into());
        }
        let place = || WidePlace(FileNo(directory), name.into());
        let mut complain = |code: Code, message: String| {
            self.findings.add(code.unmended(message).inode(FileNo(inode)).place(place()));
        };
        if name.is_empty() || name.contains(&b'/') {
            complain(Code::BadName, "the name is empty, or holds a slash".into());
        } else if self.is_of_43bsd && !(has_nul && name.is_ascii()) {
            complain(
                Code::BadName,
                "the name lacks its NUL or has a byte above 127, which 4.3BSD cannot bear".into(),
            );
        } else if !names.insert(name.into()) {
            complain(Code::DuplicateName, "the directory has this name twice".into());
        }
        let is_dots = matches!(name, b"." | b"..");
        match self.live.get_mut(&inode) {
            None if is_dots => {}
            None if inode > self.fs.layout.inodes() => complain(
                Code::BadEntry,
                format!("the entry names inode {inode}, which cannot exist"),
            ),
            None => complain(
                Code::DanglingEntry,
                format!("the entry names inode {inode}, which is free"),
            ),
            Some(live) => {
                live.entries += 1;
                if !is_dots
                    && live.kind == Kind::Directory
                    && (live.parent.is_some() || inode == ROOT)
                {
                    complain(
                        Code::ExtraDirectoryLink,
                        format!("a second name of directory {inode}"),
                    );
                } else if !is_dots && live.parent.is_none() {
                    live.parent = Some(directory);
                    self.findings.name(FileNo(inode), place());
                }
            }
        }
        let dots = reading.dots.entry(directory).or_default();
        match name {
            b"." => dots.dot = dots.dot.or(Some(inode)),
            b".." => dots.dot_dot = dots.dot_dot.or(Some(inode)),
            _ => {}
        }
        Ok(())
    }

    fn check_dot(
        &mut self,
        code: Code,
        directory: u32,
        name: &str,
        found: Option<u32>,
        right: Option<u32>,
    ) {
        let Some(right) = right.filter(|&right| found != Some(right)) else { return };
        let message = match found {
            Some(found) => format!("'{name}' names inode {found}, not {right}"),
            None => format!("'{name}' is missing"),
        };
        self.note(code, directory, message);
    }

    fn check_rings(&mut self, directories: &[u32]) {
        let mut visited_from = BTreeMap::new();
        for &start in directories {
            let mut at = Some(start);
            while let Some(number) = at.filter(|it| !visited_from.contains_key(it)) {
                visited_from.insert(number, start);
                at = self.parent_of(number);
            }
            if let Some(number) = at.filter(|it| visited_from[it] == start) {
                self.note(
                    Code::DirectoryCycle,
                    number,
                    "the directory is in a ring that the root does not reach",
                );
            }
        }
    }

    fn check_links(&mut self) {
        let live = std::mem::take(&mut self.live);
        for (&number, it) in &live {
            if it.parent.is_none() && number != ROOT {
                let what = if it.kind == Kind::Directory { "directory" } else { "file" };
                self.note(Code::Orphan, number, format!("the {what} has no name"));
            } else if it.entries != u32::from(it.links) {
                let message = format!(
                    "it has {} and {}",
                    counted(it.entries, "entry"),
                    counted(it.links, "link")
                );
                self.note(Code::LinkCount, number, message);
            }
        }
        self.live = live;
    }
}
