//! What a mount does, by inode number. Each call that fails has changed nothing.

use std::collections::HashMap;

use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{ErrorKind, InodeNo, Result, Timestamp};
use crate::fs::read::{Entry, FileNo, ReadFs, Stat, Walk};
use crate::fs::{Filesystem, Metadata, Nodes};
use crate::layout::{Device, FileType, Inode, Name, Owner};

/// A file that was removed while open. It lives on in memory alone, so that what is committed
/// never has an inode without a name.
#[derive(Debug)]
struct Ghost {
    inode: Inode,
    bytes: Vec<u8>,
}

/// What `setattr` can change.
#[derive(Default)]
pub(super) struct NewAttributes {
    pub size: Option<u64>,
    pub mode: Option<u16>,
    pub uid: Option<u8>,
    pub gid: Option<u8>,
    pub atime: Option<Timestamp>,
    pub mtime: Option<Timestamp>,
}

/// All, and free.
#[derive(Clone, Copy, Debug)]
pub(super) struct Usage {
    pub blocks: (u32, u32),
    pub inodes: (u32, u32),
}

#[derive(Debug)]
pub(super) struct State {
    fs: Filesystem,
    is_writable: bool,
    /// Whether the last commit failed. No more is taken on until one succeeds.
    is_stuck: bool,
    /// As at mounting.
    usage: Usage,
    open_counts: HashMap<InodeNo, usize>,
    ghosts: HashMap<InodeNo, Ghost>,
    /// How often each number has been given out, so that the kernel can tell its users apart.
    generations: HashMap<FileNo, u64>,
    /// By handle: a directory as it was when reading began.
    pub listings: HashMap<u64, Vec<Entry>>,
    pub next_handle: u64,
}

impl State {
    pub fn new(fs: Filesystem, is_writable: bool) -> Result<Self> {
        let it = fs.summary()?;
        let free_inodes = it.inodes - it.files - it.directories - it.devices;
        let usage = Usage {
            blocks: (it.blocks - it.inode_table.end, it.free_blocks),
            inodes: (it.inodes, free_inodes),
        };
        let (open_counts, ghosts, generations, listings) = Default::default();
        Ok(Self {
            fs,
            is_writable,
            is_stuck: false,
            usage,
            open_counts,
            ghosts,
            generations,
            listings,
            next_handle: 0,
        })
    }

    pub fn commit(&mut self) -> Result<()> {
        let outcome = self.fs.commit();
        self.is_stuck = outcome.is_err();
        outcome
    }

    /// A lazy unmount may leave files open; whatever is written to them now fails.
    pub fn close(&mut self) -> Result<()> {
        self.is_writable = false;
        self.commit()
    }

    fn change<T>(&mut self, work: impl FnOnce(&mut Nodes<'_>) -> Result<T>) -> Result<T> {
        if !self.is_writable {
            return Err(ErrorKind::ReadOnly("the mount is".into()).into());
        }
        if self.is_stuck {
            self.commit()?;
        }
        self.fs.change(|fs| work(&mut fs.nodes()))
    }

    pub fn now(&self) -> Timestamp {
        self.fs.settings().clock.now()
    }

    pub fn owner(&self) -> Owner {
        self.fs.settings().owner
    }

    pub fn generation(&self, number: FileNo) -> u64 {
        self.generations.get(&number).copied().unwrap_or(0)
    }

    pub fn usage(&self) -> Usage {
        self.fs.volume().free.as_ref().map_or(self.usage, |free| Usage {
            blocks: (self.usage.blocks.0, free.block_count()),
            inodes: (self.usage.inodes.0, free.inode_count()),
        })
    }

    pub fn metadata(&self, number: InodeNo) -> Result<Stat> {
        let inode = self
            .ghosts
            .get(&number)
            .map_or_else(|| self.fs.volume().inode(number), |it| Ok(it.inode))?;
        if inode.is_allocated() {
            Ok(Metadata { number, inode }.into())
        } else {
            Err(ErrorKind::NotFound.into())
        }
    }

    pub fn lookup(&self, parent: InodeNo, name: Name) -> Result<Stat> {
        self.metadata(self.fs.lookup(parent.into(), name.as_bytes())?.narrow()?)
    }

    /// What can be read of a directory, `.` and `..` included.
    pub fn list(&self, number: InodeNo) -> Result<Vec<Entry>> {
        let directory = Entry { path: Box::default(), stat: self.metadata(number)? };
        match Walk::new(&self.fs).with_dots(true).list(&directory) {
            listing if listing.entries.is_empty() => listing.into_result(),
            listing => Ok(listing.entries),
        }
    }

    pub fn make(
        &mut self,
        parent: InodeNo,
        name: Name,
        kind: FileType,
        mode: u16,
        device: Device,
    ) -> Result<Stat> {
        let mut inode = self.fs.settings().blank_inode(kind);
        inode.set_permissions(mode & !self.fs.settings().umask);
        inode.set_device(device);
        let number = self.change(|nodes| nodes.make(parent, name, inode, 0))?;
        *self.generations.entry(number.into()).or_default() += 1;
        self.metadata(number)
    }

    pub fn link(&mut self, target: InodeNo, parent: InodeNo, name: Name) -> Result<Stat> {
        self.change(|nodes| nodes.link(target, parent, name))?;
        self.metadata(target)
    }

    pub fn unlink(&mut self, parent: InodeNo, name: Name) -> Result<()> {
        self.removing(parent, name, |nodes| nodes.unlink(parent, name))
    }

    pub fn rmdir(&mut self, parent: InodeNo, name: Name) -> Result<()> {
        self.change(|nodes| nodes.rmdir(parent, name))
    }

    pub fn rename(
        &mut self,
        from: (InodeNo, Name),
        to: (InodeNo, Name),
        may_replace: bool,
    ) -> Result<()> {
        if !may_replace && self.fs.volume().find(to.0, to.1)?.is_some() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.removing(to.0, to.1, |nodes| nodes.move_entry(from, to))
    }

    /// Runs a change that may take the last name from an open file.
    fn removing(
        &mut self,
        parent: InodeNo,
        name: Name,
        work: impl FnOnce(&mut Nodes<'_>) -> Result<()>,
    ) -> Result<()> {
        let open = self
            .fs
            .volume()
            .find(parent, name)?
            .filter(|number| self.open_counts.contains_key(number));
        let ghost = self.change(|nodes| {
            let Some(number) = open else { return work(nodes).map(|()| None) };
            let inode = nodes.volume.file_inode(number)?;
            let content = (inode.links == 1).then(|| nodes.volume.content(&inode)).transpose()?;
            work(nodes)?;
            let Some(content) = content.filter(|_| nodes.volume.live_inode(number).is_err()) else {
                return Ok(None);
            };
            // The number is free on disk, but must not be given out while the file is open.
            nodes.volume.occupy_inode(number, &Inode::default())?;
            Ok(Some((
                number,
                Ghost { inode: Inode { links: 0, ..inode }, bytes: content.to_vec() },
            )))
        })?;
        self.ghosts.extend(ghost);
        Ok(())
    }

    pub fn open(&mut self, number: InodeNo) {
        *self.open_counts.entry(number).or_default() += 1;
    }

    pub fn release(&mut self, number: InodeNo) -> Result<()> {
        match self.open_counts.remove(&number) {
            Some(count @ 2..) => drop(self.open_counts.insert(number, count - 1)),
            _ if self.ghosts.remove(&number).is_some() => {
                self.fs.nodes().volume.free_inode(number)?
            }
            _ => {}
        }
        Ok(())
    }

    pub fn read(&self, number: InodeNo, offset: u64, len: usize) -> Result<Vec<u8>> {
        let size = self.metadata(number)?.size;
        let mut bytes = vec![0; size.saturating_sub(offset).min(len as u64) as usize];
        match self.ghosts.get(&number) {
            _ if bytes.is_empty() => {}
            Some(ghost) => bytes = ghost.bytes[offset as usize..][..bytes.len()].to_vec(),
            None => drop(self.fs.read_at(number.into(), offset, &mut bytes)?),
        }
        Ok(bytes)
    }

    pub fn write(&mut self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<()> {
        let now = self.now();
        let Some(ghost) = self.ghosts.get_mut(&number) else {
            return self.change(|nodes| nodes.write_file_at(number, offset, bytes));
        };
        ghost
            .resize(offset.saturating_add(bytes.len() as u64).max(ghost.inode.size.into()), now)?;
        ghost.bytes[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    pub fn set_attributes(&mut self, number: InodeNo, changes: &NewAttributes) -> Result<Stat> {
        let now = self.now();
        if let Some(ghost) = self.ghosts.get_mut(&number) {
            changes.size.map_or(Ok(()), |size| ghost.resize(size, now))?;
            changes.apply(&mut ghost.inode);
        } else {
            self.metadata(number)?;
            self.change(|nodes| {
                changes.size.map_or(Ok(()), |size| nodes.resize_file(number, size))?;
                nodes.volume.update_inode(number, |inode| changes.apply(inode))
            })?;
        }
        self.metadata(number)
    }
}

impl Ghost {
    fn resize(&mut self, size: u64, now: Timestamp) -> Result<()> {
        if size > MAX_FILE_SIZE.into() {
            return Err(ErrorKind::FileTooLarge.into());
        }
        self.bytes.resize(size as usize, 0);
        (self.inode.size, self.inode.mtime) = (size as u32, now);
        Ok(())
    }
}

impl NewAttributes {
    fn apply(&self, inode: &mut Inode) {
        inode.set_permissions(self.mode.unwrap_or(inode.permissions()));
        inode.owner = Owner {
            uid: self.uid.unwrap_or(inode.owner.uid),
            gid: self.gid.unwrap_or(inode.owner.gid),
        };
        (inode.atime, inode.mtime) =
            (self.atime.unwrap_or(inode.atime), self.mtime.unwrap_or(inode.mtime));
    }
}
