//! A new file, written beside its target and renamed into place once whole.

use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::busy::Busy;
use super::rights::{PRIVATE, Rights};
use super::xattr;
use crate::base::{ErrorKind, Result, invalid};

/// As many symbolic links as Linux follows.
const MAX_SYMLINKS: usize = 40;
/// The mode of a new file, before the umask.
const USUAL_MODE: u32 = 0o666;
/// Attributes that also decide who may use a file. They are handed on unread.
const OTHER_RIGHTS: [&[u8]; 2] = [b"system.nfs4_acl", b"security.selinux"];

/// Dropping it leaves no trace.
pub(crate) struct Draft {
    file: NamedTempFile,
    target: PathBuf,
    syncs: bool,
    /// Last, so that it outlives the file.
    busy: Busy,
}

impl Draft {
    /// A draft that has the rights of the file that it replaces, or else those of any new file.
    pub fn beside(target: &Path, syncs: bool) -> Result<Self> {
        let Ok(rights) = Rights::at(target) else { return Self::new(target, syncs, USUAL_MODE) };
        let draft = Self::new(target, syncs, PRIVATE)?;
        rights.give_to(draft.file())?;
        for name in OTHER_RIGHTS {
            // The host's policy may forbid this, and then it has chosen for itself.
            let _ = xattr::get_at(target, name).and_then(|it| xattr::set(draft.file(), name, &it));
        }
        Ok(draft)
    }

    /// A draft for bytes from a file that has these rights. It is no more open than that file, nor
    /// than one that it replaces.
    pub(super) fn for_bytes_of(source: Rights, target: &Path, syncs: bool) -> Result<Self> {
        let rights = source.within(fs::metadata(target).map_or(USUAL_MODE, |it| it.mode()));
        let draft = Self::new(target, syncs, PRIVATE)?;
        // If the host refuses, the file stays as private as the host can make it.
        let _ = rights.give_to(draft.file());
        Ok(draft)
    }

    /// A draft for a copy of a file that has these rights. As with cp, the umask narrows them.
    pub(super) fn for_copy_of(source: &Rights, target: &Path, syncs: bool) -> Result<Self> {
        // No call reads the umask without setting it, so an empty file shows what it leaves.
        let allowed = Self::new(target, false, USUAL_MODE)?.file().metadata()?.mode();
        Self::for_bytes_of(source.for_copy().within(allowed), target, syncs)
    }

    /// If `target` is a symbolic link, the draft is for the file that it names.
    fn new(target: &Path, syncs: bool, mode: u32) -> Result<Self> {
        let mut target = target.to_owned();
        for _ in 0..MAX_SYMLINKS {
            let Ok(link) = fs::read_link(&target) else { break };
            target = directory_of(&target).join(link);
        }
        let directory = directory_of(&target);
        // Asked first, because tempfile's own errors name the temporary file.
        rustix::fs::access(directory, rustix::fs::Access::WRITE_OK).map_err(io::Error::from)?;
        if fs::metadata(&target).is_ok_and(|replaced| !replaced.is_file()) {
            return Err(invalid("exists, and is not a regular file"));
        }
        let mut builder = tempfile::Builder::new();
        builder.prefix(".v6fs-").permissions(Permissions::from_mode(mode));
        let busy = Busy::begin();
        Ok(Self { file: builder.tempfile_in(directory)?, target, syncs, busy })
    }

    /// Whether the host has let the draft have the owner and the group of this file.
    pub fn is_owned_like(&self, other: &Metadata) -> bool {
        self.file().metadata().is_ok_and(|it| (it.uid(), it.gid()) == (other.uid(), other.gid()))
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    pub fn publish(self, replace: bool) -> Result<()> {
        if self.syncs {
            self.file().sync_all()?;
        }
        let Self { file, target, syncs, busy: _busy } = self;
        let renamed = if replace { rename(file, &target) } else { rename_if_vacant(file, &target) };
        match renamed {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(ErrorKind::AlreadyExists.into())
            }
            Err(error) => Err(error.into()),
            Ok(_) if syncs => Ok(sync_directory_of(&target)?),
            Ok(_) => Ok(()),
        }
    }
}

fn rename(file: NamedTempFile, target: &Path) -> io::Result<()> {
    file.persist(target).map(drop).map_err(|failure| failure.error)
}

fn rename_if_vacant(file: NamedTempFile, target: &Path) -> io::Result<()> {
    match file.persist_noclobber(target) {
        Ok(_) => Ok(()),
        Err(failure) if failure.error.kind() == io::ErrorKind::AlreadyExists => Err(failure.error),
        // On a host without hard links, an empty file has to hold the name first.
        Err(failure) => {
            File::create_new(target)?;
            rename(failure.file, target).inspect_err(|_| _ = fs::remove_file(target))
        }
    }
}

pub(super) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes the coming or going of a name durable.
pub(super) fn sync_directory_of(path: &Path) -> io::Result<()> {
    match File::open(directory_of(path))?.sync_all() {
        // Some filesystems cannot sync a directory.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        outcome => outcome,
    }
}
