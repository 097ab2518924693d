//! Carrying commands out, each as its coreutils namesake would.

use crate::cli::offset::Offset;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use anyhow::{Result, bail, ensure};
use v6fs::edit::Editor;
use v6fs::read::{self, Entry, Kind, Walk};
use v6fs::tree::{CopyOptions, Sources};
use v6fs::{Device, ErrorKind, ModeChange, ResizeOptions, escape};

use crate::Args;
use crate::cli::operand::InImage;
use crate::cli::owner::accounts_after;
use crate::cli::{copy, files, say, show};
use crate::commands::{Command, Put};

pub struct Runner<'a> {
    pub fs: &'a mut Editor,
    pub args: &'a Args,
    /// What the last command did, a line for each thing.
    done: Vec<String>,
}

fn is_missing(error: &v6fs::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::NameTooLong)
}

impl<'a> Runner<'a> {
    pub fn new(fs: &'a mut Editor, args: &'a Args) -> Self {
        Self { fs, args, done: Vec::new() }
    }

    /// Returns a line for each thing that it did.
    pub fn run(&mut self, mut command: Command) -> Result<Vec<String>> {
        for path in command.paths_mut() {
            // An unset shell variable must not stand for the root.
            ensure!(!path.is_empty(), "a path is empty");
            self.drop_image_name(path)?;
        }
        // An earlier command may have changed the accounts. `put` may bring them itself.
        if !matches!(command, Command::Put(_)) {
            *self.fs.settings_mut() =
                self.args.new_files.settings_in(self.fs, &self.args.writing)?;
        }
        self.carry_out(&command)?;
        Ok(std::mem::take(&mut self.done))
    }

    /// A path may be written `IMAGE:/PATH`, as in the other tools.
    fn drop_image_name(&self, path: &mut OsString) -> Result<()> {
        let Some(inside) = InImage::parse(path) else { return Ok(()) };
        if !inside.image.is_file() {
            let directory = [inside.image.as_os_str().as_bytes(), b":"].concat();
            if !directory.starts_with(b"/") && !self.fs.exists(&directory).unwrap_or(false) {
                let (image, directory) = (show(&inside.image), escape(directory));
                say(format_args!(
                    "warning: there is no image {image}, so {directory} is taken for a directory"
                ));
            }
        } else if files::is_same_file(&inside.image, &self.args.image) {
            *path = OsString::from_vec(inside.path);
        } else if !self.fs.exists(path.as_bytes())?
            && path.as_bytes().windows(2).any(|it| it == b":/")
        {
            bail!("{}: is in another image; v6cp copies between images", escape(path.as_bytes()));
        }
        Ok(())
    }

    fn did(&mut self, what: &str, path: &[u8]) {
        self.done.push(format!("{what} {}", escape(path)));
    }

    fn masked(&self, mode: &ModeChange) -> ModeChange {
        mode.with_umask(self.fs.settings().umask)
    }

    fn carry_out(&mut self, command: &Command) -> Result<()> {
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
            Command::Mv { no_clobber, paths, .. } => {
                self.pairwise("renamed", paths, |fs, source, target| {
                    if *no_clobber && fs.exists(target)? {
                        return Ok(false);
                    }
                    require_distinct(fs, source, target)?;
                    fs.rename(&source.path, target)?;
                    Ok(true)
                })
            }
            Command::Ln { symbolic: true, force, paths } => self.symlink(paths, *force),
            Command::Ln { force, paths, .. } => {
                self.pairwise("linked", paths, |fs, source, target| {
                    if *force && fs.exists(target)? {
                        ensure!(
                            fs.entry(target)?.path != source.path,
                            "{}: cannot be linked to itself",
                            escape(target)
                        );
                        fs.remove_file(target)?;
                    }
                    fs.hard_link(&source.path, target)?;
                    Ok(true)
                })
            }
            Command::Mknod { mode, path, kind, major, minor } => {
                self.fs.create_device(
                    path.as_bytes(),
                    *kind,
                    Device { major: *major, minor: *minor },
                )?;
                if let Some(mode) = mode {
                    self.fs.set_mode(path.as_bytes(), self.masked(mode).apply(0o666, false))?;
                }
                self.did("made", path.as_bytes());
                Ok(())
            }
            Command::Chmod { recursive, mode, paths } => {
                let mode = self.masked(mode);
                self.each(paths, *recursive, |fs, entry| {
                    // As with chmod, a symbolic link that is met on the way is passed over.
                    if entry.stat.kind == Kind::Symlink {
                        return Ok(());
                    }
                    fs.set_mode(&entry.path, mode.apply(entry.stat.mode, entry.stat.is_dir()))
                })
            }
            Command::Chown { recursive, new_owner, paths }
            | Command::Chgrp { recursive, new_owner, paths } => {
                let ids = new_owner.ids(self.fs.dialect(), || read::accounts(self.fs))?;
                self.each(paths, *recursive, |fs, entry| fs.set_ids(&entry.path, ids.uid, ids.gid))
            }
            Command::Touch { stamp, date, time, access, modification, no_create, paths } => {
                let now = self.fs.settings().clock.now();
                let stamp = stamp.as_ref().map(|it| it.at(now)).transpose()?;
                let time = stamp.or(*date).or(*time).unwrap_or(now);
                self.each_or_new(paths, *no_create, |fs, entry| {
                    let accessed =
                        if *modification && !access { entry.stat.accessed } else { time };
                    let modified =
                        if *access && !modification { entry.stat.modified } else { time };
                    fs.set_times(&entry.path, accessed, modified)
                })
            }
            Command::Truncate { size, no_create, paths } => {
                self.each_or_new(paths, *no_create, |fs, entry| {
                    fs.set_len(&entry.path, size.apply(entry.stat.size))
                })
            }
            Command::Put(put) => self.put(put),
            Command::Boot { source_offset, file } => self.boot(file, *source_offset),
            Command::Resize { inodes, force, size } => {
                let mut options = ResizeOptions::default();
                (options.inodes, options.force) = (*inodes, *force);
                let size = size.map_or(Ok(self.fs.size()), |size| size.after(self.fs.size()))?;
                Ok(self.fs.resize(size, options)?)
            }
            Command::Compact => Ok(self.fs.compact()?),
            Command::Undo { .. } => bail!("undo cannot be joined with other commands"),
        }
    }

    fn is_directory(&self, path: &[u8]) -> Result<bool> {
        let real = self.fs.real_path(path).unwrap_or_else(|_| path.into());
        Ok(self.fs.exists(&real)? && self.fs.entry(&real)?.stat.is_dir())
    }

    /// The last path is the link, or a directory for links to the others.
    fn symlink(&mut self, paths: &[OsString], force: bool) -> Result<()> {
        let Some((last, targets)) = paths.split_last() else { return Ok(()) };
        let is_directory = self.is_directory(last.as_bytes())?;
        ensure!(
            is_directory || targets.len() == 1,
            "{}: is not a directory, and there are several targets",
            escape(last.as_bytes())
        );
        for target in targets {
            let link = match is_directory {
                true => Path::new(last).join(Path::new(target).file_name().unwrap_or(target)),
                false => last.into(),
            };
            let link = link.as_os_str().as_bytes();
            if force && self.fs.exists(link)? {
                self.fs.remove_file(link)?;
            }
            self.fs.symlink(target.as_bytes(), link)?;
            self.did(&format!("linked {} ->", escape(link)), target.as_bytes());
        }
        Ok(())
    }

    fn mkdir(&mut self, path: &[u8], parents: bool, mode: Option<&ModeChange>) -> Result<()> {
        let is_new = !self.fs.exists(path)?;
        if parents { self.fs.create_dir_all(path) } else { self.fs.create_dir(path) }?;
        if let Some(mode) = mode.filter(|_| is_new) {
            self.fs.set_mode(path, self.masked(mode).apply(0o777, true))?;
        }
        if is_new {
            self.did("made", path);
        }
        Ok(())
    }

    fn rm(&mut self, pattern: &OsString, recursive: bool, force: bool) -> Result<()> {
        let entries = match self.removable(pattern) {
            Err(error) if force && error.downcast_ref().is_some_and(is_missing) => return Ok(()),
            entries => entries?,
        };
        for entry in entries {
            match recursive && entry.stat.is_dir() {
                true => self.fs.remove_dir_all(&entry.path)?,
                false => self.fs.remove_file(&entry.path)?,
            }
            self.did("removed", &entry.path);
        }
        Ok(())
    }

    fn rmdir(&mut self, pattern: &OsString, parents: bool) -> Result<()> {
        for entry in self.removable(pattern)? {
            let mut path = &entry.path[..];
            self.fs.remove_dir(path)?;
            self.did("removed", path);
            while let Some(slash @ 1..) =
                path.iter().rposition(|&byte| byte == b'/').filter(|_| parents)
            {
                path = &path[..slash];
                self.fs.remove_dir(path)?;
                self.did("removed", path);
            }
        }
        Ok(())
    }

    /// What a pattern matches, unless it ends in `.` or `..`, which would take more than it seems.
    fn removable(&self, pattern: &OsString) -> Result<Vec<Entry>> {
        let last = pattern.as_bytes().rsplit(|&byte| byte == b'/').find(|name| !name.is_empty());
        ensure!(
            !matches!(last, None | Some(b"." | b"..")),
            "{}: the root, '.' and '..' cannot be moved or removed",
            escape(pattern.as_bytes())
        );
        Ok(read::glob(self.fs, pattern.as_bytes()).into_result()?)
    }

    /// Runs `work` on each source and its target, as mv and ln pair them. It returns whether it
    /// has done what `verb` says.
    fn pairwise(
        &mut self,
        verb: &str,
        paths: &[OsString],
        work: impl Fn(&mut Editor, &Entry, &[u8]) -> Result<bool>,
    ) -> Result<()> {
        let Some((target, patterns)) = paths.split_last() else { return Ok(()) };
        let target = target.as_bytes();
        let sources =
            patterns.iter().map(|it| self.removable(it)).collect::<Result<Vec<_>>>()?.concat();
        let is_directory = self.is_directory(target)?;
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
            if work(self.fs, source, &target)? {
                self.did(&format!("{verb} {} ->", escape(&source.path)), &target);
            }
        }
        Ok(())
    }

    fn each(
        &mut self,
        patterns: &[OsString],
        recursive: bool,
        work: impl Fn(&mut Editor, &Entry) -> v6fs::Result<()>,
    ) -> Result<()> {
        for pattern in patterns {
            let mut entries = read::glob(self.fs, pattern.as_bytes()).into_result()?;
            // A symbolic link that is named stands for what it leads to.
            for entry in entries.iter_mut().filter(|it| it.stat.kind == Kind::Symlink) {
                *entry = self.fs.entry(self.fs.real_path(&entry.path)?)?;
            }
            if recursive {
                let mut walker = Walk::new(self.fs);
                let trees = entries.iter().map(|top| walker.list_all(top).into_result());
                entries = trees.collect::<Result<Vec<_>, _>>()?.concat();
            }
            for entry in &entries {
                work(self.fs, entry)?;
                self.did("changed", &entry.path);
            }
        }
        Ok(())
    }

    /// Like [`Self::each`], but a pattern that matches nothing names a new file.
    fn each_or_new(
        &mut self,
        patterns: &[OsString],
        no_create: bool,
        work: impl Fn(&mut Editor, &Entry) -> v6fs::Result<()>,
    ) -> Result<()> {
        for pattern in patterns {
            if read::glob(self.fs, pattern.as_bytes()).errors.iter().any(is_missing) {
                if no_create {
                    continue;
                }
                self.fs.write(pattern.as_bytes(), b"")?;
            }
            self.each(std::slice::from_ref(pattern), false, &work)?;
        }
        Ok(())
    }

    fn put(&mut self, put: &Put) -> Result<()> {
        let Args { image, new_files, fitting, writing, .. } = self.args;
        copy::require_other_than(image, &put.sources)?;
        let mut sources = Sources::new(put.sources.len());
        sources.tree.set_dialect(self.fs.dialect());
        sources.excludes = put.excluding.read()?;
        let options = fitting.host_options(image).keep_owners(put.preserve);
        for source in &put.sources {
            let is_in_image =
                InImage::parse(source.as_os_str()).is_some_and(|it| it.image.is_file());
            ensure!(
                !is_in_image,
                "{}: put takes host files; v6cp copies from an image",
                show(source)
            );
            copy::add_host(&mut sources, source, &options, put.recursive)?;
        }
        if !put.preserve {
            sources.tree.forget_attributes();
        }
        let directory = sources.aim_into(self.fs, put.path.as_bytes())?;
        if put.text {
            sources.tree.convert_text()?;
        }
        let ids = new_files
            .ids(self.fs.dialect(), || accounts_after(self.fs, &directory, &sources.tree))?;
        *self.fs.settings_mut() = new_files.settings(ids, writing)?;
        new_files.apply(ids, &mut sources.tree);
        fitting.fit(&mut sources.tree, &directory, self.fs.dialect())?;
        let mut options = CopyOptions::default();
        options.careful = true;
        self.fs.import(&sources.tree, &directory, &options)?;
        let directory = directory.strip_suffix(b"/").unwrap_or(&directory);
        sources
            .tree
            .iter()
            .skip(1)
            .for_each(|it| self.did("copied", &[directory, it.path()].concat()));
        Ok(())
    }

    fn boot(&mut self, file: &Path, offset: Option<Offset>) -> Result<()> {
        let inside = InImage::parse(file.as_os_str());
        // The image is locked, so it cannot be opened a second time.
        let program = match inside.filter(|it| files::is_same_file(&it.image, &self.args.image)) {
            Some(inside) => read::contents(self.fs, inside.path)?,
            None => {
                copy::require_other_than(&self.args.image, &[file])?;
                files::read_boot_program(file, &self.args.opening.for_source(offset, file))?
            }
        };
        Ok(self.fs.set_boot_program(&program)?)
    }
}

fn require_distinct(fs: &Editor, source: &Entry, target: &[u8]) -> Result<()> {
    let is_same = fs.exists(target)? && fs.entry(target)?.stat.number == source.stat.number;
    ensure!(!is_same, "{} and {} are the same file", escape(&source.path), escape(target));
    Ok(())
}
