//! A disk whose geometry is known: its inode table, and the allocation of blocks and inodes.

use std::ops::Range;

use super::FreeSpace;
use super::cs111::Log;
use super::directory::NameCache;
use crate::base::{BLOCK_SIZE, BlockNo, ErrorKind, InodeNo, NumberSet, Result, is_zero};
use crate::disk::Disk;
use crate::format::{CS111, Format, Geometry, Inode, Kind, Superblock};

/// How many bytes of the inode table a scan reads at once.
const SCAN_BYTES: usize = 16 * 1024;

#[derive(Clone)]
pub(crate) struct Volume {
    pub disk: Disk,
    pub geometry: Geometry,
    pub format: &'static Format,
    /// What CS111 keeps after the filesystem.
    pub log: Option<Log>,
    /// Whether the superblock is not the stored one, but has been worked out from the files.
    pub has_guessed_superblock: bool,
    /// Known only once it has been checked or worked out; nothing can be allocated before.
    pub free: Option<FreeSpace>,
    pub name_cache: NameCache,
    /// Whether it has been shown that no inode has more names than links.
    pub has_verified_links: bool,
}

/// What a volume was, besides its blocks, when a transaction began.
pub(crate) struct Savepoint {
    geometry: Geometry,
    log: Option<Log>,
    free: Option<FreeSpace>,
}

fn superblock_of(disk: &Disk, format: &'static Format) -> Result<Superblock> {
    let bytes =
        disk.read_bytes(format.superblock_sector() * BLOCK_SIZE as u64, format.superblock.len)?;
    Ok(Superblock { bytes: bytes[..].into(), format })
}

impl Volume {
    /// `disk` has blocks of the format's size.
    pub fn new(disk: Disk, geometry: Geometry, format: &'static Format) -> Self {
        Self {
            disk,
            geometry,
            format,
            log: None,
            has_guessed_superblock: false,
            free: None,
            name_cache: NameCache::default(),
            has_verified_links: false,
        }
    }

    /// The volume that the superblock describes, unless that is impossible. If it has a log, that
    /// is replayed.
    pub fn as_stated(mut disk: Disk, format: &'static Format) -> Result<Option<Self>> {
        let superblock = superblock_of(&disk, format)?;
        let Some(geometry) = Geometry::of(&superblock).filter(|_| superblock.has_marks()) else {
            return Ok(None);
        };
        if format.is_like_v6()
            && let Some((log, geometry)) = Log::replay(&mut disk, geometry)?
        {
            return Ok(Some(Self { log: Some(log), ..Self::new(disk, geometry, CS111) }));
        }
        Ok(Some(Self::new(disk, geometry, format)))
    }

    /// Runs `work`, and takes back all that it changed if it fails. Transactions nest.
    pub fn transaction<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.begin();
        let outcome = work(self);
        if outcome.is_ok() {
            self.disk.release()
        } else {
            self.roll_back(savepoint)
        }
        outcome
    }

    /// Opens a transaction, which ends in [`Disk::release`] or in [`Self::roll_back`].
    pub fn begin(&mut self) -> Savepoint {
        self.disk.savepoint();
        Savepoint { geometry: self.geometry, log: self.log.clone(), free: self.free.clone() }
    }

    pub fn roll_back(&mut self, Savepoint { geometry, log, free }: Savepoint) {
        self.geometry = geometry;
        self.log = log;
        self.free = free;
        if self.disk.roll_back() {
            self.name_cache.clear();
        }
    }

    pub fn superblock(&self) -> Result<Superblock> {
        superblock_of(&self.disk, self.format)
    }

    pub fn update_superblock(&mut self, edit: impl FnOnce(&mut Superblock)) -> Result<()> {
        let mut superblock = self.superblock()?;
        edit(&mut superblock);
        self.disk.write_sectors(self.format.superblock_sector(), &superblock.bytes);
        Ok(())
    }

    /// The first block past the filesystem, and past its log if it has one.
    pub fn end(&self) -> u32 {
        self.log.as_ref().map_or(self.geometry.blocks(), Log::end)
    }

    /// Whether the superblock alone says where the filesystem ends, so that it can be told another
    /// end. A log must lie right after the last block.
    pub fn has_movable_end(&self) -> bool {
        self.format.has_standard_superblock && self.log.is_none()
    }

    /// Writes the log anew, and empty, where the filesystem now ends.
    pub fn restart_log(&mut self) -> Result<()> {
        self.log = self.log.as_ref().map(|log| log.moved_after(self.geometry));
        self.log.as_ref().map_or(Ok(()), |log| log.write_empty(&mut self.disk))
    }

    /// How many of the filesystem's blocks begin inside the container. The rest are zeros.
    pub fn blocks_present(&self) -> u32 {
        self.disk.placement().blocks_in(self.disk.container_len()).min(self.geometry.blocks())
    }

    /// Whether the container ends before the filesystem does.
    pub fn is_short(&self) -> bool {
        self.disk.container_len() < self.disk.placement().len_for(self.geometry.blocks())
    }

    pub fn inode(&self, number: InodeNo) -> Result<Inode> {
        if !self.geometry.has_inode(number) {
            return Err(ErrorKind::Damaged(format!("there is no inode {number}")).into());
        }
        let (block, part) = self.bytes_of(number);
        self.disk.read_part(block, part, |stored| self.decode_inode(number, stored))
    }

    /// The block that holds an inode, and where in it that lies.
    fn bytes_of(&self, number: InodeNo) -> (BlockNo, Range<usize>) {
        let ((block, slot), size) = (self.geometry.place_of(number), self.format.inode.size());
        (block, slot * size..(slot + 1) * size)
    }

    #[inline]
    fn decode_inode(&self, number: InodeNo, stored: &[u8]) -> Inode {
        let mut inode = Inode::decode(stored, self.format);
        if !self.format.is_like_v6() {
            // badsect(8) gives a bad block to an empty file.
            let is_badsect =
                inode.kind() == Kind::File && inode.size == 0 && inode.has_none_from(1);
            inode.holds_bad_blocks = is_badsect && inode.addr[0] != 0 || number < self.format.root;
        }
        inode
    }

    pub fn put_inode(&mut self, number: InodeNo, inode: &Inode) -> Result<()> {
        let (block, part) = self.bytes_of(number);
        let inode = Inode { format: self.format, ..*inode };
        self.disk.update_part(block, part, |stored| inode.encode(stored))
    }

    /// Like [`Self::put_inode`], but nothing is kept of the inode that was there.
    pub fn put_new_inode(&mut self, number: InodeNo, inode: &Inode) -> Result<()> {
        if !self.format.is_like_v6() {
            let (block, part) = self.bytes_of(number);
            self.disk.update_part(block, part, |stored| stored.fill(0))?;
        }
        self.put_inode(number, inode)
    }

    /// Makes the inode that holds the bad blocks, and leaves it empty, if the format has one.
    pub fn start_bad_block_list(&mut self) -> Result<()> {
        let empty = Inode::free(self.format).with_type(Kind::File);
        (1..self.format.root.0).try_for_each(|number| self.put_new_inode(InodeNo(number), &empty))
    }

    pub fn update_inode(&mut self, number: InodeNo, edit: impl FnOnce(&mut Inode)) -> Result<()> {
        let mut inode = self.inode(number)?;
        edit(&mut inode);
        self.put_inode(number, &inode)
    }

    /// Visits each inode that is not free, in order.
    pub fn scan_inodes(&self, mut visit: impl FnMut(InodeNo, Inode) -> Result<()>) -> Result<()> {
        self.scan_table(|number, stored| {
            if stored[..2] == [0, 0] {
                return Ok(());
            }
            let inode = self.decode_inode(number, stored);
            if inode.is_free() { Ok(()) } else { visit(number, inode) }
        })
    }

    /// Visits the bytes of each inode in order, but may skip those that are all zeros.
    pub fn scan_table(&self, mut visit: impl FnMut(InodeNo, &[u8]) -> Result<()>) -> Result<()> {
        let mut buffer = [0; SCAN_BYTES];
        let block_size = self.format.block_size() as usize;
        let (table, at_once) = (self.geometry.table(), SCAN_BYTES / block_size);
        for first in table.clone().step_by(at_once) {
            let bytes = &mut buffer[..at_once.min((table.end - first) as usize) * block_size];
            self.disk.read_run(BlockNo(first), bytes)?;
            if is_zero(bytes) {
                continue;
            }
            let slots = (first - table.start) * self.geometry.inodes_per_block()..;
            for (slot, stored) in slots.zip(bytes.chunks_exact(self.format.inode.size())) {
                if let Some(number) = self.geometry.inode_in(slot) {
                    visit(number, stored)?;
                }
            }
        }
        Ok(())
    }

    /// Each inode that is not free, in order.
    pub fn inodes(&self) -> Result<Vec<(InodeNo, Inode)>> {
        let mut inodes = Vec::new();
        self.scan_inodes(|number, inode| {
            inodes.push((number, inode));
            Ok(())
        })?;
        Ok(inodes)
    }

    /// The data blocks that are not in `used`.
    pub fn blocks_except(&self, used: &NumberSet) -> NumberSet {
        used.complement_in(self.geometry.data())
    }
}

impl std::fmt::Debug for Volume {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?} with {:?}", self.format, self.geometry)
    }
}
