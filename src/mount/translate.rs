//! Our numbers, kinds and errors as FUSE has them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use fuser::{Errno, FileAttr, INodeNo};

use super::state::{Place, State};
use crate::base::{BLOCK_SIZE, Error, ErrorKind, Result, invalid};
use crate::files::{FileNo, Kind, Stat};

/// The size of write that programs should prefer. Each costs a trip through the kernel.
const IO_SIZE: u32 = 128 * 1024;

/// FUSE's root is 1. Where a format's is another, the two numbers change places.
#[derive(Clone, Copy, Debug)]
pub(super) struct Numbering {
    pub root: FileNo,
}

impl Numbering {
    fn swapped(self, number: u32) -> u32 {
        match number {
            1 => self.root.0,
            _ if number == self.root.0 => 1,
            _ => number,
        }
    }

    /// The kernel only uses numbers that we have given it.
    pub fn file(self, node: INodeNo) -> FileNo {
        FileNo(self.swapped(node.0 as u32))
    }

    pub fn node(self, file: FileNo) -> INodeNo {
        INodeNo(self.swapped(file.0).into())
    }

    pub fn place(self, parent: INodeNo, name: &OsStr) -> Place<'_> {
        (self.file(parent), name.as_bytes())
    }

    pub fn attributes(self, state: &State, stat: &Stat) -> FileAttr {
        let mtime = stat.mtime().into();
        FileAttr {
            ino: self.node(stat.number),
            size: stat.size,
            blocks: state.stored_bytes(stat).div_ceil(BLOCK_SIZE as u64),
            atime: stat.atime().into(),
            mtime,
            ctime: mtime,
            crtime: mtime,
            kind: kind(stat.kind),
            perm: stat.mode,
            nlink: stat.links,
            uid: stat.uid,
            gid: stat.gid,
            rdev: stat
                .device
                .map_or(0, |(major, minor)| major << 8 | minor & 0xff | (minor & !0xff) << 12),
            blksize: IO_SIZE,
            flags: 0,
        }
    }
}

pub(super) fn errno(error: &Error) -> Errno {
    match error.kind() {
        ErrorKind::NotFound => Errno::ENOENT,
        ErrorKind::AlreadyExists => Errno::EEXIST,
        ErrorKind::NotADirectory => Errno::ENOTDIR,
        ErrorKind::IsADirectory => Errno::EISDIR,
        ErrorKind::DirectoryNotEmpty => Errno::ENOTEMPTY,
        ErrorKind::NameTooLong => Errno::ENAMETOOLONG,
        ErrorKind::FileTooLarge => Errno::EFBIG,
        ErrorKind::TooManyLinks => Errno::EMLINK,
        ErrorKind::NoBlocks { .. } | ErrorKind::NoInodes { .. } => Errno::ENOSPC,
        ErrorKind::InvalidInput(_) => Errno::EINVAL,
        ErrorKind::Unsupported(_) => Errno::EPERM,
        ErrorKind::ReadOnly(_) => Errno::EROFS,
        _ => Errno::EIO,
    }
}

pub(super) fn kind(kind: Kind) -> fuser::FileType {
    match kind {
        Kind::File => fuser::FileType::RegularFile,
        Kind::Directory => fuser::FileType::Directory,
        Kind::CharDevice | Kind::MpxChar => fuser::FileType::CharDevice,
        Kind::BlockDevice | Kind::MpxBlock => fuser::FileType::BlockDevice,
        Kind::Symlink => fuser::FileType::Symlink,
        Kind::Fifo => fuser::FileType::NamedPipe,
        Kind::Socket => fuser::FileType::Socket,
    }
}

/// The caller's own id stands for the mount's owner, so that `cp -p` and `rsync -a` work.
pub(super) fn narrow_id(
    id: Option<u32>,
    callers: Option<u32>,
    owners: u16,
    largest: u16,
) -> Result<Option<u16>> {
    let narrow = |id| {
        u16::try_from(id)
            .ok()
            .filter(|&id| id <= largest)
            .or((Some(id) == callers).then_some(owners))
    };
    id.map(|id| narrow(id).ok_or_else(|| invalid(format!("ids go up to {largest}")))).transpose()
}
