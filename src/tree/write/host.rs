//! Copying a tree onto the host, without ever writing outside the target directory.
//!
//! A tree's names hold no slash and are never `..`. No symbolic link under the target is
//! followed, and a file that exists is replaced, not written into, since it may have a name
//! elsewhere.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rustix::fs::{self as sys, AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::CopyOptions;
use super::host_attributes::{apply, apply_to_link, inherit_access, mode};
use super::host_existing::{
    Identity, identity_of, may_replace, mtime_of, not_followed, open_if_identical,
};
use super::host_names::{Protected, Twins};
use super::host_setbacks::Setbacks;
use crate::base::{Context, Error, ErrorKind, Result, escape_path, invalid};
use crate::container::{Busy, PRIVATE};
use crate::tree::{Attributes, Body, Data, NodeId, Tree, Visit};

/// Creating files is the host kernel's work, and goes faster in several directories at once.
const MAX_THREADS: usize = 4;
const FILES_PER_THREAD: usize = 64;

struct Directory<'a> {
    visit: Visit<'a>,
    /// What it was when we made sure that no link leads to it.
    identity: Identity,
    is_new: bool,
    /// The mode that it had, if it was opened up so that it could be written.
    old_mode: Option<u16>,
    files: Vec<Visit<'a>>,
}

impl Directory<'_> {
    /// From the target.
    fn path(&self) -> &[u8] {
        if self.visit.id == NodeId::ROOT { b"." } else { &self.visit.path[1..] }
    }
}

struct Extraction<'a> {
    target: &'a Path,
    root: File,
    options: &'a CopyOptions<'a>,
    protected: Protected,
    twins: Twins<'a>,
    setbacks: Setbacks,
}

impl Tree {
    /// Copies the tree into a host directory that exists, and returns warnings.
    ///
    /// Symbolic links are made last, so that nothing is written through one. Devices, FIFOs and
    /// sockets are left out. It goes on after a failure, and the error lists every one; but it
    /// stops once the host is full.
    pub fn extract(
        &self,
        directory: impl AsRef<Path>,
        options: &CopyOptions<'_>,
    ) -> Result<Vec<String>> {
        let target = directory.as_ref();
        let root = sys::open(target, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
        let root = File::from(root.map_err(io::Error::from).at_path(target)?);
        let protected = Protected::new(&options.protected);
        let job = Extraction {
            target,
            root,
            options,
            protected,
            twins: Twins::of(self),
            setbacks: Setbacks::default(),
        };

        let (mut directories, mut order) = (BTreeMap::<NodeId, Directory<'_>>::new(), Vec::new());
        let (mut first_names, mut links, mut warnings) = (HashMap::new(), Vec::new(), Vec::new());
        let mut symlinks = Vec::new();
        let has_room = || !job.setbacks.is_host_full();
        for visit in self.visit().take_while(|_| has_room()) {
            if visit.id != NodeId::ROOT && !directories.contains_key(&visit.parent) {
                continue;
            }
            match &visit.node.body {
                Body::Directory(_) => {
                    let made = job.make_directory(directories.get(&visit.parent), &visit);
                    if let Some((identity, is_new)) = job.note(&visit, made) {
                        order.push(visit.id);
                        let mut directory = Directory {
                            visit,
                            identity,
                            is_new,
                            old_mode: None,
                            files: Vec::new(),
                        };
                        directory.old_mode = job.open_up(&directory);
                        directories.insert(directory.visit.id, directory);
                    }
                }
                Body::File(_) if first_names.contains_key(&visit.id) => links.push(visit),
                Body::File(_) => {
                    first_names.insert(visit.id, (visit.parent, visit.name));
                    directories.entry(visit.parent).and_modify(|it| it.files.push(visit));
                }
                body if body.link_target().is_some() => symlinks.push(visit),
                body => warnings.push(format!(
                    "{}: a {} special file is not made on the host",
                    job.show(&visit),
                    body.type_name()
                )),
            }
        }
        job.write_all_files(&directories, first_names.len());
        for visit in links.iter().take_while(|_| has_room()) {
            let (first_parent, first_name) = first_names[&visit.id];
            job.note(
                visit,
                job.link(
                    &directories[&first_parent],
                    first_name,
                    &directories[&visit.parent],
                    visit,
                ),
            );
        }
        for visit in symlinks.iter().take_while(|_| has_room()) {
            job.note(visit, job.make_symlink(&directories[&visit.parent], visit));
        }
        // Last and deepest first, as a directory's mode may shut us out of it.
        for directory in order.iter().rev().map(|id| &directories[id]) {
            job.note(&directory.visit, job.finish_directory(directory));
        }
        job.setbacks.into_result().map(|()| warnings)
    }
}

fn host(errno: Errno) -> Error {
    io::Error::from(errno).into()
}

impl Extraction<'_> {
    fn show(&self, visit: &Visit<'_>) -> String {
        escape_path(&self.path_of(visit))
    }

    fn path_of(&self, visit: &Visit<'_>) -> PathBuf {
        self.target.join(OsStr::from_bytes(&visit.path[1..]))
    }

    fn note<T>(&self, visit: &Visit<'_>, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.setbacks.add(error.at(self.show(visit)))).ok()
    }

    fn open(&self, directory: &Directory<'_>) -> Result<File> {
        let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let opened =
            sys::openat(&self.root, directory.path(), flags, Mode::empty()).map_err(host)?;
        if identity_of(&sys::fstat(&opened).map_err(host)?) != directory.identity {
            return Err(invalid("its directory was moved during the copy"));
        }
        Ok(opened.into())
    }

    fn make_directory(
        &self,
        parent: Option<&Directory<'_>>,
        visit: &Visit<'_>,
    ) -> Result<(Identity, bool)> {
        let Some(parent) = parent else {
            return Ok((identity_of(&sys::fstat(&self.root).map_err(host)?), false));
        };
        let (parent, it) = (self.open(parent)?, visit.node.attributes);
        self.twins.require_apart(&parent, visit)?;
        let is_new = match sys::mkdirat(
            &parent,
            visit.name,
            mode(it.mode.or(it.creation_mode).unwrap_or(0o777) & 0o777 | 0o700),
        ) {
            Err(Errno::EXIST) => false,
            outcome => outcome.map(|()| true).map_err(host)?,
        };
        let stat = sys::statat(&parent, visit.name, AtFlags::SYMLINK_NOFOLLOW).map_err(host)?;
        match FileType::from_raw_mode(stat.st_mode) {
            FileType::Directory if self.options.is_sync() && !is_new => {}
            FileType::Directory => self.options.copied(&visit.path, 0),
            FileType::Symlink => return Err(not_followed()),
            _ => return Err(ErrorKind::NotADirectory.into()),
        }
        Ok((identity_of(&stat), is_new))
    }

    /// Lets a copy into a directory that an earlier copy has shut, as rsync does. One that is shut
    /// while its source is not was shut by the user, and stays so. Returns the mode that it had.
    fn open_up(&self, directory: &Directory<'_>) -> Option<u16> {
        let source = directory.visit.node.attributes;
        let withheld = !source.mode.or(source.creation_mode)? & 0o700;
        if directory.is_new || withheld == 0 {
            return None;
        }
        let path = directory.path();
        let stat = sys::statat(&self.root, path, AtFlags::SYMLINK_NOFOLLOW).ok()?;
        let old = stat.st_mode as u16 & 0o7777;
        if !old & withheld == 0 || identity_of(&stat) != directory.identity {
            return None;
        }
        let wider = mode(old | withheld);
        let outcome = match self.open(directory) {
            Ok(opened) => sys::fchmod(&opened, wider),
            // One that cannot be read cannot be opened either.
            Err(_) => sys::chmodat(&self.root, path, wider, AtFlags::empty()),
        };
        outcome.is_ok().then_some(old)
    }

    fn finish_directory(&self, directory: &Directory<'_>) -> Result<()> {
        let mut attributes = directory.visit.node.attributes;
        attributes.mode = attributes.mode.or(directory.old_mode);
        let withheld =
            attributes.creation_mode.filter(|_| directory.is_new).map_or(0, |mode| !mode & 0o700);
        if withheld == 0
            && (Attributes { creation_mode: None, ..attributes }) == Attributes::default()
        {
            return Ok(());
        }
        let opened = self.open(directory)?;
        if withheld != 0 {
            attributes.mode =
                attributes.mode.or(Some(opened.metadata()?.mode() as u16 & 0o7777 & !withheld));
        }
        apply(&opened, &attributes)
    }

    fn write_all_files(&self, directories: &BTreeMap<NodeId, Directory<'_>>, count: usize) {
        let queue =
            Mutex::new(directories.values().filter(|directory| !directory.files.is_empty()));
        let work = || {
            while let Some(directory) = queue.lock().map_or(None, |mut queue| queue.next()) {
                let opened = self.note(&directory.visit, self.open(directory));
                for visit in directory.files.iter().take_while(|_| !self.setbacks.is_host_full()) {
                    let written = opened
                        .as_ref()
                        .and_then(|opened| self.note(visit, self.write_file(opened, visit)));
                    if written != Some(true) {
                        self.setbacks.note_missing(visit.id);
                    }
                }
            }
        };
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let threads = if count < 2 * FILES_PER_THREAD { 1 } else { cores().min(MAX_THREADS) };
        std::thread::scope(|scope| {
            // A thread that cannot be had only makes it slower.
            (1..threads).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
    }

    /// The file that has this name and these bytes already, if that is to make a difference.
    fn identical_file(&self, directory: &File, visit: &Visit<'_>) -> Result<Option<File>> {
        if !self.options.skip_identical {
            return Ok(None);
        }
        match sys::statat(directory, visit.name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(old) if !self.options.spares(&visit.node.attributes, mtime_of(&old)) => {
                open_if_identical(directory, visit.name, &old, visit.node.data())
            }
            _ => Ok(None),
        }
    }

    /// Returns whether the name now has the file's bytes.
    fn write_file(&self, directory: &File, visit: &Visit<'_>) -> Result<bool> {
        let Some(data) = visit.node.data() else { return Ok(false) };
        let attributes = visit.node.attributes;
        self.twins.require_apart(directory, visit)?;
        if let Some(same) = self.identical_file(directory, visit)? {
            let old = same.metadata()?;
            // Through another name, new attributes could reach outside the target.
            if old.nlink() == 1 {
                return apply(&same, &attributes).map(|()| true);
            }
            if attributes.mode.is_none_or(|mode| u32::from(mode) == old.mode() & 0o7777)
                && attributes.mtime.is_none_or(|mtime| mtime == old.mtime())
            {
                return Ok(true);
            }
        }
        let is_written = self.put(directory, visit, |name, replaced| {
            let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
            let usual = attributes.mode.or(attributes.creation_mode).unwrap_or(0o666) & 0o777;
            let initial = mode(if replaced.is_some() { PRIVATE as u16 } else { usual });
            let file = File::from(sys::openat(directory, name, flags, initial)?);
            let fill = || {
                if replaced.is_some() {
                    inherit_access(&file, &self.path_of(visit), &attributes)?;
                }
                write_data(&file, data)?;
                apply(&file, &attributes)
            };
            Ok(fill())
        })?;
        if is_written {
            self.options.copied(&visit.path, data.len().unwrap_or(0));
        }
        Ok(is_written)
    }

    fn link(
        &self,
        from: &Directory<'_>,
        first_name: &[u8],
        to: &Directory<'_>,
        visit: &Visit<'_>,
    ) -> Result<()> {
        let directory = self.open(to)?;
        self.twins.require_apart(&directory, visit)?;
        if !self.setbacks.is_missing(visit.id) {
            let from = self.open(from)?;
            let identity = |directory, name| {
                sys::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW).map(|it| identity_of(&it))
            };
            // Renaming one name of a file over another would leave both.
            if identity(&directory, visit.name)
                .is_ok_and(|it| Ok(it) == identity(&from, first_name))
            {
                return Ok(());
            }
            let link = |name: &[u8], _: Option<&Stat>| {
                sys::linkat(&from, first_name, &directory, name, AtFlags::empty()).map(Ok)
            };
            // Where the host has no hard links, a copy will do.
            if let Ok(is_linked) = self.put(&directory, visit, link) {
                if is_linked {
                    self.options.copied(&visit.path, 0);
                }
                return Ok(());
            }
        }
        self.write_file(&directory, visit).map(drop)
    }

    fn make_symlink(&self, directory: &Directory<'_>, visit: &Visit<'_>) -> Result<()> {
        let directory = self.open(directory)?;
        self.twins.require_apart(&directory, visit)?;
        let target = visit.node.body.link_target().unwrap_or_default();
        let old = sys::readlinkat(&directory, visit.name, Vec::new());
        if self.options.is_sync() && old.is_ok_and(|old| old.as_bytes() == target) {
            return Ok(());
        }
        let attributes = visit.node.attributes;
        let create = |name: &[u8], _: Option<&Stat>| {
            sys::symlinkat(target, &directory, name)?;
            Ok(apply_to_link(&directory, name, &attributes))
        };
        if self.put(&directory, visit, create)? {
            self.options.copied(&visit.path, 0);
        }
        Ok(())
    }

    /// Makes a file with `create`, which fails if the name is taken, and otherwise returns how
    /// filling it went. A name is either left as it was or holds the whole file.
    fn put(
        &self,
        directory: &File,
        visit: &Visit<'_>,
        create: impl Fn(&[u8], Option<&Stat>) -> Result<Result<()>, Errno>,
    ) -> Result<bool> {
        let discard = |name: &[u8]| _ = sys::unlinkat(directory, name, AtFlags::empty());
        match create(visit.name, None) {
            Err(Errno::EXIST) if self.options.no_clobber => return Ok(false),
            Err(Errno::EXIST) => {}
            created => {
                return created.map_err(host)?.map(|()| true).inspect_err(|_| discard(visit.name));
            }
        }
        let old = sys::statat(directory, visit.name, AtFlags::SYMLINK_NOFOLLOW).map_err(host)?;
        if !may_replace((directory, visit.name), visit, &old, self.options, &self.protected)? {
            return Ok(false);
        }
        let _busy = Busy::begin();
        let draft = format!(".v6fs-{}-{}", std::process::id(), visit.id.0).into_bytes();
        let filled = create(&draft, Some(&old)).map_err(host)?;
        let rename = |()| sys::renameat(directory, &draft[..], directory, visit.name).map_err(host);
        filled.and_then(rename).map(|()| true).inspect_err(|_| discard(&draft))
    }
}

fn write_data(mut file: &File, data: &Data) -> Result<()> {
    if !data.keeps_holes() {
        return data.write_to(&mut file);
    }
    let mut end = 0;
    data.pieces(|offset, piece| {
        end = offset + piece.len() as u64;
        Ok(file.write_all_at(piece, offset)?)
    })?;
    match data.len() {
        Some(len) if len > end => Ok(file.set_len(len)?),
        _ => Ok(()),
    }
}
