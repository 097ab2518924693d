//! FUSE's requests and replies, in terms of [`State`].

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, FopenFlags, Generation, INodeNo, LockOwner,
    OpenFlags, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyStatfs, ReplyWrite, Request, TimeOrNow, WriteFlags,
};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::state::{NewAttributes, State};
use crate::base::limits::MAX_NAME;
use crate::base::{BLOCK_SIZE, Error, ErrorKind, InodeNo, Result, Timestamp};
use crate::fs::read::{Kind, Stat};
use crate::layout::{Device, FileType, Name};

/// The image is locked, so nothing changes behind the kernel's back.
const TTL: Duration = Duration::from_secs(3600);
const LINGER: Duration = Duration::from_micros(150);
/// The size of write that programs should prefer. Each costs a trip through the kernel.
const IO_SIZE: u32 = 128 * 1024;

#[derive(Clone, Debug)]
pub(super) struct Protocol {
    state: Arc<Mutex<State>>,
    /// Where requests come from, once mounted, if there is a processor to spare for watching it.
    pub device: Arc<OnceLock<OwnedFd>>,
}

impl Protocol {
    pub fn new(state: State) -> Self {
        Self { state: Arc::new(Mutex::new(state)), device: Arc::default() }
    }

    /// Stays awake for a moment after a reply. A copy's next request is about to come, and waking
    /// a sleeping processor for it takes longer than serving it.
    fn linger(&self) {
        let Some(device) = self.device.get() else { return };
        let (started, mut device) = (Instant::now(), [PollFd::new(device, PollFlags::IN)]);
        while poll(&mut device, Some(&Timespec::default())) == Ok(0) && started.elapsed() < LINGER {
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn reply_entry(&self, reply: ReplyEntry, work: impl FnOnce(&mut State) -> Result<Stat>) {
        let mut state = self.state();
        match work(&mut state) {
            Ok(it) => reply.entry(&TTL, &attributes(&it), Generation(state.generation(it.number))),
            Err(error) => reply.error(errno(&error)),
        }
        drop(state);
        self.linger();
    }

    fn reply_done(&self, reply: ReplyEmpty, work: impl FnOnce(&mut State) -> Result<()>) {
        match work(&mut self.state()) {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(errno(&error)),
        }
        self.linger();
    }

    fn reply_attributes(&self, reply: ReplyAttr, work: impl FnOnce(&mut State) -> Result<Stat>) {
        match work(&mut self.state()) {
            Ok(metadata) => reply.attr(&TTL, &attributes(&metadata)),
            Err(error) => reply.error(errno(&error)),
        }
    }
}

fn errno(error: &Error) -> Errno {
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
        ErrorKind::ReadOnly(_) => Errno::EROFS,
        _ => Errno::EIO,
    }
}

/// The kernel only uses numbers that we have given it.
fn number(node: INodeNo) -> InodeNo {
    InodeNo(node.0 as u16)
}

fn name_of(name: &OsStr) -> Result<Name> {
    Name::new(name.as_bytes())
}

fn kind(kind: Kind) -> fuser::FileType {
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

fn attributes(stat: &Stat) -> FileAttr {
    let mtime = stat.modified.into();
    FileAttr {
        ino: INodeNo(stat.number.0.into()),
        size: stat.size,
        blocks: stat.size.div_ceil(BLOCK_SIZE as u64),
        atime: stat.accessed.into(),
        mtime,
        ctime: mtime,
        crtime: mtime,
        kind: kind(stat.kind),
        perm: stat.mode,
        nlink: stat.links,
        uid: stat.uid,
        gid: stat.gid,
        rdev: stat.device.map_or(0, |(major, minor)| major << 8 | minor),
        blksize: IO_SIZE,
        flags: 0,
    }
}

/// The caller's own id stands for the mount's owner, so that `cp -p` and `rsync -a` work.
fn narrow_id(id: Option<u32>, callers: Option<u32>, owners: u8) -> Result<Option<u8>> {
    let narrow = |id| u8::try_from(id).ok().or((Some(id) == callers).then_some(owners));
    id.map(|id| narrow(id).ok_or_else(|| crate::base::invalid("ids go up to 255"))).transpose()
}

impl fuser::Filesystem for Protocol {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.reply_entry(reply, |state| state.lookup(number(parent), name_of(name)?));
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.reply_attributes(reply, |state| state.metadata(number(node)));
    }

    fn setattr(
        &self,
        request: &Request,
        node: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        atime: Option<TimeOrNow>,
        mtime: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        self.reply_attributes(reply, |state| {
            let time = |time| match time {
                TimeOrNow::Now => state.now(),
                TimeOrNow::SpecificTime(time) => Timestamp::nearest(time),
            };
            let changes = NewAttributes {
                size,
                mode: mode.map(|mode| mode as u16),
                uid: narrow_id(uid, request.uid(), state.owner().uid)?,
                gid: narrow_id(gid, request.gid(), state.owner().gid)?,
                atime: atime.map(time),
                mtime: mtime.map(time),
            };
            state.set_attributes(number(node), &changes)
        });
    }

    fn mknod(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        rdev: u32,
        _: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let (file_type, rdev) = match rustix::fs::FileType::from_raw_mode(mode) {
            rustix::fs::FileType::RegularFile => (FileType::File, 0),
            rustix::fs::FileType::CharacterDevice => (FileType::CharDevice, rdev),
            rustix::fs::FileType::BlockDevice => (FileType::BlockDevice, rdev),
            _ => return reply.error(Errno::EPERM),
        };
        let [0, 0, major, minor] = rdev.to_be_bytes() else { return reply.error(Errno::EINVAL) };
        self.reply_entry(reply, |state| {
            state.make(
                number(parent),
                name_of(name)?,
                file_type,
                mode as u16,
                Device { major, minor },
            )
        });
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: fuser::Owner,
        reply: ReplyEntry,
    ) {
        self.reply_entry(reply, |state| {
            state.make(
                number(parent),
                name_of(name)?,
                FileType::Directory,
                mode as u16,
                Device::default(),
            )
        });
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: i32,
        _: bool,
        _: fuser::Owner,
        reply: ReplyCreate,
    ) {
        let mut state = self.state();
        match name_of(name).and_then(|it| {
            state.make(number(parent), it, FileType::File, mode as u16, Device::default())
        }) {
            Ok(made) => {
                state.open(number(INodeNo(made.number.0.into())));
                let generation = Generation(state.generation(made.number));
                reply.created(
                    &TTL,
                    &attributes(&made),
                    generation,
                    FileHandle(0),
                    FopenFlags::FOPEN_KEEP_CACHE,
                );
            }
            Err(error) => reply.error(errno(&error)),
        }
        drop(state);
        self.linger();
    }

    fn symlink(
        &self,
        _: &Request,
        _: INodeNo,
        _: &OsStr,
        _: &Path,
        _: fuser::Owner,
        reply: ReplyEntry,
    ) {
        reply.error(Errno::EPERM);
    }

    fn link(&self, _: &Request, node: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.reply_entry(reply, |state| state.link(number(node), number(parent), name_of(name)?));
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.reply_done(reply, |state| state.unlink(number(parent), name_of(name)?));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.reply_done(reply, |state| state.rmdir(number(parent), name_of(name)?));
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<fuser::Owner>,
        reply: ReplyEmpty,
    ) {
        if !RenameFlags::RENAME_NOREPLACE.contains(flags) {
            return reply.error(Errno::EINVAL);
        }
        self.reply_done(reply, |state| {
            state.rename(
                (number(parent), name_of(name)?),
                (number(new_parent), name_of(new_name)?),
                flags.is_empty(),
            )
        });
    }

    fn open(&self, _: &Request, node: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.state().open(number(node));
        reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE);
    }

    fn release(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.reply_done(reply, |state| state.release(number(node)));
    }

    fn read(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        match self.state().read(number(node), offset, size as usize) {
            Ok(bytes) => reply.data(&bytes),
            Err(error) => reply.error(errno(&error)),
        }
    }

    fn write(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        bytes: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        match self.state().write(number(node), offset, bytes) {
            Ok(()) => reply.written(bytes.len() as u32),
            Err(error) => reply.error(errno(&error)),
        }
        self.linger();
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.reply_done(reply, State::commit);
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.reply_done(reply, State::commit);
    }

    fn syncfs(&self, _: &Request, _: INodeNo, reply: ReplyEmpty) {
        self.reply_done(reply, State::commit);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let mut state = self.state();
        state.next_handle += 1;
        reply.opened(FileHandle(state.next_handle), FopenFlags::empty());
    }

    fn readdir(
        &self,
        _: &Request,
        node: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let mut state = self.state();
        if offset == 0 || !state.listings.contains_key(&handle.0) {
            match state.list(number(node)) {
                Ok(entries) => state.listings.insert(handle.0, entries),
                Err(error) => return reply.error(errno(&error)),
            };
        }
        for (at, entry) in state.listings[&handle.0].iter().enumerate().skip(offset as usize) {
            let (node, kind) = (INodeNo(entry.stat.number.0.into()), kind(entry.stat.kind));
            if reply.add(node, at as u64 + 1, kind, OsStr::from_bytes(entry.name())) {
                break;
            }
        }
        reply.ok();
    }

    fn releasedir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.state().listings.remove(&handle.0);
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let usage = self.state().usage();
        let [blocks, free_blocks, inodes, free_inodes] =
            [usage.blocks.0, usage.blocks.1, usage.inodes.0, usage.inodes.1].map(u64::from);
        let size = BLOCK_SIZE as u32;
        reply.statfs(
            blocks,
            free_blocks,
            free_blocks,
            inodes,
            free_inodes,
            size,
            MAX_NAME as u32,
            size,
        );
    }
}
