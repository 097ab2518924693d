//! FUSE's requests and replies, in terms of [`State`].

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use fuser::{
    AccessFlags, BsdFileFlags, Errno, FileHandle, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, RenameFlags, ReplyAttr, ReplyCreate, ReplyData,
    ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyStatfs, ReplyWrite,
    Request, TimeOrNow, WriteFlags,
};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::ghost::NewAttributes;
use super::state::{NewFile, State};
use super::translate::{Numbering, errno, kind, narrow_id};
use crate::base::{Result, Timestamp};
use crate::files::Stat;
use crate::format::{Device, Kind};

/// The image is locked, so nothing changes behind the kernel's back.
const TTL: Duration = Duration::from_secs(3600);
/// An inode is not reused while the kernel holds it, so one generation serves all.
const GENERATION: Generation = Generation(0);
const LINGER: Duration = Duration::from_micros(150);

#[derive(Clone, Debug)]
pub(super) struct Protocol {
    state: Arc<Mutex<State>>,
    numbers: Numbering,
    /// Where requests come from, once mounted, if there is a processor to spare for watching it.
    pub device: Arc<OnceLock<OwnedFd>>,
}

impl Protocol {
    pub fn new(state: State) -> Self {
        let numbers = Numbering { root: state.files().root() };
        Self { state: Arc::new(Mutex::new(state)), numbers, device: Arc::default() }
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
            Ok(stat) => {
                state.remember(stat.number);
                reply.entry(&TTL, &self.numbers.attributes(&state, &stat), GENERATION);
            }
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
        let mut state = self.state();
        match work(&mut state) {
            Ok(stat) => reply.attr(&TTL, &self.numbers.attributes(&state, &stat)),
            Err(error) => reply.error(errno(&error)),
        }
    }
}

impl fuser::Filesystem for Protocol {
    /// With attributes in its listings, `ls -l` needs no trip for each name.
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        // A kernel that lacks this asks name by name.
        let _ = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.reply_entry(reply, |state| state.lookup(self.numbers.file(parent), name.as_bytes()));
    }

    fn forget(&self, _: &Request, node: INodeNo, count: u64) {
        // There is no reply. If this fails, the number just stays out of use.
        let _ = self.state().forget(self.numbers.file(node), count);
    }

    /// Whoever mounts is like root, who may do all but run a file that nobody may run.
    fn access(&self, _: &Request, node: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        let state = self.state();
        match state.metadata(self.numbers.file(node)) {
            Err(error) => reply.error(errno(&error)),
            Ok(it)
                if wanted.contains(AccessFlags::X_OK) && !it.is_dir() && it.mode & 0o111 == 0 =>
            {
                reply.error(Errno::EACCES)
            }
            Ok(_) => reply.ok(),
        }
    }

    fn readlink(&self, _: &Request, node: INodeNo, reply: ReplyData) {
        match self.state().read_link(self.numbers.file(node)) {
            Ok(target) => reply.data(&target),
            Err(error) => reply.error(errno(&error)),
        }
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.reply_attributes(reply, |state| state.metadata(self.numbers.file(node)));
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
            let settings = state.settings();
            let time = |time| match time {
                TimeOrNow::Now => settings.clock.now(),
                TimeOrNow::SpecificTime(time) => {
                    settings.clock.admit(Timestamp::nearest(time).0.into())
                }
            };
            let (owners, largest) = (settings.ids_in(state.format()), state.format().largest_id);
            let changes = NewAttributes {
                size,
                mode: mode.map(|mode| mode as u16),
                uid: narrow_id(uid, request.uid(), owners.0, largest)?,
                gid: narrow_id(gid, request.gid(), owners.1, largest)?,
                host_ids: (uid, gid),
                atime: atime.map(time),
                mtime: mtime.map(time),
            };
            state.set_attributes(self.numbers.file(node), &changes)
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
        maker: fuser::Owner,
        reply: ReplyEntry,
    ) {
        use rustix::fs::FileType::{BlockDevice, CharacterDevice, RegularFile, Socket};
        let device = |kind| match rdev.to_be_bytes() {
            [0, 0, major, minor] => Ok(NewFile::Device(kind, Device { major, minor })),
            _ => Err(Errno::EINVAL),
        };
        let new = match rustix::fs::FileType::from_raw_mode(mode) {
            RegularFile => Ok(NewFile::Empty(Kind::File)),
            Socket => Ok(NewFile::Empty(Kind::Socket)),
            CharacterDevice => device(Kind::CharDevice),
            BlockDevice => device(Kind::BlockDevice),
            _ => Err(Errno::EPERM),
        };
        let place = self.numbers.place(parent, name);
        match new {
            Ok(new) => self.reply_entry(reply, |state| state.make(place, new, mode as u16, maker)),
            Err(errno) => reply.error(errno),
        }
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        maker: fuser::Owner,
        reply: ReplyEntry,
    ) {
        self.reply_entry(reply, |state| {
            state.make(
                self.numbers.place(parent, name),
                NewFile::Empty(Kind::Directory),
                mode as u16,
                maker,
            )
        });
    }

    /// The kernel then makes each file with `mknod`, and opens it without asking. That spares the
    /// request with which it would release a file that had been created.
    fn create(
        &self,
        _: &Request,
        _: INodeNo,
        _: &OsStr,
        _: u32,
        _: u32,
        _: i32,
        _: bool,
        _: fuser::Owner,
        reply: ReplyCreate,
    ) {
        reply.error(Errno::ENOSYS);
    }

    fn symlink(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        maker: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let (place, new) =
            (self.numbers.place(parent, name), NewFile::Symlink(target.as_os_str().as_bytes()));
        self.reply_entry(reply, |state| state.make(place, new, 0, maker));
    }

    fn link(&self, _: &Request, node: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.reply_entry(reply, |state| {
            state.link(self.numbers.file(node), self.numbers.place(parent, name))
        });
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.reply_done(reply, |state| state.unlink(self.numbers.place(parent, name)));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.reply_done(reply, |state| state.rmdir(self.numbers.place(parent, name)));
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
                self.numbers.place(parent, name),
                self.numbers.place(new_parent, new_name),
                flags.is_empty(),
            )
        });
    }

    /// The kernel's count of lookups tells what is open, so it need not ask. It then keeps its
    /// cache.
    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.error(Errno::ENOSYS);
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
        match self.state().read(self.numbers.file(node), offset, size as usize) {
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
        match self.state().write(self.numbers.file(node), offset, bytes) {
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
        let entries = match state.take_listing(self.numbers.file(node), handle.0, offset) {
            Ok(entries) => entries,
            Err(error) => return reply.error(errno(&error)),
        };
        for (at, entry) in entries.iter().enumerate().skip(offset as usize) {
            let (node, kind) = (self.numbers.node(entry.stat.number), kind(entry.stat.kind));
            if reply.add(node, at as u64 + 1, kind, OsStr::from_bytes(entry.name())) {
                break;
            }
        }
        state.listings.insert(handle.0, entries);
        reply.ok();
    }

    fn readdirplus(
        &self,
        _: &Request,
        node: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let (mut state, directory) = (self.state(), self.numbers.file(node));
        let entries = match state.take_listing(directory, handle.0, offset) {
            Ok(entries) => entries,
            Err(error) => return reply.error(errno(&error)),
        };
        for (at, entry) in entries.iter().enumerate().skip(offset as usize) {
            let Some(stat) = state.refreshed(directory, entry) else { continue };
            let (name, it) =
                (OsStr::from_bytes(entry.name()), self.numbers.attributes(&state, &stat));
            if reply.add(it.ino, at as u64 + 1, name, &TTL, &it, GENERATION) {
                break;
            }
            // The kernel counts each name that it is given as a lookup, but for these two.
            if name != "." && name != ".." {
                state.remember(stat.number);
            }
        }
        state.listings.insert(handle.0, entries);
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
            [usage.blocks, usage.free_blocks, usage.inodes, usage.free_inodes].map(u64::from);
        let size = usage.block_size;
        reply.statfs(
            blocks,
            free_blocks,
            free_blocks,
            inodes,
            free_inodes,
            size,
            usage.longest_name,
            size,
        );
    }
}
