//! Giving host files their owners, modes and times, as far as the host and our rights allow.

use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use rustix::fs::{self as sys, AtFlags, Gid, Mode, Timespec, Timestamps, Uid};
use rustix::io::Errno;

use crate::base::Result;
use crate::container::{PRIVATE, Rights};
use crate::tree::Attributes;

const SET_ID: u16 = 0o6000;

#[allow(clippy::useless_conversion, reason = "a mode has 16 bits on some systems")]
pub(super) fn mode(bits: u16) -> Mode {
    Mode::from_raw_mode(bits.into())
}

pub(super) fn apply(file: &File, attributes: &Attributes) -> Result<()> {
    let [uid, gid] = ids_of(attributes);
    // Only root can give a file away; as with cp, anyone else keeps it, and may still set its
    // group.
    if uid.or(gid).is_some() && fchown(file, uid, gid).is_err() {
        let _ = fchown(file, None, gid);
    }
    if let Some(mut bits) = attributes.mode {
        // Under another owner, the program would run with rights that nobody gave it.
        if bits & SET_ID != 0 && !has_owner(file, attributes)? {
            bits &= !SET_ID;
        }
        unless_unsupported(sys::fchmod(file, mode(bits)))?;
    }
    times_of(attributes).map_or(Ok(()), |times| unless_unsupported(sys::futimens(file, &times)))
}

/// Gives an empty, private file the access of the one that it is to replace, ACL included. If a
/// mode is asked for, the file stays private until it gets that.
pub(super) fn inherit_access(file: &File, replaced: &Path, wanted: &Attributes) -> Result<()> {
    let allowed = if wanted.mode.is_some() { PRIVATE } else { 0o777 };
    Rights::at(replaced)?.within(allowed).give_to(file)?;
    // As when a file is written into, new bytes do not get the old ones' set-id bits.
    let bits = file.metadata()?.mode() as u16 & 0o777;
    unless_unsupported(sys::fchmod(file, mode(bits)))
}

/// A symbolic link has no mode of its own.
pub(super) fn apply_to_link(directory: &File, name: &[u8], attributes: &Attributes) -> Result<()> {
    const ITSELF: AtFlags = AtFlags::SYMLINK_NOFOLLOW;
    let [uid, gid] = ids_of(attributes);
    let _ = sys::chownat(directory, name, uid.map(Uid::from_raw), gid.map(Gid::from_raw), ITSELF);
    let set = |times| unless_unsupported(sys::utimensat(directory, name, &times, ITSELF));
    times_of(attributes).map_or(Ok(()), set)
}

fn has_owner(file: &File, attributes: &Attributes) -> io::Result<bool> {
    let metadata = file.metadata()?;
    let is_kept = |wanted: Option<u64>, id: u32| wanted.is_none_or(|wanted| wanted == id.into());
    Ok(is_kept(attributes.uid, metadata.uid()) && is_kept(attributes.gid, metadata.gid()))
}

/// A host such as exFAT has no place for some attributes, and the bytes are worth keeping anyway.
fn unless_unsupported(outcome: Result<(), Errno>) -> Result<()> {
    match outcome {
        Err(Errno::PERM | Errno::OPNOTSUPP | Errno::NOSYS) => Ok(()),
        outcome => Ok(outcome.map_err(io::Error::from)?),
    }
}

/// An id of all ones would mean no change, and so is left out.
fn ids_of(attributes: &Attributes) -> [Option<u32>; 2] {
    [attributes.uid, attributes.gid].map(|id| id?.try_into().ok().filter(|&id| id != u32::MAX))
}

fn times_of(attributes: &Attributes) -> Option<Timestamps> {
    let mtime = attributes.mtime?;
    let [last_access, last_modification] =
        [attributes.atime.unwrap_or(mtime), mtime].map(|tv_sec| Timespec { tv_sec, tv_nsec: 0 });
    Some(Timestamps { last_access, last_modification })
}
