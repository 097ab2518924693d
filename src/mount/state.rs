//! What a mount does, by inode number. Each call that fails has changed nothing.

use std::collections::HashMap;
use std::sync::Arc;

use super::MountOptions;
use super::ghost::{Ghost, NewAttributes};
use super::makers::WideIds;
use crate::api::Filesystem;
use crate::api::family::{Descendant, Image};
use crate::base::limits::MAX_PATH;
use crate::base::{BLOCK_SIZE, ErrorKind, InodeNo, NumberSet, Result, unsupported};
use crate::edit::Editor;
use crate::engine::{Nodes, Settings};
use crate::files::{Budget, Entry, FileNo, ReadFs, Stat, Walk};
use crate::format::{Device, Format, Inode, Kind, Name, V6};
use crate::open::Opened;

/// With this many bytes of changes in memory, a commit is made before any more are taken on.
const MOST_UNCOMMITTED: usize = 32 << 20;

/// What `statfs` reports.
#[derive(Clone, Copy, Debug)]
pub(super) struct Usage {
    pub block_size: u32,
    pub blocks: u32,
    pub free_blocks: u32,
    pub inodes: u32,
    pub free_inodes: u32,
    pub longest_name: u32,
}

#[derive(Debug)]
enum Backing {
    Writable(Box<Editor>),
    ReadOnly(Arc<dyn ReadFs>),
}

#[derive(Debug)]
pub(super) struct State {
    backing: Backing,
    /// Whether the mount has ended, although files may still be open.
    is_closed: bool,
    /// Whether the last commit failed. No more is taken on until one succeeds.
    is_stuck: bool,
    /// As at mounting.
    usage: Usage,
    /// How often the kernel has been given each inode, and has not yet forgotten it.
    lookups: HashMap<FileNo, u64>,
    ghosts: HashMap<FileNo, Ghost>,
    /// Whether other users are let in, so that the kernel goes by owners and modes.
    is_shared: bool,
    wide_ids: HashMap<FileNo, WideIds>,
    /// By handle: a directory as it was when reading began.
    pub listings: HashMap<u64, Vec<Entry>>,
    pub next_handle: u64,
}

impl Usage {
    fn of_v6(fs: &Filesystem) -> Result<Self> {
        let it = fs.summary()?;
        Ok(Self {
            block_size: BLOCK_SIZE as u32,
            blocks: it.blocks - it.inode_table.end,
            free_blocks: it.free_blocks,
            inodes: it.inodes,
            free_inodes: it.inodes - it.files - it.directories - it.devices,
            longest_name: fs.dialect().longest_name(),
        })
    }

    fn of_descendant(fs: &Descendant) -> Result<Self> {
        if fs.dialect().is_archive() {
            let counts = fs.check()?.counts;
            let inodes = counts.files + counts.directories + counts.devices;
            let (block_size, longest_name) = (BLOCK_SIZE as u32, fs.dialect().longest_name());
            return Ok(Self {
                block_size,
                blocks: counts.used_blocks,
                free_blocks: 0,
                inodes,
                free_inodes: 0,
                longest_name,
            });
        }
        let it = fs.overview()?;
        Ok(Self {
            block_size: it.unit_size,
            blocks: it.counts.used_blocks.saturating_add(it.counts.free_blocks),
            free_blocks: it.counts.free_blocks,
            inodes: it.inodes,
            free_inodes: it.free_inodes,
            longest_name: fs.dialect().longest_name(),
        })
    }
}

impl State {
    pub fn new(mut image: Image, options: &MountOptions) -> Result<Self> {
        let (usage, editor) = match &mut image {
            Image::V6(fs) => (Usage::of_v6(fs)?, Some(&mut fs.0)),
            Image::Descendant(fs) => (
                Usage::of_descendant(fs)?,
                match &mut fs.0 {
                    Opened::Volume(editor) if options.writes_descendants => Some(&mut **editor),
                    _ => None,
                },
            ),
        };
        let backing = match editor.is_some_and(|editor| editor.require_clean().is_ok()) {
            true => Backing::Writable(image.into_editor()?.into()),
            false => Backing::ReadOnly(image.into_files()),
        };
        Ok(Self {
            backing,
            is_closed: false,
            is_stuck: false,
            usage,
            lookups: HashMap::new(),
            ghosts: HashMap::new(),
            is_shared: options.allow_other,
            wide_ids: HashMap::new(),
            listings: HashMap::new(),
            next_handle: 0,
        })
    }

    pub fn is_writable(&self) -> bool {
        matches!(self.backing, Backing::Writable(_))
    }

    pub fn files(&self) -> &dyn ReadFs {
        match &self.backing {
            Backing::Writable(fs) => &**fs,
            Backing::ReadOnly(fs) => &**fs,
        }
    }

    pub fn settings(&self) -> Settings {
        match &self.backing {
            Backing::Writable(fs) => *fs.settings(),
            Backing::ReadOnly(_) => Settings::default(),
        }
    }

    /// The format that is written. On a mount that is only read, it makes no difference.
    pub fn format(&self) -> &'static Format {
        match &self.backing {
            Backing::Writable(fs) => fs.volume().format,
            Backing::ReadOnly(_) => V6,
        }
    }

    pub fn commit(&mut self) -> Result<()> {
        let Backing::Writable(fs) = &mut self.backing else { return Ok(()) };
        let outcome = fs.commit();
        self.is_stuck = outcome.is_err();
        outcome
    }

    /// A lazy unmount may leave files open; whatever is written to them now fails.
    pub fn close(&mut self) -> Result<()> {
        self.is_closed = true;
        self.commit()
    }

    fn change<T>(&mut self, work: impl FnOnce(&mut Nodes<'_>) -> Result<T>) -> Result<T> {
        let is_full = matches!(&self.backing, Backing::Writable(fs) if fs.volume().disk.changed_bytes() > MOST_UNCOMMITTED);
        if (self.is_stuck || is_full) && !self.is_closed {
            self.commit()?;
        }
        match &mut self.backing {
            Backing::Writable(fs) if !self.is_closed => fs.change(|fs| work(&mut fs.nodes())),
            _ => Err(ErrorKind::ReadOnly("the mount is".into()).into()),
        }
    }

    pub fn usage(&self) -> Usage {
        let Backing::Writable(fs) = &self.backing else { return self.usage };
        fs.volume().free.as_ref().map_or(self.usage, |free| Usage {
            free_blocks: free.block_count(),
            // The kernel forgets in its own time, and that is no business of whoever asks.
            free_inodes: free.inode_count() + self.ghosts.len() as u32,
            ..self.usage
        })
    }

    pub fn metadata(&self, file: FileNo) -> Result<Stat> {
        let stat = match self.ghosts.get(&file) {
            Some(ghost) => ghost.inode.stat(file.narrow()?),
            None => self.files().stat(file)?,
        };
        Ok(self.wide_ids_of(file).shown_in(stat))
    }

    fn wide_ids_of(&self, file: FileNo) -> WideIds {
        self.wide_ids.get(&file).copied().unwrap_or_default()
    }

    /// How many of a file's bytes have blocks. Programs take the rest for holes and may skip them,
    /// so a file that cannot be mapped counts in full.
    pub fn stored_bytes(&self, stat: &Stat) -> u64 {
        if !stat.is_file() || self.ghosts.contains_key(&stat.number) {
            return stat.size;
        }
        match self.files().extents(stat.number, &mut Budget::default()) {
            Ok(it) if it.damage.is_none() => it.stored.iter().map(|run| run.end - run.start).sum(),
            _ => stat.size,
        }
    }

    pub fn lookup(&self, parent: FileNo, name: &[u8]) -> Result<Stat> {
        self.metadata(self.files().lookup(parent, name)?)
    }

    /// Notes that the kernel has been given an inode once more.
    pub fn remember(&mut self, file: FileNo) {
        *self.lookups.entry(file).or_default() += 1;
    }

    /// Once the kernel has let go of a removed file, its number can be given out again.
    pub fn forget(&mut self, file: FileNo, count: u64) -> Result<()> {
        let left = self.lookups.remove(&file).unwrap_or(0).saturating_sub(count);
        if left > 0 {
            self.lookups.insert(file, left);
        } else if let (Some(_), Backing::Writable(fs)) =
            (self.ghosts.remove(&file), &mut self.backing)
        {
            fs.nodes().volume.release_inode(file.narrow()?)?;
        }
        Ok(())
    }

    /// What can be read of a directory, `.` and `..` included.
    fn list(&self, file: FileNo) -> Result<Vec<Entry>> {
        let directory = Entry { path: Box::default(), stat: self.metadata(file)? };
        match Walk::new(self.files()).with_dots(true).list(&directory) {
            listing if listing.entries.is_empty() => listing.into_result(),
            listing => Ok(listing.entries),
        }
    }

    /// Takes the listing that a handle goes through. It is made anew at the start.
    pub fn take_listing(
        &mut self,
        directory: FileNo,
        handle: u64,
        offset: u64,
    ) -> Result<Vec<Entry>> {
        match self.listings.remove(&handle) {
            Some(entries) if offset > 0 => Ok(entries),
            _ => self.list(directory),
        }
    }

    /// What a listed name stands for now, if it is still there.
    pub fn refreshed(&self, directory: FileNo, entry: &Entry) -> Option<Stat> {
        match self.is_writable() {
            true => self.lookup(directory, entry.name()).ok(),
            false => Some(entry.stat),
        }
    }

    pub fn make(
        &mut self,
        place: Place<'_>,
        new: NewFile<'_>,
        mode: u16,
        maker: fuser::Owner,
    ) -> Result<Stat> {
        let (format, (parent, name)) = (self.format(), self.narrow(place)?);
        let kind = match new {
            NewFile::Empty(kind) | NewFile::Device(kind, _) => kind,
            NewFile::Symlink(_) => Kind::Symlink,
        };
        if !format.can_make(kind) {
            return Err(unsupported(format!("{} has no {kind}s", format.dialect.system())));
        }
        let mut inode = self.settings().blank_inode(format, kind);
        match new {
            NewFile::Symlink(_) => {}
            _ => inode.set_permissions(mode & !self.settings().umask),
        }
        if let NewFile::Device(_, device) = new {
            inode.set_device(device);
        }
        let mut wide_ids = WideIds::default();
        // Root can write to any file, so what root makes has the mount's owner.
        if self.is_shared && maker.uid != 0 {
            let narrow = |id: u32| u16::try_from(id).ok().filter(|&id| id <= format.largest_id);
            inode.uid = narrow(maker.uid).unwrap_or(inode.uid);
            inode.gid = narrow(maker.gid).unwrap_or(inode.gid);
            wide_ids = wide_ids.after_chown(Some(maker.uid), Some(maker.gid), format);
            wide_ids.clear_set_ids(&mut inode);
        }
        let number = self.change(|nodes| {
            let number = nodes.make(parent, name, inode)?;
            if let NewFile::Symlink(target) = new {
                nodes.set_link_target(number, target)?;
            }
            Ok(number)
        })?;
        self.wide_ids.insert(number.into(), wide_ids);
        self.metadata(number.into())
    }

    pub fn link(&mut self, target: FileNo, place: Place<'_>) -> Result<Stat> {
        let (parent, name) = self.narrow(place)?;
        self.change(|nodes| nodes.link(target.narrow()?, parent, name))?;
        self.metadata(target)
    }

    pub fn unlink(&mut self, place: Place<'_>) -> Result<()> {
        let (parent, name) = self.narrow(place)?;
        self.removing(place, |nodes| nodes.unlink(parent, name))
    }

    pub fn rmdir(&mut self, place: Place<'_>) -> Result<()> {
        let (parent, name) = self.narrow(place)?;
        self.removing(place, |nodes| nodes.rmdir(parent, name))
    }

    pub fn rename(&mut self, from: Place<'_>, to: Place<'_>, may_replace: bool) -> Result<()> {
        let (source, target) = (self.narrow(from)?, self.narrow(to)?);
        if !may_replace && self.files().lookup(to.0, to.1).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.removing(to, |nodes| nodes.move_entry(source, target))
    }

    /// Runs a change that may take the last name from a file that the kernel still holds.
    fn removing(
        &mut self,
        place: Place<'_>,
        work: impl FnOnce(&mut Nodes<'_>) -> Result<()>,
    ) -> Result<()> {
        let held =
            self.files().lookup(place.0, place.1).ok().filter(|it| self.lookups.contains_key(it));
        let Some(file) = held else { return self.change(work) };
        let number = file.narrow()?;
        let ghost = self.change(|nodes| {
            let inode = nodes.volume.inode(number)?;
            let is_last_name = inode.links == 1 || inode.is_directory();
            let ghost = is_last_name.then(|| Ghost::of(nodes.volume, inode)).transpose()?;
            work(nodes)?;
            if nodes.volume.inode(number)?.is_allocated() {
                return Ok(None);
            }
            // The number is free on disk, but must not be given out yet.
            nodes.volume.withhold_inodes(&NumberSet::from_iter([number]))?;
            Ok(ghost)
        })?;
        if let Some(ghost) = ghost {
            self.ghosts.insert(file, ghost);
        }
        Ok(())
    }

    pub fn read(&self, file: FileNo, offset: u64, len: usize) -> Result<Vec<u8>> {
        if let Some(ghost) = self.ghosts.get(&file) {
            return ghost.read(offset, len);
        }
        let mut bytes = vec![0; len];
        let len = self.files().read_at(file, offset, &mut bytes)?;
        bytes.truncate(len);
        Ok(bytes)
    }

    pub fn read_link(&self, file: FileNo) -> Result<Vec<u8>> {
        match self.ghosts.get(&file) {
            Some(ghost) => ghost.read(0, MAX_PATH),
            None => self.files().read_link(file),
        }
    }

    fn narrow(&self, (directory, name): Place<'_>) -> Result<(InodeNo, Name)> {
        Ok((directory.narrow()?, self.format().name(name)?))
    }

    pub fn write(&mut self, file: FileNo, offset: u64, bytes: &[u8]) -> Result<()> {
        let now = self.settings().clock.now();
        match self.ghosts.get_mut(&file) {
            Some(ghost) => ghost.write(offset, bytes, now),
            None => self.change(|nodes| nodes.write_file_at(file.narrow()?, offset, bytes)),
        }
    }

    pub fn set_attributes(&mut self, file: FileNo, changes: &NewAttributes) -> Result<Stat> {
        let now = self.settings().clock.now();
        let (uid, gid) = if self.is_shared { changes.host_ids } else { (None, None) };
        let wide_ids = self.wide_ids_of(file).after_chown(uid, gid, self.format());
        let apply = |inode: &mut Inode| {
            changes.apply(inode);
            wide_ids.clear_set_ids(inode);
        };
        if let Some(ghost) = self.ghosts.get_mut(&file) {
            changes.size.map_or(Ok(()), |size| ghost.resize(size, now))?;
            apply(&mut ghost.inode);
        } else {
            self.change(|nodes| {
                let number = file.narrow()?;
                changes.size.map_or(Ok(()), |size| nodes.resize_file(number, size))?;
                nodes.volume.update_inode(number, apply)
            })?;
        }
        self.wide_ids.insert(file, wide_ids);
        self.metadata(file)
    }
}

/// A directory, and a name in it.
pub(super) type Place<'a> = (FileNo, &'a [u8]);

/// What a new name is to stand for.
#[derive(Clone, Copy)]
pub(super) enum NewFile<'a> {
    Empty(Kind),
    Device(Kind, Device),
    /// With its target.
    Symlink(&'a [u8]),
}
