//! Allocating and freeing blocks and inodes.
//!
//! Blocks come off the real chain and go back on it just as in the kernel, so a small change
//! touches few blocks and keeps the disk's interleave. The bitmap mirrors the chain.

use std::ops::Range;

use super::chain::{ChainHead, FreeList, Interleave};
use crate::base::limits::MAX_RECHAINED;
use crate::base::{BlockNo, ErrorKind, InodeNo, NumberSet, Result, SharedSet};
use crate::disk::Disk;
use crate::engine::Volume;
use crate::format::{Format, Geometry, Inode};

/// Each transaction keeps a clone, which is cheap on a disk of any size.
#[derive(Clone)]
pub(crate) struct FreeSpace {
    blocks: SharedSet,
    /// Without a chain the lowest block goes first, and storing writes the whole record anew.
    chain: Option<ChainHead>,
    /// Free blocks that may hold the only copy of something. They go last, and leave this set
    /// when they are handed out or overwritten.
    precious: SharedSet,
    /// No block below this is free, but for the pool and precious ones.
    lowest_block: usize,
    /// While a filesystem is being made: blocks that are set aside for index blocks.
    index_pool: Range<u32>,
    inodes: SharedSet,
    /// Free inodes that go only when `inodes` has run out.
    last_inodes: SharedSet,
    /// Free inodes that never go.
    withheld_inodes: SharedSet,
    /// No inode below this is free.
    lowest_inode: usize,
}

impl FreeSpace {
    /// Free space that disregards what the disk lists, and replaces it when stored.
    pub fn new(blocks: NumberSet, taken_inodes: &NumberSet, geometry: Geometry) -> Self {
        let (all, usable_end) = (geometry.file_numbers(), geometry.last_usable_inode() + 1);
        let inodes = taken_inodes.complement_in(all.start..usable_end);
        Self {
            blocks: (&blocks).into(),
            chain: None,
            lowest_block: 0,
            index_pool: 0..0,
            inodes: (&inodes).into(),
            withheld_inodes: (&taken_inodes.complement_in(usable_end..all.end)).into(),
            lowest_inode: 0,
            precious: SharedSet::default(),
            last_inodes: SharedSet::default(),
        }
    }

    /// Leaves these blocks as they are for as long as any other will do.
    pub fn sparing(mut self, precious: &NumberSet) -> Self {
        let still_free = precious.blocks().filter(|&block| self.blocks.contains(block));
        self.precious = (&NumberSet::from_iter(still_free)).into();
        self
    }

    /// How many of the spared blocks are still intact.
    pub fn precious_count(&self) -> u32 {
        self.precious.len()
    }

    pub fn block_count(&self) -> u32 {
        self.blocks.len()
    }

    /// How many inodes are free, whether or not they can be handed out.
    pub fn free_inode_count(&self) -> u32 {
        self.inode_count() + self.withheld_inodes.len()
    }

    /// How many inodes can be handed out.
    pub fn inode_count(&self) -> u32 {
        self.inodes.len() + self.last_inodes.len()
    }

    /// The lowest free block that is not precious, or else the lowest that is.
    fn lowest_block(&mut self) -> Option<BlockNo> {
        while let Some(block) = self.blocks.first_from(self.lowest_block) {
            self.lowest_block = block;
            if !self.precious.contains(block) && !self.index_pool.contains(&(block as u32)) {
                return Some(BlockNo(block as u32));
            }
            self.lowest_block += 1;
        }
        self.precious.blocks().next()
    }

    /// Writes a chain that hands out the lowest block first, and the precious ones last.
    ///
    /// One block of each group is overwritten with the next, so plain blocks are mixed in among the
    /// precious ones to hold theirs.
    fn write_chain(&mut self, disk: &mut Disk, format: &'static Format) -> Result<ChainHead> {
        if self.blocks.len() > MAX_RECHAINED && !disk.medium().is_draft {
            let why = format!("over the limit of {MAX_RECHAINED} free blocks for a new free chain");
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        let mut head = ChainHead::new(&[], format);
        let precious = self.precious.clone();
        let free = self.blocks.clone();
        let mut plain = free.blocks().rev().filter(|&block| !precious.contains(block));
        for block in precious.blocks().rev() {
            if head.is_full() {
                match plain.next() {
                    Some(holder) => head.push(disk, holder)?,
                    None => _ = self.precious.remove(block),
                }
            }
            head.push(disk, block)?;
        }
        plain.try_for_each(|block| head.push(disk, block))?;
        Ok(head)
    }
}

fn known<T>(free: Option<T>) -> Result<T> {
    free.ok_or_else(|| ErrorKind::NeedsRepair("its free space is not known".into()).into())
}

impl Volume {
    /// The free space of a list that is known to be sound.
    pub fn free_space_as_listed(
        &self,
        list: FreeList,
        taken_inodes: &NumberSet,
    ) -> Result<FreeSpace> {
        let head = self.superblock()?.free_blocks();
        let chain = self
            .has_chain()
            .then(|| ChainHead::new(head.numbers().unwrap_or_default(), self.format));
        Ok(FreeSpace { chain, ..FreeSpace::new(list.blocks, taken_inodes, self.geometry) })
    }

    pub fn free_space(&self) -> Result<&FreeSpace> {
        known(self.free.as_ref())
    }

    /// Fails unless this many blocks are free.
    pub fn require_blocks(&self, needed: u64) -> Result<()> {
        match self.free_space()?.block_count().into() {
            available if available < needed => {
                Err(ErrorKind::NoBlocks { needed, available }.into())
            }
            _ => Ok(()),
        }
    }

    /// The block may hold anything: the caller writes all of it.
    pub fn allocate_block(&mut self) -> Result<BlockNo> {
        self.require_blocks(1)?;
        let free = known(self.free.as_mut())?;
        let block = match &mut free.chain {
            Some(chain) => chain.pop(&self.disk)?,
            None => free.lowest_block(),
        };
        if let Some(block) = block {
            free.precious.remove(block);
        }
        let astray = || ErrorKind::NeedsRepair("its free chain has changed under us".into()).into();
        block.filter(|&block| free.blocks.remove(block)).ok_or_else(astray)
    }

    pub fn allocate_index_block(&mut self) -> Result<BlockNo> {
        let free = known(self.free.as_mut())?;
        let pooled = free.index_pool.next().map(BlockNo).filter(|&block| free.blocks.remove(block));
        pooled.map_or_else(|| self.allocate_block(), Ok)
    }

    /// Sets `count` blocks of a filesystem that is still empty aside for index blocks. They follow
    /// the first `lead` blocks of the data area.
    pub fn pool_index_blocks(&mut self, lead: u32, count: u32) -> Result<()> {
        let start = self.geometry.data().start + lead;
        known(self.free.as_mut())?.index_pool = start..start + count;
        Ok(())
    }

    pub fn free_block(&mut self, block: BlockNo) -> Result<()> {
        let free = known(self.free.as_mut())?;
        if !self.geometry.is_data(block) || !free.blocks.insert(block) {
            return Err(ErrorKind::NeedsRepair(format!("block {block} cannot be freed")).into());
        }
        free.lowest_block = free.lowest_block.min(block.index());
        if let Some(chain) = &mut free.chain {
            chain.push(&mut self.disk, block)?;
        }
        Ok(())
    }

    /// Keeps these inodes from being handed out, free though they may be.
    pub fn withhold_inodes(&mut self, numbers: &NumberSet) -> Result<()> {
        let free = known(self.free.as_mut())?;
        let mut from = 0;
        while let Some(number) = numbers.first_from(from) {
            if free.inodes.remove(number) {
                free.withheld_inodes.insert(number);
            }
            from = number + 1;
        }
        Ok(())
    }

    /// If this inode is free, it is handed out only when there is no other.
    pub fn put_off_inode(&mut self, number: InodeNo) {
        if let Some(free) = &mut self.free
            && free.inodes.remove(number)
        {
            free.last_inodes.insert(number);
        }
    }

    /// Stores `inode` under the lowest free number. So the numbers above 65,504, which the V6
    /// kernel mishandles, go last.
    pub fn allocate_inode(&mut self, inode: &Inode) -> Result<InodeNo> {
        let free = known(self.free.as_mut())?;
        let lowest = free.inodes.first_from(free.lowest_inode);
        free.lowest_inode = lowest.unwrap_or(free.lowest_inode);
        let number = lowest.or_else(|| free.last_inodes.first_from(0));
        let number = InodeNo(number.ok_or(ErrorKind::NoInodes { needed: 1, available: 0 })? as u16);
        self.occupy_inode(number, inode)?;
        Ok(number)
    }

    /// Stores `inode` under a number of the caller's choice.
    pub fn occupy_inode(&mut self, number: InodeNo, inode: &Inode) -> Result<()> {
        let free = known(self.free.as_mut())?;
        free.inodes.remove(number);
        free.last_inodes.remove(number);
        free.withheld_inodes.remove(number);
        self.put_new_inode(number, inode)
    }

    /// Its blocks must have been freed, or given to another.
    pub fn free_inode(&mut self, number: InodeNo) -> Result<()> {
        self.release_inode(number)?;
        self.put_new_inode(number, &Inode::default())
    }

    /// Lets a free inode be handed out, unless it never may be.
    pub fn release_inode(&mut self, number: InodeNo) -> Result<()> {
        let free = known(self.free.as_mut())?;
        if u32::from(number.0) > self.geometry.last_usable_inode() {
            free.withheld_inodes.insert(number);
            return Ok(());
        }
        free.withheld_inodes.remove(number);
        free.inodes.insert(number);
        free.lowest_inode = free.lowest_inode.min(number.index());
        Ok(())
    }

    /// Chains up the blocks of a filesystem that is still empty in an interleaved order.
    pub fn interleave(&mut self, interleave: Interleave) -> Result<()> {
        let order = interleave.order(self.geometry).into_iter();
        known(self.free.as_mut())?.chain =
            Some(ChainHead::build(&mut self.disk, self.format, order)?);
        Ok(())
    }

    /// Brings the disk's record of free space up to date.
    pub fn store_free_space(&mut self) -> Result<()> {
        let mut superblock = self.superblock()?;
        let Some(free) = &mut self.free else { return Ok(()) };
        if let Some(log) = &self.log {
            log.write_bitmap(&mut self.disk, self.geometry, free.blocks.blocks());
        } else {
            let head = free
                .chain
                .take()
                .map_or_else(|| free.write_chain(&mut self.disk, self.format), Ok)?;
            superblock.set_free_blocks(&free.chain.insert(head).numbers);
        }
        superblock.set_totals([free.block_count(), free.free_inode_count()]);
        let hint = superblock.inode_hint();
        let mut still_free = hint.numbers().unwrap_or_default().to_vec();
        still_free.retain(|&inode| free.inodes.contains(inode));
        if still_free.len() != usize::from(hint.count) {
            superblock.set_inode_hint(&still_free);
        }
        self.disk.write_sectors(self.format.superblock_sector(), &superblock.bytes);
        Ok(())
    }
}
