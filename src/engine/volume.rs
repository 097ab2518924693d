//! A disk whose geometry is known: its inode table, and the allocation of blocks and inodes.

use super::FreeSpace;
use super::directory::NameCache;
use crate::base::{BLOCK_SIZE, BlockNo, ErrorKind, InodeNo, NumberSet, Result, is_zero};
use crate::disk::Disk;
use crate::format::{Geometry, INODE_SIZE, Inode, Superblock, Variant};

/// How much of the inode table a scan reads at once.
const SCAN_BLOCKS: usize = 32;

#[derive(Clone)]
pub(crate) struct Volume {
    pub disk: Disk,
    pub geometry: Geometry,
    pub variant: Variant,
    /// Known only once it has been checked or worked out; nothing can be allocated before.
    pub free: Option<FreeSpace>,
    pub name_cache: NameCache,
    /// Whether it has been shown that no inode has more names than links.
    pub has_verified_links: bool,
}

/// What a volume was, besides its blocks, when a transaction began.
pub(crate) struct Savepoint {
    geometry: Geometry,
    variant: Variant,
    free: Option<FreeSpace>,
}

impl Volume {
    pub fn new(disk: Disk, geometry: Geometry, variant: Variant) -> Self {
        let name_cache = NameCache::default();
        Self { disk, geometry, variant, free: None, name_cache, has_verified_links: false }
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
        Savepoint {
            geometry: self.geometry,
            variant: self.variant.clone(),
            free: self.free.clone(),
        }
    }

    pub fn roll_back(&mut self, Savepoint { geometry, variant, free }: Savepoint) {
        self.geometry = geometry;
        self.variant = variant;
        self.free = free;
        if self.disk.roll_back() {
            self.name_cache.clear();
        }
    }

    pub fn superblock(&self) -> Result<Superblock> {
        self.disk.read(BlockNo::SUPER).map(Superblock)
    }

    pub fn update_superblock(&mut self, edit: impl FnOnce(&mut Superblock)) -> Result<()> {
        let mut superblock = self.superblock()?;
        edit(&mut superblock);
        self.disk.write(BlockNo::SUPER, &superblock.0);
        Ok(())
    }

    /// See [`Variant::end`].
    pub fn end(&self) -> u32 {
        self.variant.end(self.geometry)
    }

    /// Whether the container ends before the filesystem does.
    pub fn is_short(&self) -> bool {
        self.disk.container_len() < self.disk.placement().len_for(self.geometry.blocks())
    }

    pub fn inode(&self, number: InodeNo) -> Result<Inode> {
        if !self.geometry.has_inode(number) {
            return Err(ErrorKind::Damaged(format!("there is no inode {number}")).into());
        }
        let (block, slot) = self.geometry.place_of(number);
        let bytes = self.disk.read(block)?;
        Ok(self.variant.normalize(Inode::decode(&bytes.as_chunks().0[slot])))
    }

    pub fn put_inode(&mut self, number: InodeNo, inode: &Inode) -> Result<()> {
        let (block, slot) = self.geometry.place_of(number);
        self.disk.update(block, |bytes| bytes.as_chunks_mut().0[slot] = inode.encode())
    }

    pub fn update_inode(&mut self, number: InodeNo, edit: impl FnOnce(&mut Inode)) -> Result<()> {
        let mut inode = self.inode(number)?;
        edit(&mut inode);
        self.put_inode(number, &inode)
    }

    /// Visits each inode that is not free, in order.
    pub fn scan_inodes(&self, mut visit: impl FnMut(InodeNo, Inode) -> Result<()>) -> Result<()> {
        let mut buffer = [0; SCAN_BLOCKS * BLOCK_SIZE];
        let (table, mut slot) = (self.geometry.table(), 0);
        for first in table.clone().step_by(SCAN_BLOCKS) {
            let bytes = &mut buffer[..SCAN_BLOCKS.min((table.end - first) as usize) * BLOCK_SIZE];
            self.disk.read_run(BlockNo(first), bytes)?;
            if is_zero(bytes) {
                slot += (bytes.len() / INODE_SIZE) as u32;
                continue;
            }
            for stored in bytes.as_chunks::<INODE_SIZE>().0 {
                if let Some(number) = self.geometry.inode_in(slot).filter(|_| stored[..2] != [0, 0])
                {
                    let inode = self.variant.normalize(Inode::decode(stored));
                    if !inode.is_free() {
                        visit(number, inode)?;
                    }
                }
                slot += 1;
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
