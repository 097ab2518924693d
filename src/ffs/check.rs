//! Checking an FFS. Nothing is mended, so each pass copes with what the last has found.
//!
//! Checks here: each inode's type, size and addresses, and that no fragment is claimed twice. Then
//! `groups` holds the bitmaps against those claims, and `names` the directories.

use std::collections::BTreeMap;

use super::index::ALL_BLOCKS;
use super::{Ffs, Node, ROOT, SECTOR, SUPERBLOCK_AT};
use crate::base::{BlockNo, ErrorKind, FileNo, NumberSet, Result, counted};
use crate::format::Kind;
use crate::report::{Address, Code, Counts, Findings, Report, UnitUse};

const MOST_INODES: usize = 1 << 20;
/// Addresses that lead nowhere, or to what another has, in all inodes together.
const MOST_BAD_ADDRESSES: usize = 1 << 23;

/// What is kept of an inode in use.
pub(super) struct Live {
    pub kind: Kind,
    pub links: u16,
    /// How many entries name it.
    pub entries: u32,
    /// The directory of the first, `.` and `..` aside.
    pub parent: Option<u32>,
}

/// One check under way.
pub(super) struct Audit<'a> {
    pub fs: &'a Ffs,
    pub uses: Vec<UnitUse>,
    pub live: BTreeMap<u32, Live>,
    /// The blocks of each directory that are its alone.
    pub directory_blocks: BTreeMap<u32, Vec<Address>>,
    pub counts: Counts,
    pub findings: Findings,
    /// Whether the disk is held to all that the fsck of 4.3BSD insists on.
    pub is_of_43bsd: bool,
    bad_addresses: usize,
}

impl Ffs {
    pub(super) fn audit(&self) -> Result<Report> {
        let mut audit = Audit::of_space(self)?;
        audit.check_unread()?;
        audit.check_names()?;
        audit.findings.close_stage();
        let problems = audit.findings.problems(0);
        Ok(Report { problems, counts: audit.counts, cautions: Vec::new(), warnings: Vec::new() })
    }
}

impl<'a> Audit<'a> {
    /// Runs the passes that account for each fragment.
    pub fn of_space(fs: &'a Ffs) -> Result<Self> {
        let mut audit = Self {
            fs,
            uses: fs.fixed_uses(),
            live: BTreeMap::new(),
            directory_blocks: BTreeMap::new(),
            counts: Counts::default(),
            findings: Findings::new(FileNo(ROOT)),
            is_of_43bsd: fs.layout.is_of_43bsd(&fs.header_of(0)?),
            bad_addresses: 0,
        };
        fs.scan_nodes(|number, node| audit.check_node(number, &node))?;
        if let at = fs.layout.superblock_at
            && at != SUPERBLOCK_AT
        {
            let message = format!("the first superblock is lost; using the spare at byte {at}");
            audit.findings.add(Code::LostSuperblock.unmended(message));
        }
        if audit.is_of_43bsd {
            audit.check_last_spare()?;
        }
        audit.check_groups()?;
        audit.name_users_of_disputed()?;
        audit.check_missing();
        Ok(audit)
    }

    /// Notes a problem with an inode.
    pub fn note(&mut self, code: Code, number: u32, message: impl Into<String>) {
        self.findings.add(code.unmended(message).inode(FileNo(number)));
    }

    /// Notes a problem with one of an inode's fragments.
    fn note_unit(&mut self, code: Code, number: u32, unit: u32, why: &str) {
        let finding = code.unmended(format!("block {unit} {why}"));
        self.findings.add(finding.inode(FileNo(number)).block(BlockNo(unit)));
    }

    fn check_node(&mut self, number: u32, node: &Node) -> Result<()> {
        let Some(kind) = node.kind() else {
            if node.mode != 0 {
                let message = format!("its mode, {:06o}, has no known type", node.mode);
                self.note(Code::BadMode, number, message);
            } else if node.addresses.iter().any(|&it| it != 0) {
                self.note(Code::GarbageInode, number, "the inode is free, but has addresses");
            } else if node.size != 0 && self.is_of_43bsd {
                self.note(Code::GarbageInode, number, "the inode is free, but has a size");
            }
            return Ok(());
        };
        if self.live.len() >= MOST_INODES {
            let why = format!("over the limit of {MOST_INODES} inodes in use");
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        // Inode 1 holds the bad blocks, and is no file.
        if number >= ROOT {
            self.live.insert(number, Live { kind, links: node.links, entries: 0, parent: None });
            self.counts.add_file(kind);
        }
        if node.size > self.fs.shape.reach() {
            let message = format!("its size, {}, is more than a file can have", node.size);
            self.note(Code::BadSize, number, message);
        }
        self.claim_blocks(number, node)
    }

    fn claim_blocks(&mut self, number: u32, node: &Node) -> Result<()> {
        let fs = self.fs;
        let mut faults = BTreeMap::<Code, (u32, &str)>::new();
        let mut units = 0u64;
        // Inode 1 holds bad blocks, and so does an empty file that badsect(8) has made.
        let holds_bad_blocks = number < ROOT
            || node.size == 0 && node.addresses[1..] == [0; 14] && !node.is_directory();
        fs.walk(node, ALL_BLOCKS, |mut address| {
            if holds_bad_blocks && number >= ROOT {
                address.units = 1;
            }
            units += u64::from(address.units);
            let is_own = fs.is_data(address) && self.claim(address, node);
            let is_past_end = address.depth == 0 && fs.stretch_of(node, address).is_empty();
            let fault = if !fs.is_data(address) {
                Some((Code::BadPointer, "is out of range"))
            } else if is_past_end && !holds_bad_blocks {
                Some((Code::BlocksPastEnd, "lies past its size"))
            } else {
                fs.is_cut_off(node, address)
                    .then_some((Code::CutOff, "is past the end of the image"))
            };
            if let Some((code, why)) = fault {
                faults.entry(code).or_insert((address.unit, why));
            }
            if is_own && address.depth == 0 && node.is_directory() {
                self.directory_blocks.entry(number).or_default().push(address);
            }
            self.bad_addresses += usize::from(!is_own);
            if self.bad_addresses > MOST_BAD_ADDRESSES {
                let why = format!(
                    "too tangled to check: over the limit of {MOST_BAD_ADDRESSES} bad pointers"
                );
                return Err(ErrorKind::LimitExceeded(why).into());
            }
            Ok(is_own)
        })?;
        let sectors = units * fs.fragment_size() / SECTOR;
        if sectors != node.sectors.into() && faults.is_empty() && !holds_bad_blocks {
            let message = format!("it holds {sectors} sectors, and says {}", node.sectors);
            self.note(Code::BadSummary, number, message);
        }
        for (code, (unit, why)) in faults {
            self.note_unit(code, number, unit, why);
        }
        Ok(())
    }

    /// Returns whether nothing else had any of it.
    fn claim(&mut self, address: Address, node: &Node) -> bool {
        let used_as = match address.depth {
            0 if node.is_directory() => UnitUse::Directory,
            0 => UnitUse::File,
            _ => UnitUse::Index,
        };
        let uses = &mut self.uses[address.unit as usize..][..address.units as usize];
        let is_new = uses.iter().all(|&it| it == UnitUse::Missing);
        uses.iter_mut().for_each(|it| *it = it.and(used_as));
        self.counts.used_blocks = self.counts.used_blocks.saturating_add(address.units);
        is_new
    }

    /// Notes that a bitmap has this fragment as free.
    pub fn list_as_free(&mut self, unit: u32) {
        self.counts.free_blocks += 1;
        let found = &mut self.uses[unit as usize];
        if found.is_fixed() {
            let message = format!("block {unit} is the filesystem's own, and free");
            self.findings.add(Code::UsedAndFree.unmended(message).block(BlockNo(unit)));
        } else {
            *found = found.and(UnitUse::Free);
        }
    }

    /// Which files have a disputed fragment is known only once all have claimed theirs.
    fn name_users_of_disputed(&mut self) -> Result<()> {
        if !self.uses.iter().any(|it| matches!(it, UnitUse::Shared | UnitUse::UsedAndFree)) {
            return Ok(());
        }
        let mut faults = BTreeMap::new();
        self.fs.scan_addresses(|number, address| {
            for unit in address.unit..address.unit + address.units {
                let (code, why) = match self.uses[unit as usize] {
                    UnitUse::Shared => (Code::SharedBlock, "is claimed twice"),
                    UnitUse::UsedAndFree => (Code::UsedAndFree, "is both used and free"),
                    _ => continue,
                };
                faults.entry((number, code)).or_insert((unit, why));
            }
        })?;
        for ((number, code), (unit, why)) in faults {
            self.note_unit(code, number, unit, why);
        }
        Ok(())
    }

    fn check_missing(&mut self) {
        let mut missing = (0..).zip(&self.uses).filter(|(_, it)| **it == UnitUse::Missing);
        if let Some((first, _)) = missing.next() {
            let count = counted(1 + missing.count(), "block");
            let message = format!("{count} missing: neither used nor free");
            self.findings.add(Code::MissingBlocks.unmended(message).block(BlockNo(first)));
        }
    }

    /// Names what lies in the sectors that the drive never gave.
    fn check_unread(&mut self) -> Result<()> {
        let (fs, code) = (self.fs, Code::UnreadSector);
        let unread = fs.provenance.unread_blocks(&fs.disk, fs.layout.fragments);
        if unread.len() == 0 {
            return Ok(());
        }
        for unit in unread.blocks().filter(|it| self.uses[it.index()].is_fixed()) {
            self.findings
                .add(code.misread(format!("block {unit}, the filesystem's own,")).block(unit));
        }
        let mut hits = BTreeMap::<u32, Vec<BlockNo>>::new();
        let mut note = |number, unit| {
            if unread.contains(unit) {
                hits.entry(number).or_default().push(unit);
            }
        };
        self.live.keys().for_each(|&number| note(number, fs.unit_of_inode(number)));
        // Each fragment counts for two files at most, so that sharing cannot multiply the list.
        let (mut once, mut twice) = (NumberSet::default(), NumberSet::default());
        fs.scan_addresses(|number, address| {
            let units = (address.unit..address.unit + address.units).map(BlockNo);
            units.filter(|&it| once.insert(it) || twice.insert(it)).for_each(|it| note(number, it));
        })?;
        for (number, units) in hits {
            self.findings.add_misread(code, FileNo(number), &units);
        }
        Ok(())
    }
}
