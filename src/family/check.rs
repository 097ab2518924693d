//! Verifying a descendant. Nothing is mended, so each pass copes with what the last has found.
//!
//! Checks here: each inode's type, size and addresses, and that no unit is claimed twice. Then
//! `chain` or `bitmaps` holds the free space against those claims, and `names` the directories.

use std::collections::{BTreeMap, HashMap};

use super::files::{is_device, kind_of};
use super::index::ALL_BLOCKS;
use super::{Address, Descendant, UnitUse};
use crate::base::limits::MAX_PATH;
use crate::base::{BlockNo, ErrorKind, InodeNo, Result, counted};
use crate::files::{FileNo, Kind};
use crate::find::later::{Format, Node, ROOT, SECTOR, ffs};
use crate::report::{Code, Counts, Problem, Report};

/// Further problems of one code are only counted.
const NOTED_PER_CODE: usize = 10_000;
const MOST_INODES: usize = 1 << 20;
/// Addresses that lead nowhere, or to what another has, in all inodes together.
const MOST_BAD_ADDRESSES: usize = 1 << 23;
const PATH_BUDGET: usize = 32 << 20;

/// What is kept of an inode in use.
pub(super) struct Live {
    pub kind: Kind,
    pub links: u16,
    /// How many entries name it.
    pub entries: u32,
    /// The directory and the name of one of them.
    pub place: Option<(u32, Box<[u8]>)>,
}

/// One check under way.
pub(super) struct Audit<'a> {
    pub fs: &'a Descendant,
    pub uses: Vec<UnitUse>,
    pub live: BTreeMap<u32, Live>,
    /// The blocks of each directory that are its alone.
    pub directory_blocks: BTreeMap<u32, Vec<Address>>,
    pub counts: Counts,
    problems: Vec<Problem>,
    tally: HashMap<Code, usize>,
    bad_addresses: usize,
}

impl Descendant {
    /// Checks the filesystem. No problem has a remedy, and the counts are in the format's own
    /// units.
    pub fn check(&self) -> Result<Report> {
        let mut audit = Audit::of_space(self)?;
        audit.check_names().map_err(|error| error.at(&self.label))?;
        Ok(audit.into_report())
    }
}

impl<'a> Audit<'a> {
    /// Runs the passes that account for each unit.
    pub fn of_space(fs: &'a Descendant) -> Result<Self> {
        let mut audit = Self {
            fs,
            uses: fs.fixed_uses(),
            live: BTreeMap::new(),
            directory_blocks: BTreeMap::new(),
            counts: Counts::default(),
            problems: Vec::new(),
            tally: HashMap::new(),
            bad_addresses: 0,
        };
        audit.check_space().map_err(|error| error.at(&fs.label))?;
        Ok(audit)
    }

    fn check_space(&mut self) -> Result<()> {
        let fs = self.fs;
        fs.scan_nodes(|number, node| self.check_node(number, &node))?;
        let is_complete = match &fs.format {
            Format::V7(format) if format.is_guessed => {
                self.note(
                    Code::LostSuperblock,
                    None,
                    Some(1),
                    "the superblock is lost; its sizes are guessed",
                );
                false
            }
            Format::V7(format) => self.check_chain(format)?,
            Format::Ffs(format) => {
                if format.superblock_at != ffs::SUPERBLOCK_AT {
                    let message = format!(
                        "the first superblock is lost; using the spare at byte {}",
                        format.superblock_at
                    );
                    self.note(Code::LostSuperblock, None, None, message);
                }
                self.check_groups(format).map(|()| true)?
            }
        };
        self.name_users_of_disputed()?;
        let missing = self.uses.iter().filter(|&&it| it == UnitUse::Missing).count();
        if !is_complete {
            self.counts.free_blocks += missing as u32;
            self.uses
                .iter_mut()
                .filter(|it| **it == UnitUse::Missing)
                .for_each(|it| *it = UnitUse::Free);
        } else if let Some(first) = self.uses.iter().position(|&it| it == UnitUse::Missing) {
            let message = format!("{} missing: neither used nor free", counted(missing, "block"));
            self.note(Code::MissingBlocks, None, Some(first as u32), message);
        }
        Ok(())
    }

    pub fn note(
        &mut self,
        code: Code,
        inode: Option<u32>,
        unit: Option<u32>,
        message: impl Into<String>,
    ) -> Option<&mut Problem> {
        let count = self.tally.entry(code).or_default();
        *count += 1;
        if *count > NOTED_PER_CODE {
            return None;
        }
        let mut problem = Problem::new(code, message.into());
        problem.file = inode.map(FileNo);
        problem.inode = inode.and_then(|it| it.try_into().ok()).map(InodeNo);
        problem.block = unit.map(BlockNo);
        self.problems.push(problem);
        self.problems.last_mut()
    }

    fn check_node(&mut self, number: u32, node: &Node) -> Result<()> {
        let Some(kind) = kind_of(node) else {
            if node.mode != 0 {
                self.note(
                    Code::BadMode,
                    Some(number),
                    None,
                    format!("its mode, {:06o}, has no known type", node.mode),
                );
            } else if node.addresses.iter().any(|&it| it != 0) {
                self.note(
                    Code::GarbageInode,
                    Some(number),
                    None,
                    "the inode is free, but has addresses",
                );
            }
            return Ok(());
        };
        if self.live.len() >= MOST_INODES {
            return Err(ErrorKind::LimitExceeded(format!(
                "over the limit of {MOST_INODES} inodes in use"
            ))
            .into());
        }
        // Inode 1 holds the bad blocks, and is no file.
        if number >= ROOT {
            self.live.insert(number, Live { kind, links: node.links, entries: 0, place: None });
            *match kind {
                Kind::Directory => &mut self.counts.directories,
                kind if is_device(kind) => &mut self.counts.devices,
                _ => &mut self.counts.files,
            } += 1;
        }
        if node.size > self.fs.shape.reach().min(self.fs.format.largest_size()) {
            self.note(
                Code::BadSize,
                Some(number),
                None,
                format!("its size, {}, is more than a file can have", node.size),
            );
        }
        self.claim_blocks(number, node)
    }

    fn claim_blocks(&mut self, number: u32, node: &Node) -> Result<()> {
        let fs = self.fs;
        let mut faults = BTreeMap::<Code, (u32, &str)>::new();
        let mut units = 0u64;
        fs.walk(node, &ALL_BLOCKS, &mut |address| {
            units += u64::from(address.units);
            let is_own = fs.is_data(address) && self.claim(address, node);
            let fault = if !fs.is_data(address) {
                Some((Code::BadPointer, "is out of range"))
            } else if address.depth == 0
                && number >= ROOT
                && fs.stretch_of(node, address).is_empty()
            {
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
        let sectors = units * fs.format.unit() / SECTOR;
        if let Some(stated) =
            node.sectors.filter(|&it| u64::from(it) != sectors && faults.is_empty())
        {
            self.note(
                Code::BadSummary,
                Some(number),
                None,
                format!("it holds {sectors} sectors, and says {stated}"),
            );
        }
        for (code, (unit, why)) in faults {
            self.note(code, Some(number), Some(unit), format!("block {unit} {why}"));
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
        uses.iter_mut()
            .for_each(|it| *it = if *it == UnitUse::Missing { used_as } else { UnitUse::Shared });
        self.counts.used_blocks = self.counts.used_blocks.saturating_add(address.units);
        is_new
    }

    /// Notes that the free list or a bitmap has this unit. Returns whether that is news.
    pub fn list_as_free(&mut self, unit: u32, listed_as: UnitUse) -> bool {
        self.counts.free_blocks += 1;
        let found = &mut self.uses[unit as usize];
        match *found {
            UnitUse::Missing => *found = listed_as,
            UnitUse::File | UnitUse::Directory | UnitUse::Index | UnitUse::Shared => {
                *found = UnitUse::UsedAndFree
            }
            UnitUse::Free | UnitUse::FreeChain | UnitUse::UsedAndFree => {
                self.note(
                    Code::FreeTwice,
                    None,
                    Some(unit),
                    format!("block {unit} is listed as free twice"),
                );
                return false;
            }
            _ => drop(self.note(
                Code::UsedAndFree,
                None,
                Some(unit),
                format!("block {unit} is the filesystem's own, and free"),
            )),
        }
        true
    }

    /// Which files have a disputed unit is known only once all have claimed theirs.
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
            self.note(code, Some(number), Some(unit), format!("block {unit} {why}"));
        }
        Ok(())
    }

    pub fn path_of(&self, mut number: u32) -> Option<Vec<u8>> {
        let mut path = Vec::new();
        while number != ROOT {
            // A ring of directories ends here too.
            let (parent, name) =
                self.live.get(&number)?.place.as_ref().filter(|_| path.len() <= MAX_PATH)?;
            path.extend(name.iter().rev().chain(b"/"));
            number = *parent;
        }
        path.reverse();
        Some(if path.is_empty() { b"/".into() } else { path })
    }

    fn into_report(mut self) -> Report {
        let mut problems = std::mem::take(&mut self.problems);
        let mut path_bytes = 0;
        for problem in problems.iter_mut().filter(|it| it.path.is_none()) {
            problem.path =
                problem.file.filter(|_| path_bytes < PATH_BUDGET).and_then(|it| self.path_of(it.0));
            path_bytes += problem.path.as_ref().map_or(MAX_PATH, Vec::len);
        }
        for &code in Code::ALL {
            if let Some(more @ 1..) =
                self.tally.get(&code).map(|count| count.saturating_sub(NOTED_PER_CODE))
            {
                let message = format!("{} of this kind", counted(more, "more problem"));
                problems.push(Problem { count: more, ..Problem::new(code, message) });
            }
        }
        Report { problems, counts: self.counts, cautions: Vec::new(), warnings: Vec::new() }
    }
}
