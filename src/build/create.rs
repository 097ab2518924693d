//! Making a filesystem in memory, in a new file, or in a part of what exists. `plan` lays it out.

use std::fs::{File, Metadata};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use super::ffs::FfsPlan;
use super::plan::{Layout, Plan, Room, Wishes};
use super::{Partitions, Size};
use crate::base::limits::{MAX_UNDO, SEARCHED_AROUND};
use crate::base::{
    BLOCK_SIZE, BlockNo, Context, Error, ErrorKind, Notice, Result, invalid, is_zero,
};
use crate::container::{Access, Draft, Medium};
use crate::disk::{CommitOptions, Disk, Placement, SectorOrder};
use crate::edit::Editor;
use crate::engine::{Interleave, Settings, booting};
use crate::find::{Container, Found, label};
use crate::format::{Dialect, Label, Partition};
use crate::open::OpenOptions;
use crate::tree::{CopyOptions, Tree};

/// The bytes of a larger file might not fit in an undo file, together with the new ones.
const LARGEST_OVERWRITTEN: u64 = MAX_UNDO / 2;
/// With more content than this, a part of a file is made in a copy of that file, and not in memory.
const LARGEST_IN_MEMORY: u64 = 4 << 20;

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
    wishes: Wishes,
    options: OpenOptions,
    replace: bool,
}

impl Builder {
    /// A builder of RK05 images.
    pub fn new() -> Self {
        Self::default()
    }

    /// The size of the disk, swap included. The default is all of a block device or of a
    /// partition, or else an RK05. With 2.11BSD, the size of a drive gives a disklabel too.
    pub fn size(&mut self, size: Size) -> &mut Self {
        self.wishes.size = Some(size);
        self
    }

    /// The number of inodes, which is rounded up to whole blocks. The default is that of the
    /// system's own mkfs, or more if the content needs it.
    pub fn inodes(&mut self, inodes: u32) -> &mut Self {
        self.wishes.inodes = Some(inodes);
        self
    }

    /// How many blocks of 512 bytes to leave after the filesystem.
    pub fn swap(&mut self, blocks: u32) -> &mut Self {
        self.wishes.swap = blocks;
        self
    }

    /// The partitions of a 2.11BSD disklabel, in place of [swap](Self::swap).
    pub fn partitions(&mut self, partitions: Partitions) -> &mut Self {
        self.wishes.partitions = Some(partitions);
        self
    }

    /// The program for block 0, as [`set_boot_program`](crate::Filesystem::set_boot_program) takes it.
    pub fn boot(&mut self, program: impl Into<Vec<u8>>) -> &mut Self {
        self.wishes.boot = program.into();
        self
    }

    /// Interleaves the free chain, and so the files, which are otherwise contiguous.
    pub fn interleave(&mut self, interleave: Interleave) -> &mut Self {
        self.wishes.interleave = Some(interleave);
        self
    }

    /// How files are written.
    pub fn settings(&mut self, settings: Settings) -> &mut Self {
        self.wishes.settings = settings;
        self
    }

    /// The offset or partition, sector order and dialect to write in, and how to sync and lock.
    pub fn open_options(&mut self, options: &OpenOptions) -> &mut Self {
        self.options = options.clone();
        self
    }

    /// Whether [`create`](Self::create) may replace what exists.
    pub fn replace(&mut self, replace: bool) -> &mut Self {
        self.replace = replace;
        self
    }

    pub(crate) fn dialect(&self) -> Option<Dialect> {
        self.options.hints.dialect
    }

    /// Makes the filesystem in memory, in any dialect that can be changed.
    pub fn edit_in_memory(&self, tree: &Tree) -> Result<Editor> {
        let plan = self.plan(tree, Room::default())?;
        let mut disk = Disk::new(Arc::new(Medium::memory(Vec::new())), plan.placement);
        plan.lengthen(&mut disk);
        self.format(disk, &plan, &CopyOptions::default())
    }

    /// Says what [`create`](Self::create) would make, or how it would fail, and writes nothing.
    pub fn dry_run(&self, path: impl AsRef<Path>, tree: &Tree) -> Result<Layout> {
        let room = self.room_in(path.as_ref())?;
        self.existing(path.as_ref(), room)?;
        if self.dialect() == Some(Dialect::Ffs) {
            return Ok(FfsPlan::new(tree, &self.wishes, room)?.layout);
        }
        let plan = self.plan(tree, room)?;
        if let Some(caution) = plan.swap_caution() {
            self.options.access.notify(Notice::BeyondKernel(caution));
        }
        Ok(plan.layout)
    }

    /// Makes the filesystem in a file or on a block device, all or nothing.
    ///
    /// With an offset or a partition, or on a device, only the filesystem's own blocks are written.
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
        let room = self.room_in(path)?;
        let existing = self.existing(path, room)?;
        if self.dialect() == Some(Dialect::Ffs) {
            let plan = FfsPlan::new(tree, &self.wishes, room)?;
            return self
                .create_ffs(path, existing, room, &plan, progress)
                .at_path(path)
                .map(|()| plan.layout);
        }
        let plan = self.plan(tree, room)?;
        let access = self.options.clone().write(true).access.clone();
        // Opening takes the lock, and leaves no undo file behind to be mistaken for the new
        // image's.
        let old =
            existing.as_ref().map(|_| Medium::open(path, &access)).transpose().at_path(path)?;
        let is_part = self.options.hints.is_placed() || old.as_ref().is_some_and(|it| it.is_device);
        // A rename would part a file from its other names.
        let is_replaceable = !is_part && existing.as_ref().is_none_or(|it| it.nlink() == 1);
        let outcome = match old {
            Some(old) if !is_replaceable => self.overwrite(old, is_part, &plan, progress),
            old => self.make_beside(path, old.zip(existing), &plan, progress),
        };
        outcome.at_path(path)?;
        Ok(plan.layout)
    }

    /// Like any other, an FFS is made in a new file where that can take the place of the old one.
    fn create_ffs(
        &self,
        path: &Path,
        existing: Option<Metadata>,
        room: Room,
        plan: &FfsPlan<'_>,
        progress: &CopyOptions<'_>,
    ) -> Result<()> {
        /// The boot program and the superblock.
        const LEADING_SECTORS: u32 = 32;
        let (hints, placement) = (self.options.hints, Placement::flat(room.start));
        if hints.order.is_some_and(|it| it != SectorOrder::Flat)
            || hints.offset.is_some_and(|it| it < 0)
            || room.is_partition
        {
            return Err(invalid(
                "an FFS is made only in flat sector order, at the start of a file or at an offset",
            ));
        }
        let access = self.options.clone().write(true).access.clone();
        let old = existing.as_ref().map(|_| Medium::open(path, &access)).transpose()?;
        let is_part = hints.is_placed() || old.as_ref().is_some_and(|it| it.is_device);
        let fill = |mut disk: Disk| {
            disk.extend_to(plan.disk_sectors);
            let notice = plan.carry_out(
                &mut disk,
                &self.wishes.boot,
                self.wishes.settings.clock.now(),
                progress,
            )?;
            notice.into_iter().for_each(|notice| access.notify(notice));
            disk.commit(LEADING_SECTORS..plan.sectors(), &CommitOptions::default(), None)
        };
        match old {
            Some(old) if is_part || existing.is_some_and(|it| it.nlink() > 1) => {
                let bytes = placement.bytes_of(plan.sectors());
                let mut disk = Disk::new(
                    if is_part { self.with_room(old, bytes, &access)? } else { Arc::new(old) },
                    placement,
                );
                disk.clear(0..if is_part { plan.sectors() } else { plan.disk_sectors })?;
                if !is_part {
                    disk.set_container_len(0);
                }
                fill(disk)
            }
            old => {
                let draft = Draft::beside(path, access.sync)?;
                fill(Disk::new(Arc::new(Medium::of_draft(&draft)?), placement))?;
                draft.publish(self.replace || old.is_some())
            }
        }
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
        plan.lengthen(&mut disk);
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
        let old = if is_part {
            self.with_room(
                old,
                plan.placement.bytes_of(plan.geometry.blocks()),
                &self.options.access,
            )?
        } else {
            Arc::new(old)
        };
        let mut disk = Disk::new(old, plan.placement);
        if is_part && !plan.format.is_like_v6() {
            return self.make_as_part(disk, plan, progress);
        }
        let mut cleared = plan.geometry.blocks();
        if !is_part {
            cleared = plan.placement.blocks_in(plan.disk_len());
        }
        disk.clear(0..cleared)?;
        if !is_part {
            disk.set_container_len(0);
        }
        plan.lengthen(&mut disk);
        self.format(disk, plan, progress).map(drop)
    }

    /// A later format may be large, so only its superblock and its table are cleared. Block 0 may
    /// hold the label of the whole disk.
    fn make_as_part(
        &self,
        mut disk: Disk,
        plan: &Plan<'_>,
        progress: &CopyOptions<'_>,
    ) -> Result<()> {
        let first = if self.options.hints.is_placed() { BlockNo::SUPER } else { BlockNo::BOOT };
        let make = |mut disk: Disk| {
            disk.clear(first.0..plan.geometry.data().start)?;
            plan.lengthen(&mut disk);
            self.format(disk, plan, progress).map(|editor| editor.volume.disk)
        };
        let is_large = plan.format.byte_of(plan.layout.used_blocks) > LARGEST_IN_MEMORY;
        if !is_large {
            return make(disk).map(drop);
        }
        let Some((made, copy)) = disk.on_a_copy(None, make)? else { return make(disk).map(drop) };
        disk = made;
        if !disk.leave_copy(copy, false)? {
            disk.commit(plan.geometry.data(), &CommitOptions::default(), None)?;
        }
        Ok(())
    }

    /// The medium of which the new filesystem is to be a part, unless others are in its way.
    fn with_room(&self, old: Medium, bytes: Range<u64>, access: &Access) -> Result<Arc<Medium>> {
        if self.options.hints.is_placed() {
            self.require_label_kept(&old, &bytes)?;
        }
        let mut container = Container::of(old, Some(bytes.start as i64), access)?;
        container.search_also(bytes.start + SEARCHED_AROUND..bytes.end)?;
        let replaced = container.found.iter().find(|it| it.byte_offset == bytes.start as i64);
        let replaced = replaced.map_or(0..0, |it| it.extent());
        // What lies wholly inside the one that is replaced is one of its files.
        let is_other =
            |it: &&Found| !(replaced.contains(&it.byte_offset) && it.extent().end <= replaced.end);
        let others: Vec<_> = container.found.iter().filter(is_other).cloned().collect();
        super::require_vacant(&others, bytes)?;
        container.into_plain()
    }

    /// Fails if a filesystem in these bytes would overwrite the disklabel, or run into swap.
    fn require_label_kept(&self, old: &Medium, bytes: &Range<u64>) -> Result<()> {
        let Some(label) = label::read(old)? else { return Ok(()) };
        let dialect = self.dialect().unwrap_or_default();
        if bytes.start <= Label::AT && !matches!(dialect, Dialect::Bsd29 | Dialect::Bsd211) {
            return Err(invalid(format!(
                "the disk has a label, which {dialect} would overwrite; only 2.9bsd and 2.11bsd leave room for it"
            )));
        }
        let is_run_into = |it: &&Partition| {
            it.purpose == Partition::SWAP && (bytes.start + 1..bytes.end).contains(&it.first_byte())
        };
        label.partitions.iter().find(is_run_into).map_or(Ok(()), |swap| {
            Err(invalid(format!(
                "the filesystem would run into the swap in partition {}",
                swap.letter
            )))
        })
    }

    fn existing(&self, path: &Path, room: Room) -> Result<Option<Metadata>> {
        match path.metadata() {
            Err(_) => Ok(None),
            Ok(it) if !it.is_file() && !it.file_type().is_block_device() => {
                Err(invalid("exists, and is neither a file nor a block device")).at_path(path)
            }
            // An empty file, as mktemp makes, has nothing to lose.
            Ok(it) if it.is_file() && it.len() == 0 => Ok(Some(it)),
            Ok(it)
                if !self.replace
                    && room.sectors.is_some()
                    && self.is_blank(path, room).at_path(path)? =>
            {
                Ok(Some(it))
            }
            Ok(_) if !self.replace => Err(ErrorKind::AlreadyExists).at_path(path),
            Ok(metadata) => Ok(Some(metadata)),
        }
    }

    /// Whether a device or a partition has only zeros wherever a filesystem could go.
    fn is_blank(&self, path: &Path, room: Room) -> std::io::Result<bool> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(room.start))?;
        let len = u64::from(room.sectors.unwrap_or(0)) * BLOCK_SIZE as u64;
        let mut reader = BufReader::with_capacity(1 << 16, file.take(len));
        loop {
            let len = match reader.fill_buf()? {
                [] => return Ok(true),
                bytes if is_zero(bytes) => bytes.len(),
                _ => return Ok(false),
            };
            reader.consume(len);
        }
    }

    /// The partition, or as much of a block device as lies past the offset and the format can use.
    fn room_in(&self, path: &Path) -> Result<Room> {
        let hints = self.options.hints;
        if let Some(letter) = hints.partition {
            let medium = self.options.clone().write(false).medium(path)?;
            let partition = label::named(&medium, letter).at_path(path)?;
            return Ok(Room {
                start: partition.first_byte(),
                sectors: Some(partition.sectors),
                is_partition: true,
            });
        }
        let start = hints.offset.unwrap_or(0).unsigned_abs();
        if !path.metadata().is_ok_and(|it| it.file_type().is_block_device()) {
            return Ok(Room { start, ..Room::default() });
        }
        let len = File::open(path).and_then(|mut it| it.seek(SeekFrom::End(0))).at_path(path)?;
        let format = self.dialect().unwrap_or_default().nearest_format();
        let most =
            (format.most_blocks * format.sectors_per_block()).saturating_add(self.wishes.swap);
        let sectors = (len.saturating_sub(start) / BLOCK_SIZE as u64).min(most.into()) as u32;
        Ok(Room { start, sectors: Some(sectors), is_partition: false })
    }

    fn plan<'a>(&self, tree: &'a Tree, room: Room) -> Result<Plan<'a>> {
        Plan::new(tree, &self.wishes, self.options.hints, room)
    }

    /// Makes and commits the filesystem on a disk whose superblock and table read as zeros.
    fn format(&self, disk: Disk, plan: &Plan<'_>, progress: &CopyOptions<'_>) -> Result<Editor> {
        let (volume, notice) = plan.carry_out(disk, &self.wishes, progress)?;
        notice.into_iter().for_each(|notice| self.options.access.notify(notice));
        let mut fs = Editor::newly_made(volume, self.wishes.settings);
        fs.commit()?;
        for caution in fs.cautions()?.into_iter().chain(booting::obstacles(fs.volume())?) {
            self.options.access.notify(Notice::BeyondKernel(caution));
        }
        Ok(fs)
    }
}

fn is_busy(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Io(host) if host.kind() == std::io::ErrorKind::ResourceBusy)
}
