//! Checking a FAT filesystem, and showing how it is laid out.
//!
//! One walk from the root gives each cluster its owner. A chain ends where it meets a cluster that
//! has one already, so no cluster is followed twice, whatever loops and crossings there are.

use std::collections::HashSet;

use super::layout::FIRST_CLUSTER;
use super::{Chain, Ending, Entry, Fat, Link, ROOT};
use crate::base::{BlockNo, ErrorKind, FileNo, NumberSet, Result, Timestamp, counted};
use crate::container::Medium;
use crate::files::Budget;
use crate::format::Dialect;
use crate::report::{
    Address, Code, Counts, Findings, OnlyRead, Overview, Report, UnitUse, Warning, WidePlace,
    require_unit,
};
use crate::text::Mapfile;

/// The bytes of names that one check holds, each with what it costs to keep.
const NAME_BUDGET: usize = 192 << 20;
const NAME_COST: usize = 128;
const CLAIMED: &str = "is claimed twice";

struct Audit<'a> {
    fs: &'a Fat,
    /// By cluster. The first two stand for the boot sector, and for the tables and the root.
    uses: Vec<UnitUse>,
    owners: Vec<FileNo>,
    /// The sectors that the drive never gave.
    unread: NumberSet,
    counts: Counts,
    findings: Findings,
}

impl<'a> Audit<'a> {
    fn of(fs: &'a Fat) -> Result<Self> {
        let mut uses = vec![UnitUse::Boot, UnitUse::Table];
        uses.extend((FIRST_CLUSTER..).take(fs.layout.clusters as usize).map(
            |it| match fs.link(it) {
                Link::Free => UnitUse::Free,
                Link::Bad => UnitUse::Bad,
                _ => UnitUse::Missing,
            },
        ));
        let free_blocks = uses.iter().filter(|&&it| it == UnitUse::Free).count() as u32;
        let counts = Counts { free_blocks, ..Counts::default() };
        let unread = fs.provenance.unread_blocks(&fs.disk, (fs.layout.len / 512) as u32);
        let mut audit = Self {
            fs,
            owners: vec![FileNo(0); uses.len()],
            uses,
            unread,
            counts,
            findings: Findings::new(ROOT),
        };
        audit.walk()?;
        Ok(audit)
    }

    fn note(&mut self, code: Code, file: FileNo, message: impl Into<String>) {
        self.findings.add(code.unmended(message).inode(file));
    }

    fn walk(&mut self) -> Result<()> {
        let mut name_bytes = 0;
        // Each directory, and the cluster that its `..` must name.
        let mut waiting = vec![(self.fs.entry(ROOT)?, 0)];
        while let Some((entry, parent)) = waiting.pop() {
            let chain = self.claim(&entry);
            let directory = self.fs.read_directory(&entry, &chain.clusters)?;
            if directory.has_stray_parts {
                self.note(
                    Code::BadName,
                    entry.number,
                    "the directory has parts of a long name that belong to no file",
                );
            }
            let own =
                if entry.number == ROOT { 0 } else { entry.first_cluster(self.fs.layout.width) };
            if entry.number != ROOT && !chain.clusters.is_empty() {
                self.check_dots(&entry, &directory.files, [own, parent]);
            }
            let mut seen = HashSet::new();
            for (name, file) in directory.files.iter().filter(|(_, it)| it.dots() == 0) {
                name_bytes += NAME_COST + name.len();
                if name_bytes > NAME_BUDGET {
                    let why = format!(
                        "over the limit of {} MiB for the names in one check",
                        NAME_BUDGET >> 20
                    );
                    return Err(ErrorKind::LimitExceeded(why).into());
                }
                self.findings.name(file.number, WidePlace(entry.number, name.as_bytes().into()));
                if file.has_forbidden_byte() || name.contains('/') {
                    self.note(
                        Code::BadName,
                        file.number,
                        "the name has a character that FAT forbids",
                    );
                } else if !seen.insert(&file.bytes[..11]) {
                    self.note(
                        Code::DuplicateName,
                        file.number,
                        "the directory has this name twice",
                    );
                }
                if file.is_directory() {
                    waiting.push((*file, own));
                } else {
                    self.claim(file);
                }
            }
        }
        Ok(())
    }

    fn check_dots(&mut self, directory: &Entry, files: &[(String, Entry)], clusters: [u32; 2]) {
        for (nth, (code, name)) in
            [(Code::BadDot, "."), (Code::BadDotDot, "..")].into_iter().enumerate()
        {
            let named = files
                .get(nth)
                .filter(|(_, it)| it.dots() == nth + 1)
                .map(|(_, it)| it.first_cluster(self.fs.layout.width));
            match named {
                None => self.note(code, directory.number, format!("'{name}' is missing")),
                Some(cluster) if cluster == clusters[nth] => {}
                Some(cluster) => self.note(
                    code,
                    directory.number,
                    format!("'{name}' names cluster {cluster}, not {}", clusters[nth]),
                ),
            }
        }
    }

    /// Gives a file the clusters of its chain that nothing else has, and returns those.
    fn claim(&mut self, entry: &Entry) -> Chain {
        let (fs, file) = (self.fs, entry.number);
        let used_as = if entry.is_directory() { UnitUse::Directory } else { UnitUse::File };
        let mut chain = fs.chain(entry.first_cluster(fs.layout.width), u32::MAX, |cluster| {
            let is_new = self.uses[cluster as usize] == UnitUse::Missing;
            self.uses[cluster as usize] = self.uses[cluster as usize].and(used_as);
            is_new.then(|| self.owners[cluster as usize] = file).ok_or(CLAIMED)
        });
        self.counts.add_file(entry.stat().kind);
        self.counts.used_blocks += chain.clusters.len() as u32;
        let (found, wanted) = (chain.clusters.len() as u32, fs.clusters_for(entry));
        let lengths =
            format!("its size needs {}, and its chain has {found}", counted(wanted, "cluster"));
        match chain.ending {
            Ending::Broken(cluster, CLAIMED) => self.note_crossing(entry, cluster, found),
            Ending::Broken(cluster, why) => self.note(
                Code::BadPointer,
                file,
                format!("its chain leads to cluster {cluster}, which {why}"),
            ),
            _ if found > wanted => self.note(Code::BlocksPastEnd, file, lengths),
            _ if !entry.is_directory() && found < wanted => self.note(Code::BadSize, file, lengths),
            _ if entry.is_directory() && found == 0 && !fs.is_fixed_root(entry) => {
                self.note(Code::BadPointer, file, "the directory has no cluster")
            }
            _ if entry.is_directory() && entry.size() != 0 => {
                self.note(Code::DirectorySize, file, "the directory has a size")
            }
            _ => {}
        }
        chain.clusters.truncate(wanted as usize);
        if let Some((cluster, _)) =
            fs.needed_of(entry, &chain).find(|(_, bytes)| bytes.end > fs.held())
        {
            self.note(
                Code::CutOff,
                file,
                format!("cluster {cluster} is past the end of the image"),
            );
        }
        if self.unread.len() > 0 {
            let is_unread = |bytes: &std::ops::Range<u64>| {
                (bytes.start / 512..bytes.end.div_ceil(512))
                    .any(|it| self.unread.contains(it as u32))
            };
            let clusters: Vec<_> = fs
                .needed_of(entry, &chain)
                .filter(|(_, bytes)| is_unread(bytes))
                .map(|it| BlockNo(it.0))
                .collect();
            self.findings.add_misread(Code::UnreadSector, file, &clusters);
        }
        chain
    }

    /// A chain has met a cluster that has an owner, after it has `found` so many of its own.
    fn note_crossing(&mut self, entry: &Entry, cluster: u32, found: u32) {
        let (file, owner) = (entry.number, self.owners[cluster as usize]);
        if owner == file {
            self.note(
                Code::SharedBlock,
                file,
                format!("its chain loops back to cluster {cluster}"),
            );
        } else if entry.is_directory()
            && found == 0
            && self.fs.entry(owner).is_ok_and(|it| it.is_directory())
        {
            self.note(
                Code::ExtraDirectoryLink,
                file,
                format!("a second name of the directory in cluster {cluster}"),
            );
        } else {
            for file in [owner, file] {
                self.findings.add(
                    Code::SharedBlock
                        .unmended(format!("cluster {cluster} {CLAIMED}"))
                        .inode(file)
                        .block(BlockNo(cluster))
                        .losing_data(),
                );
            }
        }
    }

    fn check_tables(&mut self) -> Result<()> {
        let (fs, layout) = (self.fs, &self.fs.layout);
        // On FAT12 the last byte may be half unused.
        let len = (FIRST_CLUSTER + layout.clusters) as usize * layout.width as usize / 8;
        for (nth, &at) in layout.tables.iter().enumerate().skip(1) {
            if fs.disk.read_bytes(at, len)? != fs.table[..len] {
                self.findings.add(
                    Code::BadSummary
                        .unmended(format!("copy {} of the table differs from the first", nth + 1)),
                );
            }
        }
        if layout.root.end > fs.held() {
            self.findings
                .add(Code::CutOff.unmended("the image ends before its tables and its root do"));
        }
        if let Some(sector) =
            self.unread.blocks().next().filter(|it| u64::from(it.0) * 512 < layout.root.end)
        {
            self.findings.add(
                Code::UnreadSector.misread(format!(
                    "sector {sector}, of the boot sector, the tables or the root,"
                )),
            );
        }
        let mut missing = (0..).zip(&self.uses).filter(|(_, it)| **it == UnitUse::Missing);
        if let Some((first, _)) = missing.next() {
            let message = format!(
                "{} missing: neither in a file nor free",
                counted(1 + missing.count(), "cluster")
            );
            self.findings.add(Code::MissingBlocks.unmended(message).block(BlockNo(first)));
        }
        Ok(())
    }
}

impl Fat {
    /// For each of these bytes of the filesystem, the file that holds it, if one does.
    pub fn files_at(&self, bytes: &[u64]) -> Result<Vec<Option<FileNo>>> {
        let owners = Audit::of(self)?.owners;
        let owner =
            |&byte| Some(owners[self.layout.cluster_at(byte)? as usize]).filter(|it| it.0 != 0);
        Ok(bytes.iter().map(owner).collect())
    }

    /// Whether two chains have this cluster. Of a filesystem that is too large to check, none has.
    pub(super) fn is_shared(&self, cluster: u32) -> bool {
        let find = || {
            let mut shared = NumberSet::default();
            for (cluster, used_as) in
                (0..).zip(Audit::of(self).map(|it| it.uses).unwrap_or_default())
            {
                if used_as == UnitUse::Shared {
                    shared.insert(BlockNo(cluster));
                }
            }
            shared
        };
        self.shared.get_or_init(find).contains(cluster)
    }

    /// Whether a system had it mounted when the image was made. Only DOS 4 and later say so.
    fn is_dirty(&self) -> Result<bool> {
        const HAS_FLAGS: u8 = 0x29;
        let boot = self.disk.read_sector(BlockNo::BOOT)?;
        let flags_at = if self.layout.width == 32 { 65 } else { 37 };
        // Windows clears a high bit of the table's second entry instead.
        let is_clean_in_table = match self.layout.width {
            16 => self.table[3] & 0x80 != 0,
            32 => self.table[7] & 0x08 != 0,
            _ => true,
        };
        Ok(boot[flags_at + 1] == HAS_FLAGS && (boot[flags_at] & 1 != 0 || !is_clean_in_table))
    }

    /// Whether a byte of the filesystem lies in a cluster that is not free.
    pub fn is_in_use(&self, byte: u64) -> bool {
        self.layout.cluster_at(byte).is_some_and(|it| self.link(it) != Link::Free)
    }
}

impl OnlyRead for Fat {
    fn dialect(&self) -> Dialect {
        Dialect::Fat
    }

    fn medium(&self) -> &Medium {
        self.disk.medium()
    }

    fn check(&self) -> Result<Report> {
        let mut audit = Audit::of(self)?;
        audit.check_tables()?;
        audit.findings.close_stage();
        Ok(Report {
            problems: audit.findings.problems(0),
            counts: audit.counts,
            cautions: Vec::new(),
            warnings: Vec::from_iter(self.is_dirty()?.then(|| Warning {
                message:
                    "the filesystem was not unmounted, so its last changes may be missing".into(),
                file: ROOT,
                path: Some("/".into()),
            })),
        })
    }

    fn set_mapfile(&mut self, map: Mapfile) {
        self.provenance.map = Some(map);
    }

    fn overview(&self) -> Result<Overview> {
        let Audit { uses, counts, .. } = Audit::of(self)?;
        let size = self.layout.cluster_size;
        let sectors = (self.layout.len / 512) as u32;
        let overview = Overview::new(&self.disk, size, 0, counts, Timestamp::default(), uses)?;
        Ok(Overview {
            unit_size: size,
            container: crate::report::Container::around(&self.disk, sectors, sectors)?,
            ..overview
        })
    }

    fn chain_of(&self, file: FileNo) -> Result<Vec<u32>> {
        Ok(Fat::chain_of(self, &self.entry(file)?, &mut Budget::default()).clusters)
    }

    fn visit_addresses(&self, visit: &mut dyn FnMut(FileNo, Address)) -> Result<()> {
        let owners = Audit::of(self)?.owners;
        let mut files: Vec<_> = owners.iter().copied().filter(|it| it.0 != 0).collect();
        files.sort_unstable();
        files.dedup();
        let mut budget = Budget::default();
        for file in files {
            for (logical, unit) in
                (0..).zip(Fat::chain_of(self, &self.entry(file)?, &mut budget).clusters)
            {
                visit(file, Address { unit, units: 1, depth: 0, logical });
            }
        }
        Ok(())
    }

    fn unit_at(&self, byte: u64) -> Option<u32> {
        if byte < self.layout.root.end {
            Some((byte >= self.layout.tables[0]).into())
        } else {
            self.layout.cluster_at(byte)
        }
    }

    fn read_unit(&self, unit: u32) -> Result<Vec<u8>> {
        require_unit(unit, FIRST_CLUSTER + self.layout.clusters)?;
        match unit {
            0 => self.disk.read_bytes(0, 512),
            1 => self.disk.read_bytes(self.layout.tables[0], 512),
            _ => self.disk.read_bytes(self.layout.byte_of(unit), self.layout.cluster_size as usize),
        }
    }
}
