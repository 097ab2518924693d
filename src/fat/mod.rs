//! FAT12, FAT16 and FAT32. They are read and checked, and never written.
//!
//! There are no inodes. A directory entry names a file's first cluster, and one table for the whole
//! disk names the next after each. So the way to a byte leads through every cluster before it.

mod check;
mod entries;
mod files;
mod layout;

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use crate::base::{BlockNo, ErrorKind, FileNo, NumberSet, Result};
use crate::disk::{Disk, Provenance};
use crate::files::Budget;
use crate::format::ByteOrder;
use entries::{Directory, Entry};
use layout::ENTRY_SIZE;
pub(crate) use layout::FatLayout;

/// The root has no entry, and this place is in the boot sector.
const ROOT: FileNo = FileNo(1);
/// No directory has more bytes.
const LARGEST_DIRECTORY: u32 = 65_536 * ENTRY_SIZE as u32;

pub(crate) struct Fat {
    /// It is read in sectors of 512 bytes.
    disk: Disk,
    layout: FatLayout,
    table: Vec<u8>,
    provenance: Provenance,
    /// A file is read piece by piece, and its chain is followed only once for that.
    last_chain: Mutex<Option<(FileNo, Arc<Chain>)>>,
    /// The clusters that two chains have. Only a walk of all directories finds them.
    shared: OnceLock<NumberSet>,
}

/// What the table says of a cluster.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Link {
    Free,
    Next(u32),
    End,
    Bad,
}

/// As many clusters of a file as could be followed.
#[derive(Default)]
struct Chain {
    clusters: Vec<u32>,
    ending: Ending,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Ending {
    #[default]
    Proper,
    /// It has more clusters than were wanted.
    GoesOn,
    /// It leads to this cluster, which cannot be the file's for this reason.
    Broken(u32, &'static str),
}

impl Fat {
    pub fn new(disk: Disk, layout: FatLayout) -> Result<Self> {
        let table = disk.read_bytes(layout.tables[0], layout.table_len() + 2)?;
        Ok(Self {
            disk,
            layout,
            table,
            provenance: Provenance::default(),
            last_chain: Mutex::default(),
            shared: OnceLock::new(),
        })
    }

    fn link(&self, cluster: u32) -> Link {
        let (width, bit) = (self.layout.width, cluster as usize * self.layout.width as usize);
        let ones = (1 << width.min(28)) - 1;
        match ByteOrder::VAX.number(&self.table, bit / 8, if width == 32 { 4 } else { 2 })
            >> (bit % 8)
            & ones
        {
            0 => Link::Free,
            next if next > ones - 8 => Link::End,
            next if next == ones - 8 => Link::Bad,
            next => Link::Next(next),
        }
    }

    /// Follows a chain for at `most` so many clusters, each of which `admit` may refuse.
    fn chain(
        &self,
        first: u32,
        most: u32,
        mut admit: impl FnMut(u32) -> Result<(), &'static str>,
    ) -> Chain {
        let (mut chain, mut next) = (Chain::default(), Some(first).filter(|&it| it != 0));
        while let Some(cluster) = next.filter(|_| chain.ending == Ending::Proper) {
            let link = match self.layout.is_cluster(cluster).then(|| self.link(cluster)) {
                _ if chain.clusters.len() as u32 >= most.min(self.layout.clusters + 1) => {
                    chain.ending = Ending::GoesOn;
                    break;
                }
                None => Err("does not exist"),
                Some(Link::Free) => Err("is free"),
                Some(Link::Bad) => Err("is marked as bad"),
                Some(link) => admit(cluster).map(|()| link),
            };
            match link {
                Ok(link) => {
                    chain.clusters.push(cluster);
                    next = if let Link::Next(next) = link { Some(next) } else { None };
                }
                Err(why) => chain.ending = Ending::Broken(cluster, why),
            }
        }
        // A chain that ends has no loop. Any other may have gone round one, and given wrong bytes.
        if chain.ending != Ending::Proper {
            let mut seen = HashSet::new();
            if let Some(again) = chain.clusters.iter().position(|&it| !seen.insert(it)) {
                chain.ending =
                    Ending::Broken(chain.clusters[again], "comes twice, so that the chain loops");
                chain.clusters.truncate(again);
            }
        }
        chain
    }

    /// The entry of a file. The root gets one that leads to its chain, if it has one.
    fn entry(&self, file: FileNo) -> Result<Entry> {
        let mut bytes = [0; ENTRY_SIZE as usize];
        let at = u64::from(file.0) * ENTRY_SIZE;
        if file == ROOT {
            bytes[11] = 16;
            ByteOrder::VAX.set_word(&mut bytes, 20, (self.layout.root_cluster >> 16) as u16);
            ByteOrder::VAX.set_word(&mut bytes, 26, self.layout.root_cluster as u16);
        } else if (self.layout.root.start..self.layout.len).contains(&at) {
            bytes.copy_from_slice(&self.disk.read_bytes(at, ENTRY_SIZE as usize)?);
        } else {
            return Err(ErrorKind::Damaged(format!("there is no entry {file}")).into());
        }
        Ok(Entry { number: file, bytes })
    }

    /// How many clusters a file needs, or a directory may have.
    fn clusters_for(&self, entry: &Entry) -> u32 {
        if entry.is_directory() { LARGEST_DIRECTORY } else { entry.size() }
            .div_ceil(self.layout.cluster_size)
    }

    fn chain_of(&self, entry: &Entry, budget: &mut Budget) -> Chain {
        self.chain(entry.first_cluster(self.layout.width), self.clusters_for(entry), |it| {
            budget.admit(BlockNo(it))
        })
    }

    /// Whether a directory is the root of FAT12 or FAT16, which has a place of its own.
    fn is_fixed_root(&self, entry: &Entry) -> bool {
        entry.number == ROOT && self.layout.width != 32
    }

    fn read_directory(&self, entry: &Entry, clusters: &[u32]) -> Result<Directory> {
        let size = u64::from(self.layout.cluster_size);
        let chained =
            clusters.iter().map(|&it| self.layout.byte_of(it)).map(|start| start..start + size);
        let mut directory = Directory::default();
        for stretch in
            self.is_fixed_root(entry).then(|| self.layout.root.clone()).into_iter().chain(chained)
        {
            if !directory.has_ended {
                directory.read(
                    stretch.start,
                    &self.disk.read_bytes(stretch.start, (stretch.end - stretch.start) as usize)?,
                );
            }
        }
        Ok(directory)
    }

    /// How many of the filesystem's bytes the container holds.
    fn held(&self) -> u64 {
        self.disk.container_len().saturating_sub(self.disk.placement().start())
    }

    /// Each cluster of a chain, with the bytes of it that its file needs.
    fn needed_of<'a>(
        &'a self,
        entry: &'a Entry,
        chain: &'a Chain,
    ) -> impl Iterator<Item = (u32, std::ops::Range<u64>)> + 'a {
        let size = u64::from(self.layout.cluster_size);
        let len = if entry.is_directory() { u64::MAX } else { entry.size().into() };
        (0..).zip(&chain.clusters).map(move |(nth, &cluster)| {
            let start = self.layout.byte_of(cluster);
            (cluster, start..start + len.saturating_sub(nth * size).min(size))
        })
    }
}

impl fmt::Debug for Fat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.layout.fmt(f)
    }
}
