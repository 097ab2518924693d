//! Making a filesystem. docs/layout.md describes the result, which later releases must keep.

use std::fs::{File, Metadata};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use super::size::{Size, geometry_for, table_blocks_for};
use crate::base::limits::{MAX_BLOCKS, MAX_INODES, MAX_UNDO};
use crate::base::{
    BLOCK_SIZE, Block, BlockNo, Caution, Context, Error, ErrorKind, InodeNo, Notice, NumberSet,
    Result, ZERO_BLOCK, invalid, is_zero,
};
use crate::container::{Access, Draft, Medium};
use crate::disk::{Disk, Placement, SectorOrder};
use crate::edit::Editor;
use crate::engine::{FreeSpace, Interleave, Nodes, Settings, Volume, boot_block, reaches_swap};
use crate::find::{Container, Found};
use crate::format::{FileType, Format, Geometry, INODES_PER_BLOCK, V6};
use crate::open::OpenOptions;
use crate::tree::{CopyOptions, ImportPlan, Tree};

/// Every write and check reads all index blocks. Past this many, they are laid together to be read
/// in one sweep, and not each before its data.
const INDEX_BLOCKS_IN_LINE: u32 = 512;
/// The bytes of a larger file might not fit in an undo file, together with the new ones.
const LARGEST_OVERWRITTEN: u64 = MAX_UNDO / 2;

/// Makes filesystems from [`Tree`]s. The same tree and settings always give the same bytes, so
/// long as the [clock](Settings::clock) is not the system's.
///
/// ```
/// use v6fs::{Builder, Size, tree::Tree};
///
/// let mut tree = Tree::new();
/// tree.add_file("/etc/motd", &b"hello\n"[..])?;
/// let fs = Builder::new().size(Size::MIN).in_memory(&tree)?;
/// assert_eq!(fs.to_bytes()?.len(), 6 * 512);
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Builder {
    size: Option<Size>,
    inodes: Option<u32>,
    swap: u32,
    boot: Vec<u8>,
    interleave: Option<Interleave>,
    settings: Settings,
    options: OpenOptions,
    replace: bool,
}

/// The measures of a new filesystem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// Its size.
    pub blocks: u32,
    /// The blocks of swap that follow it.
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

struct Plan<'a> {
    import: ImportPlan<'a>,
    format: &'static Format,
    geometry: Geometry,
    placement: Placement,
    /// The filesystem, its swap, and the drive's reserved blocks.
    disk_blocks: u32,
    index_blocks: u32,
    boot: Block,
    layout: Layout,
}

impl Builder {
    /// A builder of RK05 images.
    pub fn new() -> Self {
        Self::default()
    }

    /// The size of the disk, swap included. The default is all of a block device, or else an RK05.
    pub fn size(&mut self, size: Size) -> &mut Self {
        self.size = Some(size);
        self
    }

    /// The number of inodes, which is rounded up to a multiple of 16. The default is that of the
    /// 1975 mkfs, or more if the content needs it.
    pub fn inodes(&mut self, inodes: u32) -> &mut Self {
        self.inodes = Some(inodes);
        self
    }

    /// How many blocks to leave after the filesystem.
    pub fn swap(&mut self, blocks: u32) -> &mut Self {
        self.swap = blocks;
        self
    }

    /// The program for block 0, as [`set_boot_program`](crate::Filesystem::set_boot_program) takes it.
    pub fn boot(&mut self, program: impl Into<Vec<u8>>) -> &mut Self {
        self.boot = program.into();
        self
    }

    /// Interleaves the free chain, and so the files, which are otherwise contiguous.
    pub fn interleave(&mut self, interleave: Interleave) -> &mut Self {
        self.interleave = Some(interleave);
        self
    }

    /// How files are written.
    pub fn settings(&mut self, settings: Settings) -> &mut Self {
        self.settings = settings;
        self
    }

    /// The offset, sector order and dialect to write in, and how to sync and lock.
    pub fn open_options(&mut self, options: &OpenOptions) -> &mut Self {
        self.options = options.clone();
        self
    }

    /// Whether [`create`](Self::create) may replace what exists.
    pub fn replace(&mut self, replace: bool) -> &mut Self {
        self.replace = replace;
        self
    }

    /// Makes the filesystem in memory.
    pub(crate) fn edit_in_memory(&self, tree: &Tree) -> Result<Editor> {
        let plan = self.plan(tree, None)?;
        let mut disk = Disk::new(Arc::new(Medium::memory(Vec::new())), plan.placement);
        disk.extend_to(plan.disk_blocks);
        self.format(disk, &plan, &CopyOptions::default())
    }

    /// Says what [`create`](Self::create) would make, or how it would fail, and writes nothing.
    pub fn dry_run(&self, path: impl AsRef<Path>, tree: &Tree) -> Result<Layout> {
        self.existing(path.as_ref())?;
        let plan = self.plan(tree, self.size_of_device(path.as_ref())?)?;
        if reaches_swap(&plan.boot, plan.geometry.blocks(), plan.disk_blocks) {
            self.options.access.notify(Notice::BeyondKernel(Caution::InSwap));
        }
        Ok(plan.layout)
    }

    /// Makes the filesystem in a file or on a block device, all or nothing.
    ///
    /// With an offset, or on a device, only the filesystem's own blocks are written.
    pub fn create(&self, path: impl AsRef<Path>, tree: &Tree) -> Result<Layout> {
        self.create_with_progress(path, tree, |_, _| {})
    }

    /// Like [`create`](Self::create), and tells `on_copied` the path and the bytes of each thing
    /// that is done.
    pub fn create_with_progress(
        &self,
        path: impl AsRef<Path>,
        tree: &Tree,
        on_copied: impl Fn(&[u8], u64) + Sync,
    ) -> Result<Layout> {
        let path = path.as_ref();
        let progress = &CopyOptions { on_copied: Some(&on_copied), ..CopyOptions::default() };
        let existing = self.existing(path)?;
        let plan = self.plan(tree, self.size_of_device(path)?)?;
        let access = self.options.clone().write(true).access.clone();
        // Opening takes the lock, and leaves no undo file behind to be mistaken for the new
        // image's.
        let old =
            existing.as_ref().map(|_| Medium::open(path, &access)).transpose().at_path(path)?;
        let is_part =
            self.options.hints.offset.is_some() || old.as_ref().is_some_and(|it| it.is_device);
        // A rename would part a file from its other names.
        let is_replaceable = !is_part && existing.as_ref().is_none_or(|it| it.nlink() == 1);
        let outcome = match old {
            Some(old) if !is_replaceable => self.overwrite(old, is_part, &plan, progress),
            old => self.make_beside(path, old.zip(existing), &plan, progress),
        };
        outcome.at_path(path)?;
        Ok(plan.layout)
    }

    /// Makes the filesystem in a new file, and renames that. If a new file cannot take the place of
    /// the `old` one, that is overwritten.
    fn make_beside(
        &self,
        path: &Path,
        old: Option<(Medium, Metadata)>,
        plan: &Plan<'_>,
        progress: &CopyOptions<'_>,
    ) -> Result<()> {
        let draft = Draft::beside(path, self.options.access.sync)?;
        let old = match old {
            // A member of the file's group would become its owner.
            Some((old, it)) if !draft.is_owned_like(&it) && it.len() <= LARGEST_OVERWRITTEN => {
                drop(draft);
                return self.overwrite(old, false, plan, progress);
            }
            old => old,
        };
        let mut disk = Disk::new(Arc::new(Medium::of_draft(&draft)?), plan.placement);
        disk.extend_to(plan.disk_blocks);
        self.format(disk, plan, progress)?;
        match (draft.publish(self.replace || old.is_some()), old) {
            // The file is a mount point, as in a container.
            (Err(error), Some((old, _))) if is_busy(&error) => {
                self.overwrite(old, false, plan, progress)
            }
            (outcome, _) => outcome,
        }
    }

    /// Makes the filesystem in place. Unless it `is_part` of the medium, all else there goes.
    fn overwrite(
        &self,
        old: Medium,
        is_part: bool,
        plan: &Plan<'_>,
        progress: &CopyOptions<'_>,
    ) -> Result<()> {
        let old =
            if is_part { self.with_room(old, plan, &self.options.access)? } else { Arc::new(old) };
        let mut disk = Disk::new(old, plan.placement);
        let mut cleared = plan.geometry.blocks();
        if !is_part {
            cleared = plan.placement.blocks_in(plan.placement.len_for(plan.disk_blocks));
            disk.set_container_len(0);
        }
        (0..cleared).for_each(|block| disk.write_sector(BlockNo(block), &ZERO_BLOCK));
        disk.extend_to(plan.disk_blocks);
        self.format(disk, plan, progress).map(drop)
    }

    /// The medium of which the new filesystem is to be a part, unless others are in its way.
    fn with_room(&self, old: Medium, plan: &Plan<'_>, access: &Access) -> Result<Arc<Medium>> {
        let container = Container::of(old, Some(plan.placement.start() as i64), access)?;
        let bytes = plan.placement.bytes_of(plan.geometry.blocks());
        let replaced = container.found.iter().find(|it| it.byte_offset == bytes.start as i64);
        let replaced = replaced.map_or(0..0, |it| it.extent());
        // What lies wholly inside the one that is replaced is one of its files.
        let is_other =
            |it: &&Found| !(replaced.contains(&it.byte_offset) && it.extent().end <= replaced.end);
        let others: Vec<_> = container.found.iter().filter(is_other).cloned().collect();
        super::require_vacant(&others, bytes)?;
        container.into_plain()
    }

    fn existing(&self, path: &Path) -> Result<Option<Metadata>> {
        match path.metadata() {
            Err(_) => Ok(None),
            Ok(it) if !it.is_file() && !it.file_type().is_block_device() => {
                Err(invalid("exists, and is neither a file nor a block device")).at_path(path)
            }
            // An empty file, as mktemp makes, has nothing to lose.
            Ok(it) if it.is_file() && it.len() == 0 => Ok(Some(it)),
            Ok(it) if !it.is_file() && !self.replace && self.is_blank(path).at_path(path)? => {
                Ok(Some(it))
            }
            Ok(_) if !self.replace => Err(ErrorKind::AlreadyExists).at_path(path),
            Ok(metadata) => Ok(Some(metadata)),
        }
    }

    /// Whether a device has only zeros wherever a filesystem could go.
    fn is_blank(&self, device: &Path) -> std::io::Result<bool> {
        let mut file = File::open(device)?;
        file.seek(SeekFrom::Start(self.options.hints.offset.unwrap_or(0).unsigned_abs()))?;
        let mut reader =
            BufReader::with_capacity(1 << 16, file.take(u64::from(MAX_BLOCKS) * BLOCK_SIZE as u64));
        loop {
            let len = match reader.fill_buf()? {
                [] => return Ok(true),
                bytes if is_zero(bytes) => bytes.len(),
                _ => return Ok(false),
            };
            reader.consume(len);
        }
    }

    /// As much of a block device as lies past the offset, and V6 can use.
    fn size_of_device(&self, path: &Path) -> Result<Option<Size>> {
        if !path.metadata().is_ok_and(|it| it.file_type().is_block_device()) {
            return Ok(None);
        }
        let len = File::open(path).and_then(|mut it| it.seek(SeekFrom::End(0))).at_path(path)?;
        let room = len.saturating_sub(self.options.hints.offset.unwrap_or(0).unsigned_abs());
        let most = MAX_BLOCKS.saturating_add(self.swap);
        Ok(Some(Size::blocks((room / BLOCK_SIZE as u64).min(most.into()) as u32)))
    }

    fn plan<'a>(&self, tree: &'a Tree, size_of_device: Option<Size>) -> Result<Plan<'a>> {
        let dialect = self.options.hints.dialect.unwrap_or_default();
        let format = dialect
            .plain_format()
            .ok_or_else(|| invalid(format!("{dialect} images cannot be made")))?;
        let import = ImportPlan::new(tree, dialect, None)?;
        let (used_inodes, footprint) = import.needs(self.settings.gaps())?;
        let (used_blocks, index_blocks) = (footprint.total(), footprint.index as u32);
        let size = self.size.or(size_of_device).unwrap_or(Size::RK05);
        let blocks = size.blocks.map(|blocks| {
            let left = blocks.checked_sub(self.swap).filter(|&left| left > 0 || self.swap == 0);
            left.ok_or_else(|| {
                invalid(format!("{} blocks of swap leave nothing of {blocks}", self.swap))
            })
        });
        let blocks = blocks.transpose()?;
        let fit = |table_blocks| {
            geometry_for(blocks, table_blocks, used_inodes, size.with_spare(used_blocks))
        };
        let most = u64::from(MAX_INODES);
        let least = table_blocks_for(size.with_spare(used_inodes).min(most))?;
        let geometry = match (self.inodes, blocks) {
            (Some(inodes), _) => fit(table_blocks_for(inodes.into())?)?,
            (None, None) => fit(least)?,
            (None, Some(blocks)) => match blocks / (43 + blocks / 1000) {
                traditional if traditional >= least => fit(traditional)?,
                // A table that has had to grow gets an eighth to spare, if there is room.
                _ => fit(table_blocks_for(most.min(used_inodes + used_inodes / 8))?)
                    .or_else(|_| fit(least))?,
            },
        };
        let disk_blocks = geometry.blocks().saturating_add(self.swap).saturating_add(size.reserved);
        let start = u64::try_from(self.options.hints.offset.unwrap_or(0))
            .map_err(|_| invalid("a new filesystem cannot start before its file does"))?;
        let order = self.options.hints.order.unwrap_or(SectorOrder::Flat);
        let fits = |it: &Placement| !it.is_floppy() || disk_blocks <= it.blocks_in(0);
        let placement = Placement::all(start, order).into_iter().find(fits);
        let too_large = || {
            invalid(format!(
                "{order} sector order is for floppies, rx01 or rx02, and this is larger"
            ))
        };
        let layout = Layout {
            blocks: geometry.blocks(),
            swap_blocks: self.swap,
            used_blocks: used_blocks as u32,
            free_blocks: geometry.data().len() as u32 - used_blocks as u32,
            inodes: geometry.table_blocks() * INODES_PER_BLOCK,
            used_inodes: used_inodes as u32,
        };
        let (placement, boot) = (placement.ok_or_else(too_large)?, boot_block(&self.boot)?);
        Ok(Plan { import, format, geometry, placement, disk_blocks, index_blocks, boot, layout })
    }

    /// Makes and commits the filesystem on a disk that reads as zeros.
    fn format(
        &self,
        mut disk: Disk,
        plan: &Plan<'_>,
        progress: &CopyOptions<'_>,
    ) -> Result<Editor> {
        disk.write_sector(BlockNo::BOOT, &plan.boot);
        let mut volume = Volume::new(disk, plan.geometry, plan.format);
        volume.update_superblock(|superblock| plan.geometry.store(superblock))?;
        let nothing = NumberSet::default();
        volume.free = Some(FreeSpace::new(volume.blocks_except(&nothing), &nothing, plan.geometry));
        if let Some(interleave) = self.interleave {
            volume.interleave(interleave)?;
        } else if plan.index_blocks > INDEX_BLOCKS_IN_LINE {
            volume.pool_index_blocks(plan.index_blocks)?;
        }
        volume.allocate_inode(&self.settings.blank_inode(V6, FileType::Directory))?;
        let mut nodes = Nodes { volume: &mut volume, settings: self.settings };
        nodes.start_directory(InodeNo::ROOT, InodeNo::ROOT, plan.import.root_entries())?;
        if let Some(notice) = plan.import.carry_out(&mut nodes, progress)? {
            self.options.access.notify(notice);
        }
        let mut fs = Editor::newly_made(volume, self.settings);
        fs.commit()?;
        for caution in fs.cautions()? {
            self.options.access.notify(Notice::BeyondKernel(caution));
        }
        Ok(fs)
    }
}

fn is_busy(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Io(host) if host.kind() == std::io::ErrorKind::ResourceBusy)
}
