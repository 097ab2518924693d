//! The methods that take paths.

use super::Editor;
use crate::base::{ErrorKind, InodeNo, Result, Timestamp, invalid, unsupported};
use crate::engine::{Content, Gaps};
use crate::files::{self, Entry, ReadFs, Walk};
use crate::files::{asks_for_directory, components};
use crate::format::{Device, FileType, Inode, Kind, Name};

impl Editor {
    /// The inode that a path names, and its number.
    fn resolve(&self, path: &[u8]) -> Result<(InodeNo, Inode)> {
        let number = files::resolve(self, path)?.stat.number.narrow()?;
        Ok((number, self.volume.inode(number)?))
    }

    /// The directory that holds, or would hold, the last name of a path; and that name.
    pub(crate) fn resolve_parent(&self, path: &[u8]) -> Result<(InodeNo, Name)> {
        let end = path.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1);
        let start = path[..end].iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
        let name = if end == 0 { Name::DOT } else { self.volume.format.name(&path[start..end])? };
        Ok((self.resolve(&path[..start])?.0, name))
    }

    /// Like [`Self::resolve_parent`], for a name that is not to be a directory's.
    pub(super) fn resolve_file_name(&self, path: &[u8]) -> Result<(InodeNo, Name)> {
        if asks_for_directory(path) {
            self.resolve(path)?;
        }
        self.resolve_parent(path)
    }

    /// What a path names, with the path in its plain form.
    pub fn entry(&self, path: impl AsRef<[u8]>) -> Result<Entry> {
        files::entry(self, path)
    }

    /// The same path, but if its last name is a symbolic link, that of what the link leads to. That
    /// need not exist.
    pub fn real_path(&self, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        let mut real = path.as_ref().to_vec();
        for _ in 0..files::MAX_LINKS_FOLLOWED {
            let link = self.entry(&real).ok().filter(|it| it.stat.kind == Kind::Symlink);
            let Some(link) = link else { return Ok(real) };
            let target = self.read_link(link.stat.number).map_err(|error| self.at(&real, error))?;
            let directory = &link.path[..link.path.len() - link.name().len()];
            real = if target.starts_with(b"/") { target } else { [directory, &target].concat() };
        }
        Err(self.at(path.as_ref(), invalid("too many levels of symbolic links")))
    }

    /// Whether a path names anything. Damage that hides the answer is an error.
    pub fn exists(&self, path: impl AsRef<[u8]>) -> Result<bool> {
        use ErrorKind::{NameTooLong, NotADirectory, NotFound};
        match self.entry(path) {
            Err(error) if matches!(error.kind(), NotFound | NotADirectory | NameTooLong) => {
                Ok(false)
            }
            outcome => outcome.map(|_| true),
        }
    }

    /// All the bytes of a file.
    pub fn read(&self, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        let number = files::followed(self, &path)?.stat.number.narrow()?;
        Ok(self.content_of(number).map_err(|error| self.at(path.as_ref(), error))?.to_vec())
    }

    /// Creates a file, or replaces the content of one that exists.
    pub fn write(&mut self, path: impl AsRef<[u8]>, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path.as_ref(), |fs| {
            let number = fs.create_or_empty(path.as_ref())?;
            fs.nodes().write_file_at(number, 0, bytes.as_ref())
        })
    }

    /// Adds bytes to the end of a file, which is created if it is missing.
    pub fn append(&mut self, path: impl AsRef<[u8]>, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path.as_ref(), |fs| {
            let (parent, name) = fs.resolve_file_name(&fs.real_path(&path)?)?;
            let number = match fs.volume.find(parent, name)? {
                Some(number) => number,
                None => fs.nodes().make_blank(parent, name, FileType::File)?,
            };
            let end = fs.volume.file_inode(number)?.size;
            fs.nodes().write_file_at(number, end.into(), bytes.as_ref())
        })
    }

    /// Writes at any offset of a file that exists.
    pub fn write_at(
        &mut self,
        path: impl AsRef<[u8]>,
        offset: u64,
        bytes: impl AsRef<[u8]>,
    ) -> Result<()> {
        let number = files::followed(self, &path)?.stat.number.narrow()?;
        self.change_at(path.as_ref(), |fs| fs.nodes().write_file_at(number, offset, bytes.as_ref()))
    }

    /// Grows or shrinks a file. It grows with zeros, which take blocks unless
    /// [`Settings::sparse`](crate::Settings::sparse) is set.
    pub fn set_len(&mut self, path: impl AsRef<[u8]>, size: u64) -> Result<()> {
        let number = files::followed(self, &path)?.stat.number.narrow()?;
        self.change_at(path.as_ref(), |fs| fs.nodes().resize_file(number, size))
    }

    /// Gives `to` the bytes and the mode of the file `from`, and returns how many bytes that is.
    /// Holes stay holes.
    pub fn copy(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<u64> {
        let (from, to) = (from.as_ref(), to.as_ref());
        let source = files::followed(self, from)?.stat;
        let content =
            self.content_of(source.number.narrow()?).map_err(|error| self.at(from, error))?;
        self.change_at(to, |fs| {
            let number = fs.create_or_empty(to)?;
            if source.number == number.into() {
                return Err(invalid("cannot be copied onto itself"));
            }
            let mut inode = fs.volume.inode(number)?;
            inode.set_permissions(source.mode);
            fs.volume.write_content(&mut inode, &content, Gaps::Holes)?;
            fs.volume.put_inode(number, &inode)
        })?;
        Ok(source.size)
    }

    fn content_of(&self, file: InodeNo) -> Result<Content> {
        self.volume.content(&self.volume.file_inode(file)?)
    }

    pub(crate) fn create_or_empty(&mut self, path: &[u8]) -> Result<InodeNo> {
        let (parent, name) = self.resolve_file_name(&self.real_path(path)?)?;
        match self.volume.find(parent, name)? {
            Some(number) => self.nodes().resize_file(number, 0).map(|()| number),
            None => self.nodes().make_blank(parent, name, FileType::File),
        }
    }

    /// Creates a directory in one that exists.
    pub fn create_dir(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path.as_ref(), |fs| {
            let (parent, name) = fs.resolve_parent(path.as_ref())?;
            fs.nodes().make_blank(parent, name, FileType::Directory).map(drop)
        })
    }

    /// Creates a directory and all that are missing above it. It may exist already.
    pub fn create_dir_all(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        let path = path.as_ref();
        if files::followed(self, path).is_ok_and(|it| it.stat.is_dir()) {
            return Ok(());
        }
        self.change_at(path, |fs| {
            let mut directory = fs.volume.format.root;
            let mut so_far = Vec::new();
            for part in components(path) {
                so_far = files::join(&so_far, part);
                let name = fs.volume.format.name(part)?;
                directory = match fs.volume.find(directory, name)? {
                    Some(link) if fs.volume.inode(link)?.kind() == Kind::Symlink => {
                        fs.resolve(&files::join(&so_far, b"."))?.0
                    }
                    Some(existing) => existing,
                    None => fs.nodes().make_blank(directory, name, FileType::Directory)?,
                };
            }
            fs.volume.directory_inode(directory).map(drop)
        })
    }

    /// Creates a character or block device.
    pub fn create_device(
        &mut self,
        path: impl AsRef<[u8]>,
        kind: FileType,
        device: Device,
    ) -> Result<()> {
        self.change_at(path.as_ref(), |fs| {
            if !kind.is_device() {
                return Err(invalid("a device is either a character or a block device"));
            }
            let (parent, name) = fs.resolve_file_name(path.as_ref())?;
            let mut inode = fs.settings.blank_inode(fs.volume.format, kind);
            inode.set_device(device);
            fs.nodes().make(parent, name, inode).map(drop)
        })
    }

    /// Creates a symbolic link to `target`, if the format has those.
    pub fn symlink(&mut self, target: impl AsRef<[u8]>, link: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(link.as_ref(), |fs| {
            if let Some(why) = fs.volume.format.link_fault(target.as_ref()) {
                return Err(unsupported(why));
            }
            let (parent, name) = fs.resolve_file_name(link.as_ref())?;
            let inode = fs.settings.blank_inode(fs.volume.format, Kind::Symlink);
            let number = fs.nodes().make(parent, name, inode)?;
            fs.nodes().set_link_target(number, target.as_ref())
        })
    }

    /// Gives a file or device another name.
    pub fn hard_link(&mut self, original: impl AsRef<[u8]>, link: impl AsRef<[u8]>) -> Result<()> {
        let target = self.entry(&original)?.stat;
        let blamed = if target.is_dir() { original.as_ref() } else { link.as_ref() };
        self.change_at(blamed, |fs| {
            let (parent, name) = fs.resolve_file_name(link.as_ref())?;
            fs.nodes().link(target.number.narrow()?, parent, name)
        })
    }

    /// Moves a file or directory, replacing a file or an empty directory at `to`.
    pub fn rename(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<()> {
        let (from, to) = (from.as_ref(), to.as_ref());
        let is_dir = self.entry(from)?.stat.is_dir();
        self.change_at(to, |fs| {
            let to = if is_dir { fs.resolve_parent(to)? } else { fs.resolve_file_name(to)? };
            let from = fs.resolve_parent(from)?;
            fs.nodes().move_entry(from, to)
        })
    }

    /// Removes a name of a file or device, and with its last name the file.
    pub fn remove_file(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path.as_ref(), |fs| {
            let (parent, name) = fs.resolve_file_name(path.as_ref())?;
            fs.nodes().unlink(parent, name)
        })
    }

    /// Removes an empty directory.
    pub fn remove_dir(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.change_at(path.as_ref(), |fs| {
            let (parent, name) = fs.resolve_removable(path.as_ref())?;
            fs.nodes().rmdir(parent, name)
        })
    }

    /// Removes a directory and all under it.
    pub fn remove_dir_all(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        let path = path.as_ref();
        let (parent, name) = self.resolve_removable(path).map_err(|error| self.at(path, error))?;
        let mut doomed = vec![(parent, name, true)];
        let mut directories = vec![self.entry(path)?];
        let mut walker = Walk::new(self);
        while let Some(directory) = directories.pop() {
            for entry in walker.list(&directory).into_result()? {
                let is_dir = entry.stat.is_dir();
                doomed.push((directory.stat.number.narrow()?, Name::cut(entry.name()), is_dir));
                if is_dir {
                    directories.push(entry);
                }
            }
        }
        self.change_at(path, |fs| {
            doomed.into_iter().rev().try_for_each(|(parent, name, is_dir)| match is_dir {
                true => fs.nodes().rmdir(parent, name),
                false => fs.nodes().unlink(parent, name),
            })
        })
    }

    fn resolve_removable(&self, path: &[u8]) -> Result<(InodeNo, Name)> {
        match self.resolve_parent(path)? {
            (_, name) if name.is_dot_or_dot_dot() => {
                Err(invalid("the root, '.' and '..' cannot be removed"))
            }
            place => Ok(place),
        }
    }

    /// Sets the permission, set-id and sticky bits. Like the next two, it does not follow a symbolic
    /// link at the end of the path.
    pub fn set_mode(&mut self, path: impl AsRef<[u8]>, mode: u16) -> Result<()> {
        self.edit_inode(path.as_ref(), |inode| inode.set_permissions(mode))
    }

    /// Sets the user, the group, or both.
    pub fn set_ids(
        &mut self,
        path: impl AsRef<[u8]>,
        uid: Option<u16>,
        gid: Option<u16>,
    ) -> Result<()> {
        let format = self.volume.format;
        if let Some(id) = uid.max(gid).filter(|&id| id > format.largest_id) {
            let why = format!("the id {id} is over {}", format.limit_of(format.largest_id));
            return Err(self.at(path.as_ref(), unsupported(why)));
        }
        self.edit_inode(path.as_ref(), |inode| {
            (inode.uid, inode.gid) = (uid.unwrap_or(inode.uid), gid.unwrap_or(inode.gid));
        })
    }

    /// Sets the times of last access and modification, whatever the clock says.
    pub fn set_times(
        &mut self,
        path: impl AsRef<[u8]>,
        accessed: Timestamp,
        modified: Timestamp,
    ) -> Result<()> {
        self.edit_inode(path.as_ref(), |inode| (inode.atime, inode.mtime) = (accessed, modified))
    }

    fn edit_inode(&mut self, path: &[u8], edit: impl FnOnce(&mut Inode)) -> Result<()> {
        self.change_at(path, |fs| {
            let number = fs.resolve(path)?.0;
            fs.volume.update_inode(number, edit)
        })
    }
}
