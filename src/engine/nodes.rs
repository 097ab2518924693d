//! Making, linking, moving and removing files by inode number, with link counts and times.
//!
//! These run inside `Editor::change`, which takes back whatever a failure leaves half done.

use super::guard::verify_links;
use super::{Gaps, Settings, Volume};
use crate::base::{ErrorKind, InodeNo, NumberSet, Result, invalid, unsupported};
use crate::format::{DirectorySize, Entry, FileType, Inode, Name, Slot};

/// A volume whose free space is known, and the settings by which to change it.
pub(crate) struct Nodes<'a> {
    pub volume: &'a mut Volume,
    pub settings: Settings,
}

impl Nodes<'_> {
    /// Stores an empty inode under a new name.
    pub fn make(&mut self, parent: InodeNo, name: Name, inode: Inode) -> Result<InodeNo> {
        self.require_bearable(parent, name, inode.is_directory())?;
        self.make_as_planned(parent, name, inode, 0)
    }

    /// The same for a name that is known to be bearable. A directory gets its `.` and `..`, and at
    /// least `size` bytes.
    pub fn make_as_planned(
        &mut self,
        parent: InodeNo,
        name: Name,
        inode: Inode,
        size: u64,
    ) -> Result<InodeNo> {
        self.require_vacant(parent, name)?;
        let number = self.volume.allocate_inode(&Inode { links: 1, ..inode })?;
        self.volume.add_entry(parent, Entry { inode: number, name })?;
        if inode.is_directory() {
            self.start_directory(number, parent, size)?;
        }
        self.touch_directory(parent)?;
        Ok(number)
    }

    /// Gives an empty inode, which is that of a symbolic link, its target.
    pub fn set_link_target(&mut self, number: InodeNo, target: &[u8]) -> Result<()> {
        if let Some(why) = self.volume.format.link_fault(target) {
            return Err(unsupported(why));
        }
        let mut inode = self.volume.inode(number)?;
        self.volume.write_at(&mut inode, 0, target, Gaps::Filled)?;
        self.volume.put_inode(number, &inode)
    }

    /// Makes an empty file or directory as the settings would have it.
    pub fn make_blank(&mut self, parent: InodeNo, name: Name, kind: FileType) -> Result<InodeNo> {
        self.make(parent, name, self.settings.blank_inode(self.volume.format, kind))
    }

    pub fn start_directory(&mut self, number: InodeNo, parent: InodeNo, size: u64) -> Result<()> {
        self.volume
            .grow_directory(number, size.max(DirectorySize::empty(self.volume.format).bytes()))?;
        for (inode, name) in [(number, Name::DOT), (parent, Name::DOT_DOT)] {
            self.add_link(inode)?;
            self.volume.add_entry(number, Entry { inode, name })?;
        }
        Ok(())
    }

    pub fn link(&mut self, target: InodeNo, parent: InodeNo, name: Name) -> Result<()> {
        if self.volume.live_inode(target)?.is_directory() {
            return Err(ErrorKind::IsADirectory.into());
        }
        self.require_vacant(parent, name)?;
        self.require_bearable(parent, name, false)?;
        self.add_link(target)?;
        self.volume.add_entry(parent, Entry { inode: target, name })?;
        self.touch_directory(parent)
    }

    /// Removes the name of a file or device.
    pub fn unlink(&mut self, parent: InodeNo, name: Name) -> Result<()> {
        let number = self.volume.lookup(parent, name)?;
        if self.volume.live_inode(number)?.is_directory() {
            return Err(ErrorKind::IsADirectory.into());
        }
        verify_links(self.volume)?;
        self.volume.remove_entry(parent, name)?;
        self.drop_link(number)?;
        self.touch_directory(parent)
    }

    pub fn rmdir(&mut self, parent: InodeNo, name: Name) -> Result<()> {
        let number = self.volume.lookup(parent, require_own_name(name)?)?;
        if !self.volume.is_empty_directory(number)? {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        verify_links(self.volume)?;
        self.require_parent(number, parent)?;
        if self.volume.find(number, Name::DOT)? != Some(number)
            || self.volume.inode(number)?.links != 2
        {
            return Err(
                ErrorKind::NeedsRepair(format!("directory {number} is wrongly linked")).into()
            );
        }
        self.volume.remove_entry(parent, name)?;
        self.destroy(number)?;
        self.drop_link(parent)?;
        self.touch_directory(parent)
    }

    /// As rename(2).
    pub fn move_entry(&mut self, from: (InodeNo, Name), to: (InodeNo, Name)) -> Result<()> {
        let ((old_parent, old_name), (parent, name)) = (from, to);
        let number = self.volume.lookup(old_parent, require_own_name(old_name)?)?;
        let replaced = self.volume.find(parent, require_own_name(name)?)?;
        if replaced == Some(number) {
            return Ok(());
        }
        let is_directory = self.volume.live_inode(number)?.is_directory();
        if is_directory && self.is_within(parent, number)? {
            return Err(invalid("cannot move a directory into itself"));
        }
        self.require_bearable(parent, name, is_directory)?;
        if is_directory {
            self.require_bearable_under(number, parent, name)?;
        }
        match replaced {
            Some(_) if is_directory => self.rmdir(parent, name)?,
            Some(_) => self.unlink(parent, name)?,
            None => {}
        }
        // Removing first lets a rename within a directory succeed on a full disk.
        self.volume.remove_entry(old_parent, old_name)?;
        self.volume.add_entry(parent, Entry { inode: number, name })?;
        if is_directory && parent != old_parent {
            self.require_parent(number, old_parent)?;
            self.volume.repoint_entry(number, Entry { inode: parent, name: Name::DOT_DOT })?;
            self.add_link(parent)?;
            self.drop_link(old_parent)?;
        }
        self.touch_directory(old_parent)?;
        self.touch_directory(parent)
    }

    pub fn write_file_at(&mut self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<()> {
        let gaps = self.settings.gaps();
        self.edit_file(number, |volume, inode| volume.write_at(inode, offset, bytes, gaps))
    }

    pub fn resize_file(&mut self, number: InodeNo, size: u64) -> Result<()> {
        let gaps = self.settings.gaps();
        self.edit_file(number, |volume, inode| volume.resize(inode, size, gaps))
    }

    fn edit_file(
        &mut self,
        number: InodeNo,
        edit: impl FnOnce(&mut Volume, &mut Inode) -> Result<()>,
    ) -> Result<()> {
        let mut inode = self.volume.file_inode(number)?;
        if inode.holds_bad_blocks {
            return Err(invalid("holds a bad block, which it would lose"));
        }
        edit(self.volume, &mut inode)?;
        inode.mtime = self.settings.clock.now();
        self.volume.put_inode(number, &inode)
    }

    /// Frees an inode and its blocks.
    pub fn destroy(&mut self, number: InodeNo) -> Result<()> {
        let mut inode = self.volume.inode(number)?;
        if inode.kind().holds_blocks() {
            self.volume.resize(&mut inode, 0, Gaps::Holes)?;
        }
        self.volume.name_cache.forget(number);
        self.volume.free_inode(number)
    }

    fn require_vacant(&self, parent: InodeNo, name: Name) -> Result<()> {
        self.volume.find(parent, name)?.map_or(Ok(()), |_| Err(ErrorKind::AlreadyExists.into()))
    }

    /// Fails if the system itself could not bear this name in this directory.
    fn require_bearable(&self, parent: InodeNo, name: Name, is_directory: bool) -> Result<()> {
        let format = self.volume.format;
        let mut fault = format.name_fault(name.as_bytes());
        if fault.is_none() && format.limits_paths() {
            let size = self.volume.path_size(parent)?.joined(name.as_bytes());
            fault = format.path_fault(size, is_directory);
        }
        fault.map_or(Ok(()), |why| Err(unsupported(why)))
    }

    /// The same for all that is under a directory, which is about to move to this name.
    fn require_bearable_under(
        &self,
        directory: InodeNo,
        parent: InodeNo,
        name: Name,
    ) -> Result<()> {
        let Self { volume, .. } = self;
        if !volume.format.limits_paths() {
            return Ok(());
        }
        let (old, new) =
            (volume.path_size(directory)?, volume.path_size(parent)?.joined(name.as_bytes()));
        let is_longer = new.bytes > old.bytes || new.depth > old.depth;
        let mut waiting = Vec::from_iter(is_longer.then_some((directory, new)));
        let mut seen = NumberSet::default();
        while let Some((directory, size)) = waiting.pop() {
            for Slot { entry, .. } in volume.used_slots(&volume.inode(directory)?)? {
                if entry.name.is_dot_or_dot_dot() {
                    continue;
                }
                let (size, is_directory) =
                    (size.joined(entry.name.as_bytes()), volume.inode(entry.inode)?.is_directory());
                if let Some(why) = volume.format.path_fault(size, is_directory) {
                    return Err(unsupported(why));
                }
                if is_directory && seen.insert(entry.inode) {
                    waiting.push((entry.inode, size));
                }
            }
        }
        Ok(())
    }

    fn require_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        match self.volume.find(directory, Name::DOT_DOT)? {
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
            if directory == ancestor || directory == self.volume.format.root {
                return Ok(directory == ancestor);
            }
            let Some(parent) = self.volume.find(directory, Name::DOT_DOT)? else { break };
            directory = parent;
        }
        Err(ErrorKind::NeedsRepair("'..' does not lead up to the root".into()).into())
    }

    fn add_link(&mut self, number: InodeNo) -> Result<()> {
        let inode = self.volume.inode(number)?;
        if inode.links >= self.volume.format.most_links {
            return Err(self.volume.format.too_many_links());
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
