//! Making, linking, moving and removing files by inode number, with link counts and times.
//!
//! These run inside [`Filesystem::change`], which takes back whatever a failure leaves half done.

use super::Filesystem;
use crate::base::limits::MAX_LINKS;
use crate::base::{ErrorKind, InodeNo, Result, invalid};
use crate::index::Gaps;
use crate::layout::{Entry, FileType, Inode, Name};

impl Filesystem {
    /// An inode as the settings would have it.
    pub(crate) fn blank_inode(&self, file_type: FileType) -> Inode {
        let mode = if file_type == FileType::Directory { 0o755 } else { 0o644 };
        let settings = self.settings;
        Inode::new(file_type, mode & !settings.umask, settings.owner, settings.clock.now())
    }

    /// Stores an empty inode under a new name. A directory gets its `.` and `..`, and room for
    /// `room` entries more.
    pub(crate) fn make(
        &mut self,
        parent: InodeNo,
        name: Name,
        inode: Inode,
        room: usize,
    ) -> Result<InodeNo> {
        self.require_vacant(parent, name)?;
        let number = self.volume.allocate_inode(&Inode { links: 1, ..inode })?;
        self.add_entry(parent, Entry { inode: number, name })?;
        if inode.is_directory() {
            self.start_directory(number, parent, room)?;
        }
        self.touch_directory(parent)?;
        Ok(number)
    }

    pub(crate) fn start_directory(
        &mut self,
        number: InodeNo,
        parent: InodeNo,
        room: usize,
    ) -> Result<()> {
        self.reserve_entries(number, 2 + room)?;
        for (inode, name) in [(number, Name::DOT), (parent, Name::DOT_DOT)] {
            self.add_link(inode)?;
            self.add_entry(number, Entry { inode, name })?;
        }
        Ok(())
    }

    pub(crate) fn link(&mut self, target: InodeNo, parent: InodeNo, name: Name) -> Result<()> {
        if self.live_inode(target)?.is_directory() {
            return Err(ErrorKind::IsADirectory.into());
        }
        self.require_vacant(parent, name)?;
        self.add_link(target)?;
        self.add_entry(parent, Entry { inode: target, name })?;
        self.touch_directory(parent)
    }

    /// Removes the name of a file or device.
    pub(crate) fn unlink(&mut self, parent: InodeNo, name: Name) -> Result<()> {
        let number = self.lookup(parent, name)?;
        if self.live_inode(number)?.is_directory() {
            return Err(ErrorKind::IsADirectory.into());
        }
        self.verify_links()?;
        self.remove_entry(parent, name)?;
        self.drop_link(number)?;
        self.touch_directory(parent)
    }

    pub(crate) fn rmdir(&mut self, parent: InodeNo, name: Name) -> Result<()> {
        let number = self.lookup(parent, require_own_name(name)?)?;
        if !self.is_empty_directory(number)? {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        self.verify_links()?;
        self.require_parent(number, parent)?;
        if self.find(number, Name::DOT)? != Some(number) || self.volume.inode(number)?.links != 2 {
            return Err(
                ErrorKind::NeedsRepair(format!("directory {number} is wrongly linked")).into()
            );
        }
        self.remove_entry(parent, name)?;
        self.destroy(number)?;
        self.drop_link(parent)?;
        self.touch_directory(parent)
    }

    /// As rename(2).
    pub(crate) fn move_entry(&mut self, from: (InodeNo, Name), to: (InodeNo, Name)) -> Result<()> {
        let ((old_parent, old_name), (parent, name)) = (from, to);
        let number = self.lookup(old_parent, require_own_name(old_name)?)?;
        let replaced = self.find(parent, require_own_name(name)?)?;
        if replaced == Some(number) {
            return Ok(());
        }
        let is_directory = self.live_inode(number)?.is_directory();
        if is_directory && self.is_within(parent, number)? {
            return Err(invalid("cannot move a directory into itself"));
        }
        match replaced {
            Some(_) if is_directory => self.rmdir(parent, name)?,
            Some(_) => self.unlink(parent, name)?,
            None => {}
        }
        // Removing first lets a rename within a directory succeed on a full disk.
        self.remove_entry(old_parent, old_name)?;
        self.add_entry(parent, Entry { inode: number, name })?;
        if is_directory && parent != old_parent {
            self.require_parent(number, old_parent)?;
            self.repoint_entry(number, Entry { inode: parent, name: Name::DOT_DOT })?;
            self.add_link(parent)?;
            self.drop_link(old_parent)?;
        }
        self.touch_directory(old_parent)?;
        self.touch_directory(parent)
    }

    pub(crate) fn write_file_at(
        &mut self,
        number: InodeNo,
        offset: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let gaps = self.settings.gaps();
        self.edit_file(number, |fs, inode| fs.volume.write_at(inode, offset, bytes, gaps))
    }

    pub(crate) fn resize_file(&mut self, number: InodeNo, size: u64) -> Result<()> {
        let gaps = self.settings.gaps();
        self.edit_file(number, |fs, inode| fs.volume.resize(inode, size, gaps))
    }

    fn edit_file(
        &mut self,
        number: InodeNo,
        edit: impl FnOnce(&mut Self, &mut Inode) -> Result<()>,
    ) -> Result<()> {
        let mut inode = self.file_inode(number)?;
        edit(self, &mut inode)?;
        inode.mtime = self.settings.clock.now();
        self.volume.put_inode(number, &inode)
    }

    /// The inode of a regular file.
    pub(crate) fn file_inode(&self, number: InodeNo) -> Result<Inode> {
        let inode = self.live_inode(number)?;
        match inode.file_type() {
            FileType::File => Ok(inode),
            FileType::Directory => Err(ErrorKind::IsADirectory.into()),
            _ => Err(invalid("is a device, which has no content")),
        }
    }

    /// Frees an inode and its blocks.
    pub(crate) fn destroy(&mut self, number: InodeNo) -> Result<()> {
        let mut inode = self.volume.inode(number)?;
        if !inode.file_type().is_device() {
            self.volume.resize(&mut inode, 0, Gaps::Holes)?;
        }
        self.directories.forget(number);
        self.volume.free_inode(number)
    }

    fn require_vacant(&self, parent: InodeNo, name: Name) -> Result<()> {
        self.find(parent, name)?.map_or(Ok(()), |_| Err(ErrorKind::AlreadyExists.into()))
    }

    fn require_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        match self.find(directory, Name::DOT_DOT)? {
            Some(named) if named == parent => Ok(()),
            _ => {
                Err(ErrorKind::NeedsRepair(format!("'..' is wrong in directory {directory}"))
                    .into())
            }
        }
    }

    /// Whether `directory` is `ancestor` or lies under it.
    fn is_within(&self, mut directory: InodeNo, ancestor: InodeNo) -> Result<bool> {
        for _ in 0..self.volume.geometry.inodes() {
            if directory == ancestor || directory == InodeNo::ROOT {
                return Ok(directory == ancestor);
            }
            let Some(parent) = self.find(directory, Name::DOT_DOT)? else { break };
            directory = parent;
        }
        Err(ErrorKind::NeedsRepair("'..' does not lead up to the root".into()).into())
    }

    fn add_link(&mut self, number: InodeNo) -> Result<()> {
        let inode = self.volume.inode(number)?;
        if inode.links >= MAX_LINKS {
            return Err(ErrorKind::TooManyLinks.into());
        }
        self.volume.put_inode(number, &Inode { links: inode.links + 1, ..inode })
    }

    fn drop_link(&mut self, number: InodeNo) -> Result<()> {
        let inode = self.volume.inode(number)?;
        match inode.links.saturating_sub(1) {
            0 if !inode.is_directory() => self.destroy(number),
            links => self.volume.put_inode(number, &Inode { links, ..inode }),
        }
    }

    fn touch_directory(&mut self, directory: InodeNo) -> Result<()> {
        let now = self.settings.clock.now();
        self.volume.update_inode(directory, |inode| inode.mtime = now)
    }
}

fn require_own_name(name: Name) -> Result<Name> {
    if name.is_dot_or_dot_dot() {
        Err(invalid("'.' and '..' cannot be moved or removed"))
    } else {
        Ok(name)
    }
}
