//! What a copy onto the host makes of a file that is there already.

use std::fs::File;
use std::os::unix::fs::FileExt;

use rustix::fs::{self as sys, AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::CopyOptions;
use super::host_attributes::mode;
use super::host_names::Protected;
use crate::base::{Advice, Error, ErrorKind, Result, invalid};
use crate::tree::{Data, Visit};

/// A file's device and inode number.
pub(super) type Identity = (u64, u64);

#[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
pub(super) fn identity_of(stat: &Stat) -> Identity {
    (stat.st_dev as u64, stat.st_ino as u64)
}

#[allow(clippy::unnecessary_cast, reason = "the field's type differs between systems")]
pub(super) fn mtime_of(stat: &Stat) -> i64 {
    stat.st_mtime as i64
}

/// Opens the file that `old` describes, if it has just these bytes.
pub(super) fn open_if_identical(
    directory: &File,
    path: &[u8],
    old: &Stat,
    data: Option<&Data>,
) -> Result<Option<File>> {
    let is_file = FileType::from_raw_mode(old.st_mode) == FileType::RegularFile;
    let Some(data) = data.filter(|it| is_file && it.len() == Some(old.st_size as u64)) else {
        return Ok(None);
    };
    let Ok(file) = open_to_read(directory, path, old) else { return Ok(None) };
    let is_same = data.equals(|offset, bytes| Ok(file.read_exact_at(bytes, offset)?))?;
    Ok(is_same.then_some(file))
}

/// An earlier copy may have made a file that even its owner cannot read, such as a program of mode
/// 111. That is opened up for the moment.
fn open_to_read(directory: &File, path: &[u8], old: &Stat) -> Result<File, Errno> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let open = || sys::openat(directory, path, flags, Mode::empty()).map(File::from);
    let set_mode = |bits| sys::chmodat(directory, path, mode(bits), AtFlags::empty());
    let bits = old.st_mode as u16 & 0o7777;
    match open() {
        Err(Errno::ACCESS) if bits & 0o400 == 0 => {
            set_mode(bits | 0o400)?;
            let opened = open();
            set_mode(bits).and(opened)
        }
        outcome => outcome,
    }
}

/// Whether what has a file's name already is to be replaced. It fails if that is refused.
pub(super) fn may_replace(
    (directory, path): (&File, &[u8]),
    visit: &Visit<'_>,
    old: &Stat,
    options: &CopyOptions<'_>,
    protected: &Protected,
) -> Result<bool> {
    match FileType::from_raw_mode(old.st_mode) {
        FileType::RegularFile if options.spares(&visit.node.attributes, mtime_of(old)) => Ok(false),
        _ if protected.has(visit.name, identity_of(old), old.st_size as u64, mtime_of(old)) => {
            Err(invalid("is the image being read; not replaced"))
        }
        // Replacing a file with its own bytes loses nothing, so a second extraction works.
        FileType::RegularFile
            if options.careful
                && old.st_mode & 0o222 == 0
                && open_if_identical(directory, path, old, visit.node.data())?.is_none() =>
        {
            Err(invalid("is write-protected, and was not replaced").advising(Advice::Force))
        }
        FileType::RegularFile => Ok(true),
        FileType::Symlink if visit.node.body.link_target().is_some() => Ok(true),
        FileType::Symlink => Err(not_followed()),
        FileType::Directory => Err(ErrorKind::IsADirectory.into()),
        _ => Err(invalid("exists, and is not a regular file")),
    }
}

pub(super) fn not_followed() -> Error {
    invalid("is a symlink, which could lead outside the target; not followed")
}
