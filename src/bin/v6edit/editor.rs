//! Carrying commands out, each as its coreutils namesake would.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use v6fs::tree::{CopyOptions, Sources};
use v6fs::{
    Device, DirEntry, ErrorKind, Filesystem, ModeChange, ResizeOptions, Size, Walker, escape,
};

use crate::cli::copy;
use crate::cli::options::{Fitting, NewFiles};
use crate::commands::Command;

pub struct Editor<'a> {
    pub fs: &'a mut Filesystem,
    pub image: &'a Path,
    pub new_files: &'a NewFiles,
    pub fitting: &'a Fitting,
}

fn is_missing(error: &v6fs::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::NameTooLong)
}

impl Editor<'_> {
    pub fn run(&mut self, command: &Command) -> Result<()> {
        match command {
            Command::Mkdir { parents, mode, paths } => paths
                .iter()
                .try_for_each(|path| self.mkdir(path.as_bytes(), *parents, mode.as_ref())),
            Command::Rm { recursive, force, paths } => {
                paths.iter().try_for_each(|it| self.rm(it, *recursive, *force))
            }
            Command::Rmdir { parents, paths } => {
                paths.iter().try_for_each(|path| self.rmdir(path, *parents))
            }
            Command::Mv { no_clobber, paths, .. } => self.pairwise(paths, |fs, source, target| {
                if !(*no_clobber && fs.exists(target)?) {
                    require_distinct(fs, source, target)?;
                    fs.rename(source.path(), target)?;
                }
                Ok(())
            }),
            Command::Ln { force, paths } => self.pairwise(paths, |fs, source, target| {
                if *force && fs.exists(target)? {
                    ensure!(
                        fs.entry(target)?.path() != source.path(),
                        "{}: cannot be linked to itself",
                        escape(target)
                    );
                    fs.remove_file(target)?;
                }
                Ok(fs.hard_link(source.path(), target)?)
            }),
            Command::Mknod { mode, path, kind, major, minor } => {
                self.fs.create_device(
                    path.as_bytes(),
                    *kind,
                    Device { major: *major, minor: *minor },
                )?;
                mode.as_ref().map_or(Ok(()), |mode| {
                    Ok(self.fs.set_mode(path.as_bytes(), mode.apply(0o666, false))?)
                })
            }
            Command::Chmod { recursive, mode, paths } => {
                self.each(paths, *recursive, |fs, entry| {
                    fs.set_mode(
                        entry.path(),
                        mode.apply(entry.metadata().mode(), entry.metadata().is_dir()),
                    )
                })
            }
            Command::Chown { recursive, new_owner, paths } => {
                self.each(paths, *recursive, |fs, entry| {
                    fs.set_owner(entry.path(), new_owner.apply(entry.metadata().owner()))
                })
            }
            Command::Touch { time, access, modification, no_create, paths } => {
                let time = time.unwrap_or_else(|| self.fs.settings().clock.now());
                self.each_or_new(paths, *no_create, |fs, entry| {
                    let accessed =
                        if *modification && !access { entry.metadata().accessed() } else { time };
                    let modified =
                        if *access && !modification { entry.metadata().modified() } else { time };
                    fs.set_times(entry.path(), accessed, modified)
                })
            }
            Command::Truncate { size, no_create, paths } => {
                self.each_or_new(paths, *no_create, |fs, entry| {
                    fs.open_file(entry.path())?.set_len(size.apply(entry.metadata().size()))
                })
            }
            Command::Put { recursive, preserve, source, path } => {
                self.put(source, path.as_bytes(), *recursive, *preserve)
            }
            Command::Boot { file } => {
                Ok(self.fs.set_boot_program(&crate::cli::files::read_boot_program(file)?)?)
            }
            Command::Resize { inodes, force, size } => {
                let mut options = ResizeOptions::default();
                (options.inodes, options.force) = (*inodes, *force);
                let size =
                    size.map_or_else(|| self.fs.summary().map(|it| Size::blocks(it.blocks)), Ok)?;
                Ok(self.fs.resize(size, options)?)
            }
            Command::Compact => Ok(self.fs.compact()?),
            Command::Undo { .. } => bail!("undo cannot be joined with other commands"),
        }
    }

    fn mkdir(&mut self, path: &[u8], parents: bool, mode: Option<&ModeChange>) -> Result<()> {
        let is_new = !self.fs.exists(path)?;
        if parents { self.fs.create_dir_all(path) } else { self.fs.create_dir(path) }?;
        mode.filter(|_| is_new)
            .map_or(Ok(()), |mode| Ok(self.fs.set_mode(path, mode.apply(0o777, true))?))
    }

    fn rm(&mut self, pattern: &OsString, recursive: bool, force: bool) -> Result<()> {
        let entries = match self.removable(pattern) {
            Err(error) if force && error.downcast_ref().is_some_and(is_missing) => return Ok(()),
            entries => entries?,
        };
        Ok(entries.iter().try_for_each(|entry| match recursive && entry.metadata().is_dir() {
            true => self.fs.remove_dir_all(entry.path()),
            false => self.fs.remove_file(entry.path()),
        })?)
    }

    fn rmdir(&mut self, pattern: &OsString, parents: bool) -> Result<()> {
        for entry in self.removable(pattern)? {
            let mut path = entry.path();
            self.fs.remove_dir(path)?;
            while let Some(slash @ 1..) =
                path.iter().rposition(|&byte| byte == b'/').filter(|_| parents)
            {
                path = &path[..slash];
                self.fs.remove_dir(path)?;
            }
        }
        Ok(())
    }

    /// What a pattern matches, unless it ends in `.` or `..`, which would take more than it seems.
    fn removable(&self, pattern: &OsString) -> Result<Vec<DirEntry>> {
        let last = pattern.as_bytes().rsplit(|&byte| byte == b'/').find(|name| !name.is_empty());
        ensure!(
            !matches!(last, None | Some(b"." | b"..")),
            "{}: the root, '.' and '..' cannot be moved or removed",
            escape(pattern.as_bytes())
        );
        Ok(self.fs.glob(pattern.as_bytes()).into_result()?)
    }

    /// Runs `work` on each source and its target, as mv and ln pair them.
    fn pairwise(
        &mut self,
        paths: &[OsString],
        work: impl Fn(&mut Filesystem, &DirEntry, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let Some((target, patterns)) = paths.split_last() else { return Ok(()) };
        let target = target.as_bytes();
        let sources =
            patterns.iter().map(|it| self.removable(it)).collect::<Result<Vec<_>>>()?.concat();
        let is_directory = self.fs.exists(target)? && self.fs.metadata(target)?.is_dir();
        ensure!(
            is_directory || sources.len() == 1,
            "{}: is not a directory, and there are several sources",
            escape(target)
        );
        let mut made = std::collections::HashSet::new();
        for source in &sources {
            let slash: &[u8] = if target.ends_with(b"/") { b"" } else { b"/" };
            let target = if is_directory {
                [target, slash, source.name()].concat()
            } else {
                target.to_vec()
            };
            ensure!(made.insert(target.clone()), "{}: two sources have this name", escape(target));
            work(self.fs, source, &target)?;
        }
        Ok(())
    }

    fn each(
        &mut self,
        patterns: &[OsString],
        recursive: bool,
        work: impl Fn(&mut Filesystem, &DirEntry) -> v6fs::Result<()>,
    ) -> Result<()> {
        for pattern in patterns {
            let mut entries = self.fs.glob(pattern.as_bytes()).into_result()?;
            if recursive {
                let mut walker = Walker::new(self.fs);
                let trees = entries.iter().map(|top| walker.list_all(top).into_result());
                entries = trees.collect::<Result<Vec<_>, _>>()?.concat();
            }
            entries.iter().try_for_each(|entry| work(self.fs, entry))?;
        }
        Ok(())
    }

    /// Like [`Self::each`], but a pattern that matches nothing names a new file.
    fn each_or_new(
        &mut self,
        patterns: &[OsString],
        no_create: bool,
        work: impl Fn(&mut Filesystem, &DirEntry) -> v6fs::Result<()>,
    ) -> Result<()> {
        for pattern in patterns {
            if self.fs.glob(pattern.as_bytes()).errors.iter().any(is_missing) {
                if no_create {
                    continue;
                }
                self.fs.create_file(pattern.as_bytes())?;
            }
            self.each(std::slice::from_ref(pattern), false, &work)?;
        }
        Ok(())
    }

    fn put(&mut self, source: &Path, target: &[u8], recursive: bool, preserve: bool) -> Result<()> {
        let mut sources = Sources::new(1);
        let mut options = self.fitting.host_options(self.image);
        options.keep_owners = preserve;
        copy::add_host(&mut sources, source, &options, recursive)?;
        if !preserve {
            sources.tree.forget_attributes();
        }
        self.new_files.apply(&mut sources.tree);
        let directory = sources.aim_into_image(self.fs, target)?;
        self.fitting.fit(&mut sources.tree, self.fs.dialect())?;
        let mut options = CopyOptions::default();
        options.careful = true;
        Ok(self.fs.import(&sources.tree, directory, &options)?)
    }
}

fn require_distinct(fs: &Filesystem, source: &DirEntry, target: &[u8]) -> Result<()> {
    let is_same = fs.exists(target)? && fs.metadata(target)?.inode() == source.metadata().inode();
    ensure!(!is_same, "{} and {} are the same file", escape(source.path()), escape(target));
    Ok(())
}
