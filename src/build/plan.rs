//! Laying out a new filesystem. docs/layout.md describes the result, which later releases must keep.

use super::size::{
    geometry_for, inodes_for_files, most_inodes, table_blocks_for, usual_table_blocks,
};
use super::{Partitions, Size};
use crate::base::{
    BLOCK_SIZE, Block, BlockNo, Caution, Notice, NumberSet, Result, invalid, is_zero,
};
use crate::disk::{Disk, Placement, SectorOrder};
use crate::engine::{
    Footprint, FreeSpace, Interleave, Nodes, Settings, Volume, boot_block, booting, holds_program,
    reaches_swap,
};
use crate::find::Hints;
use crate::format::{Dialect, Drive, Format, Geometry, Kind, Label, Name};
use crate::tree::{CopyOptions, ImportPlan, Tree};

/// Every write and check reads all index blocks. Past this many, they are laid together to be read
/// in one sweep, and not each before its data.
const INDEX_BLOCKS_IN_LINE: u32 = 512;

/// The measures of a new filesystem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// Its size.
    pub blocks: u32,
    /// The bytes in one of its blocks.
    pub block_size: u32,
    /// The blocks of swap that follow it. They have 512 bytes in every format.
    pub swap_blocks: u32,
    /// The blocks that its files and directories take.
    pub used_blocks: u32,
    /// The blocks that are left.
    pub free_blocks: u32,
    /// The size of its inode table.
    pub inodes: u32,
    /// The inodes that its files and directories take.
    pub used_inodes: u32,
}

/// What a builder has been told.
#[derive(Clone, Debug, Default)]
pub(super) struct Wishes {
    pub size: Option<Size>,
    pub inodes: Option<u32>,
    pub swap: u32,
    pub partitions: Option<Partitions>,
    pub boot: Vec<u8>,
    pub interleave: Option<Interleave>,
    pub settings: Settings,
}

/// Where the filesystem is to go.
#[derive(Clone, Copy, Default)]
pub(super) struct Room {
    /// In bytes.
    pub start: u64,
    /// The size of a device or a partition. A file can grow.
    pub sectors: Option<u32>,
    pub is_partition: bool,
}

pub(super) struct Plan<'a> {
    import: ImportPlan<'a>,
    pub format: &'static Format,
    pub geometry: Geometry,
    pub placement: Placement,
    /// The filesystem, its swap and other partitions, and the drive's reserved sectors.
    disk_sectors: u32,
    index_blocks: u32,
    boot: Block,
    label: Option<Label>,
    /// The mode and the size of a lost+found that the tree lacks.
    lost_and_found: Option<(u16, u64)>,
    pub layout: Layout,
}

/// The mode and the size with which the system's own mkfs makes lost+found, if it does.
fn usual_lost_and_found(format: &Format) -> Option<(u16, u64)> {
    match format.dialect {
        Dialect::Bsd29 => Some((0o1777, 4096)),
        Dialect::Bsd211 => Some((0o755, 1024)),
        _ => None,
    }
}

/// The step and the period that it puts in the superblock.
fn usual_interleave(format: &Format) -> [u16; 2] {
    match format.dialect {
        Dialect::V7 => [3, 500],
        Dialect::Bsd29 => [5, 10],
        _ => [2, 100],
    }
}

impl<'a> Plan<'a> {
    pub fn new(tree: &'a Tree, wishes: &Wishes, hints: Hints, room: Room) -> Result<Self> {
        let dialect = hints.dialect.unwrap_or_default();
        let format = dialect.format().filter(|it| it.is_written && dialect != Dialect::Cs111);
        let format = format.ok_or_else(|| invalid(format!("{dialect} images cannot be made")))?;
        let mut import = ImportPlan::new(tree, format, None)?;
        let lost_and_found =
            usual_lost_and_found(format).filter(|it| import.provide_lost_and_found(it.1));
        let (mut files, mut footprint) = import.needs(wishes.settings.gaps())?;
        if let Some((_, size)) = lost_and_found {
            (files, footprint) = (files + 1, footprint.plus(Footprint::dense(size, format)));
        }

        let size = wishes.size_in(room)?;
        let label = wishes.label_for(size, format, hints)?;
        let sectors = match &label {
            Some(label) => Some(label.partitions[0].sectors),
            None => wishes.left_by_swap(size)?,
        };
        let geometry = wishes.geometry(format, size, sectors, files, footprint.total())?;
        let own_sectors = geometry.blocks() * format.sectors_per_block();
        let disk_sectors = size
            .blocks
            .unwrap_or(own_sectors.saturating_add(wishes.swap))
            .saturating_add(size.reserved);
        if let Some(most) = room.sectors.filter(|&most| room.is_partition && most < disk_sectors) {
            return Err(invalid(format!("the partition has only {most} blocks")));
        }
        let swap = label.as_ref().and_then(|it| it.partition('b'));
        let layout = Layout {
            blocks: geometry.blocks(),
            block_size: format.block_size(),
            swap_blocks: swap.map_or(wishes.swap, |it| it.sectors),
            used_blocks: footprint.total() as u32,
            free_blocks: geometry.data().len() as u32 - footprint.total() as u32,
            inodes: geometry.inodes(),
            used_inodes: files as u32,
        };
        let placement =
            placement_for(disk_sectors, hints, room)?.with_block_size(format.block_size());
        let (boot, index_blocks) = (boot_block(&wishes.boot, format)?, footprint.index as u32);
        Ok(Self {
            import,
            format,
            geometry,
            placement,
            disk_sectors,
            index_blocks,
            boot,
            label,
            lost_and_found,
            layout,
        })
    }

    /// The length of a container that holds just this disk.
    pub fn disk_len(&self) -> u64 {
        self.placement.with_block_size(BLOCK_SIZE as u32).len_for(self.disk_sectors)
    }

    pub fn lengthen(&self, disk: &mut Disk) {
        disk.set_container_len(disk.container_len().max(self.disk_len()));
    }

    /// Whether the stock kernel would swap over the filesystem, or find no swap.
    pub fn swap_caution(&self) -> Option<Caution> {
        let blocks = self.geometry.blocks();
        if self.format.dialect == Dialect::Bsd211 && holds_program(&self.boot) {
            let lack = booting::lack_in_label(self.label.as_ref());
            return lack.map(|why| Caution::WillNotBoot(why.into()));
        }
        match self.format.is_like_v6() {
            true => reaches_swap(&self.boot, blocks, self.disk_sectors).then_some(Caution::InSwap),
            false => booting::swap_caution_for(&self.boot, blocks, self.format),
        }
    }

    /// Writes all but the free space. Returns what the user should be told of the files too.
    pub fn carry_out(
        &self,
        mut disk: Disk,
        wishes: &Wishes,
        progress: &CopyOptions<'_>,
    ) -> Result<(Volume, Option<Notice>)> {
        let Self { format, geometry, .. } = *self;
        if let Some(label) = &self.label {
            disk.write_block(BlockNo::BOOT, &[self.boot, label.encode()].concat());
        } else if !is_zero(&self.boot) || format.is_like_v6() {
            disk.write_sector(BlockNo::BOOT, &self.boot);
        }
        let mut volume = Volume::new(disk, geometry, format);
        volume.update_superblock(|superblock| {
            geometry.store(superblock);
            superblock.set_interleave(usual_interleave(format));
        })?;
        volume.start_bad_block_list()?;
        let nothing = NumberSet::default();
        volume.free = Some(FreeSpace::new(volume.blocks_except(&nothing), &nothing, geometry));
        if let Some(interleave) = wishes.interleave {
            volume.interleave(interleave)?;
        } else if self.index_blocks > INDEX_BLOCKS_IN_LINE {
            volume.pool_index_blocks(self.blocks_before_pool(), self.index_blocks)?;
        }
        let directory = wishes.settings.blank_inode(format, Kind::Directory);
        volume.allocate_inode(&directory)?;
        let mut nodes = Nodes { volume: &mut volume, settings: wishes.settings };
        nodes.start_directory(format.root, format.root, self.import.root_size())?;
        if let Some((mode, size)) = self.lost_and_found {
            let mut inode = directory;
            inode.set_permissions(mode);
            nodes.make_as_planned(format.root, Name::LOST_AND_FOUND, inode, size)?;
        }
        let notice = self.import.carry_out(&mut nodes, progress)?;
        Ok((volume, notice))
    }

    /// A boot program may reach only the start of the disk, so the root and /boot come first.
    fn blocks_before_pool(&self) -> u32 {
        if self.format.is_like_v6() {
            return 0;
        }
        let lost_and_found =
            self.lost_and_found.map_or(0, |(_, size)| self.format.blocks_for(size as u32));
        self.import.leading_blocks() + lost_and_found
    }
}

fn placement_for(sectors: u32, hints: Hints, room: Room) -> Result<Placement> {
    if hints.offset.is_some_and(|offset| offset < 0) {
        return Err(invalid("a new filesystem cannot start before its file does"));
    }
    let start = hints.offset.map_or(room.start, i64::unsigned_abs);
    let order = hints.order.unwrap_or(SectorOrder::Flat);
    if SectorOrder::VENIX.contains(&order) {
        return Err(invalid(format!("{order} sector order is Venix's, whose disks are only read")));
    }
    let fits = |it: &Placement| !it.is_floppy() || sectors <= it.blocks_in(0);
    let too_large = || {
        invalid(format!("{order} sector order is for floppies, rx01 or rx02, and this is larger"))
    };
    Placement::all(start, order).into_iter().find(fits).ok_or_else(too_large)
}

impl Wishes {
    pub fn size_in(&self, room: Room) -> Result<Size> {
        let size = self.size.filter(|it| it.blocks.is_some() || self.partitions.is_none());
        match (size.or(room.sectors.map(Size::blocks)), &self.partitions) {
            (Some(size), _) => Ok(size),
            (None, Some(partitions)) => partitions.total().map(Size::blocks).ok_or_else(|| {
                invalid("a partition can take the rest only of a disk whose size is given")
            }),
            (None, None) => Ok(Size::RK05),
        }
    }

    /// A whole drive of 2.11BSD gets a label, and so does any disk whose partitions are given.
    fn label_for(&self, size: Size, format: &Format, hints: Hints) -> Result<Option<Label>> {
        let can_have_one = format.dialect == Dialect::Bsd211 && !hints.is_placed();
        let room = size.blocks.unwrap_or(0);
        let Some(partitions) = &self.partitions else {
            let Some(drive) = size.drive().filter(|_| can_have_one) else { return Ok(None) };
            self.left_by_swap(size)?;
            return Partitions::with_swap(self.swap).label(drive, room).map(Some);
        };
        if !can_have_one || self.swap > 0 {
            return Err(invalid(
                "partitions are for a whole disk of 2.11bsd, and take the place of swap",
            ));
        }
        // An MSCP drive can have any size, and takes no notice of its geometry.
        let cylinders = room.div_ceil(32 * 16).min(u16::MAX.into()) as u16;
        let any_drive =
            Drive { controller: Drive::MSCP, geometry: [32, 16, cylinders], sectors: room };
        partitions.label(size.drive().unwrap_or(any_drive), room).map(Some)
    }

    /// The sectors that are left for the filesystem, unless it is to be the smallest.
    pub fn left_by_swap(&self, size: Size) -> Result<Option<u32>> {
        let Some(sectors) = size.blocks else { return Ok(None) };
        let left = sectors.checked_sub(self.swap).filter(|&left| left > 0 || self.swap == 0);
        let none_left =
            || invalid(format!("{} blocks of swap leave nothing of {sectors}", self.swap));
        left.ok_or_else(none_left).map(Some)
    }

    fn geometry(
        &self,
        format: &'static Format,
        size: Size,
        sectors: Option<u32>,
        files: u64,
        blocks: u64,
    ) -> Result<Geometry> {
        let fit = |table_blocks| {
            geometry_for(format, sectors, table_blocks, files, size.with_spare(blocks, format))
        };
        let table_for = |files| {
            table_blocks_for(
                inodes_for_files(files, format).min(most_inodes(format).into()),
                format,
            )
        };
        let least = table_for(size.with_spare(files, format))?;
        match (self.inodes, sectors) {
            (Some(inodes), _) => fit(table_blocks_for(inodes.into(), format)?),
            (None, None) => fit(least),
            (None, Some(sectors)) => {
                match usual_table_blocks(sectors / format.sectors_per_block(), format) {
                    usual if usual >= least => fit(usual),
                    // A table that has had to grow gets an eighth to spare, if there is room.
                    _ => fit(table_for(files + files / 8)?).or_else(|_| fit(least)),
                }
            }
        }
    }
}
