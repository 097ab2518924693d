//! A new file, written beside its target and renamed into place once whole.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::busy::Busy;
use crate::base::{ErrorKind, Result, invalid};

/// As many symbolic links as Linux follows.
const MAX_SYMLINKS: usize = 40;

/// Dropping it leaves no trace.
pub(crate) struct Draft {
    file: NamedTempFile,
    target: PathBuf,
    syncs: bool,
    /// Last, so that it outlives the file.
    busy: Busy,
}

impl Draft {
    /// If `target` is a symbolic link, the draft is for the file that it names.
    pub fn beside(target: &Path, syncs: bool) -> Result<Self> {
        let mut target = target.to_owned();
        for _ in 0..MAX_SYMLINKS {
            let Ok(link) = fs::read_link(&target) else { break };
            target = directory_of(&target).join(link);
        }
        let directory = directory_of(&target);
        // Asked first, because tempfile's own errors name the temporary file.
        rustix::fs::access(directory, rustix::fs::Access::WRITE_OK).map_err(io::Error::from)?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(".v6fs-").permissions(Permissions::from_mode(0o666));
        let busy = Busy::begin();
        let file = builder.tempfile_in(directory)?;
        if let Ok(replaced) = fs::metadata(&target) {
            if !replaced.is_file() {
                return Err(invalid("exists, and is not a regular file"));
            }
            // Only root can give a file away; anyone else keeps it.
            let _ = fchown(&file, Some(replaced.uid()), Some(replaced.gid()));
            // A host without modes refuses to set any, and gives every file the same.
            if file.as_file().metadata()?.permissions() != replaced.permissions() {
                file.as_file().set_permissions(replaced.permissions())?;
            }
        }
        Ok(Self { file, target, syncs, busy })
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
