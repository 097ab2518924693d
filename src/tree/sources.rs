//! cp's rules for what each source of a copy is called at its target.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{Excludes, Tree};
use crate::base::{Context, ErrorKind, Result, invalid};
use crate::edit::Editor;

/// Where a lone source waits in its tree until the target says what it is to be called.
const WAITING: &[u8] = b"source";

/// The sources of one copy, gathered into a tree under the names that cp would give them.
///
/// Sources go into a target that is a directory; a lone source may also be given a new name; and
/// `dir/.` stands for what `dir` holds.
///
/// ```
/// use v6fs::tree::{CopyOptions, Sources, Tree};
///
/// let mut fs = v6fs::Builder::new().in_memory(&Tree::new())?;
/// let mut sources = Sources::new(1);
/// let place = sources.place(b"notes/today", false);
/// sources.tree.add_file(place, &b"hello"[..])?;
/// let directory = sources.aim_into_image(&mut fs, b"/motd")?;
/// fs.import(&sources.tree, directory, &CopyOptions::default())?;
/// assert_eq!(fs.read("/motd")?, b"hello");
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Sources {
    /// What has been gathered.
    pub tree: Tree,
    /// Whether each source keeps the directories above it, and missing ones are made.
    pub keeps_parents: bool,
    /// Whether missing directories of the target are made, as with rsync's `--mkpath`. A source
    /// that is a directory then always goes into the target, and so a second copy does the same.
    pub makes_target: bool,
    /// Whether the target is the new name of the one source even if it is a directory, as with
    /// cp's `-T`.
    pub replaces_target: bool,
    /// What is left out of the copy, and spared at its target.
    pub excludes: Excludes,
    /// Each source that is a directory: its path in the tree, and the patterns for what it holds.
    pub(super) directories: Vec<(Vec<u8>, Excludes)>,
    /// Whether there is to be only one source, which a target may then rename.
    is_lone: bool,
    lone: Option<Lone>,
}

#[derive(Debug)]
struct Lone {
    /// Empty for `dir/.`, whose entries go straight into the target; absent for a stream.
    name: Option<Vec<u8>>,
    is_dir: bool,
}

/// What a target is now.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Found {
    Directory,
    Other,
    Nothing,
}

/// Splits a path before its last name.
fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let end = path.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1);
    let start = path[..end].iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    path[..end].split_at(start)
}

impl Sources {
    /// For this many sources.
    pub fn new(count: usize) -> Self {
        Self {
            tree: Tree::new(),
            keeps_parents: false,
            makes_target: false,
            replaces_target: false,
            excludes: Excludes::default(),
            directories: Vec::new(),
            is_lone: count == 1,
            lone: None,
        }
    }

    /// The patterns for the paths under a source that is spelled like this.
    ///
    /// As in rsync, a leading `/` in a pattern stands for the directory that holds `src`, but for
    /// the source itself if that is spelled `src/` or `src/.`.
    pub fn excludes_for(&self, spelled: &[u8]) -> Excludes {
        self.excludes.within(match split(spelled).1 {
            _ if self.keeps_parents => spelled,
            _ if self.replaces_target || spelled.ends_with(b"/") => b"",
            b".." => b"",
            name => name,
        })
    }

    /// Where in the tree a source that is spelled like this is to be added.
    pub fn place(&mut self, spelled: &[u8], is_dir: bool) -> Vec<u8> {
        let name = match split(spelled).1 {
            _ if self.keeps_parents => spelled,
            b"." | b".." => b"",
            name => name,
        };
        if is_dir {
            self.directories.push((name.into(), self.excludes_for(spelled)));
        }
        if !self.is_lone {
            return name.into();
        }
        self.lone = Some(Lone { name: Some(name.into()), is_dir });
        WAITING.into()
    }

    /// Where a file that has no name is to be added, if it is the only source.
    pub fn place_unnamed(&mut self) -> Option<Vec<u8>> {
        if !self.is_lone {
            return None;
        }
        self.lone = Some(Lone { name: None, is_dir: false });
        Some(WAITING.into())
    }

    /// Names the sources for a target in an image. Returns the directory to import the tree into.
    pub fn aim_into(&mut self, fs: &mut Editor, target: &[u8]) -> Result<Vec<u8>> {
        // A link that the user names is followed, unlike those found under it.
        let is_link_itself =
            self.tree.find(WAITING).is_some_and(|id| self.tree[id].body.link_target().is_some());
        let leads_to_directory =
            crate::files::followed(fs, target).is_ok_and(|it| it.stat.is_dir());
        let target = &if is_link_itself && !leads_to_directory {
            target.into()
        } else {
            fs.real_path(target)?
        };
        let found = match fs.exists(target)? {
            true if fs.entry(target)?.stat.is_dir() => Found::Directory,
            true => Found::Other,
            false => Found::Nothing,
        };
        let directory = self.aim_at(target, found)?;
        if self.keeps_parents || self.makes_target {
            fs.create_dir_all(directory)?;
        }
        Ok(if directory.is_empty() { b"/" } else { directory }.into())
    }

    /// Names the sources for a target on the host. Returns the directory to extract the tree into.
    pub fn aim_at_host(&mut self, target: &Path) -> Result<PathBuf> {
        let directory = self.preview_aim_at_host(target)?;
        if self.keeps_parents || self.makes_target {
            std::fs::create_dir_all(&directory).at_path(&directory)?;
        }
        Ok(directory)
    }

    /// Like [`aim_at_host`](Self::aim_at_host), but makes no directory.
    pub fn preview_aim_at_host(&mut self, target: &Path) -> Result<PathBuf> {
        // A link that the user names is followed, unlike those found under it.
        let target = if target.is_symlink() {
            target.canonicalize().at_path(target)?
        } else {
            target.into()
        };
        let found = match target.metadata() {
            Ok(it) if it.is_dir() => Found::Directory,
            Ok(_) => Found::Other,
            Err(_) => Found::Nothing,
        };
        let directory = self.aim_at(target.as_os_str().as_bytes(), found)?;
        let directory =
            Path::new(OsStr::from_bytes(if directory.is_empty() { b"." } else { directory }));
        Ok(directory.into())
    }

    /// Leaves each source its own name, as in an archive.
    pub fn aim_at_root(&mut self) -> Result<()> {
        self.aim_at(b"/", Found::Directory).map(drop)
    }

    /// Gives a lone source its name. Returns the directory into which the tree is to be copied,
    /// which is empty for the working directory, and with `keeps_parents` may not exist yet.
    fn aim_at<'a>(&mut self, target: &'a [u8], found: Found) -> Result<&'a [u8]> {
        let is_dir = self.lone.as_ref().is_some_and(|it| it.is_dir);
        let must_be_directory = self.lone.is_none() || target.ends_with(b"/");
        let will_be_made = match found {
            Found::Nothing if self.makes_target => must_be_directory || is_dir,
            Found::Nothing => self.keeps_parents && must_be_directory,
            _ => false,
        };
        let is_directory = found == Found::Directory || will_be_made;
        let Some(Lone { name, .. }) = self.lone.take() else {
            if !is_directory && !self.is_lone {
                return Err(invalid("is not a directory, and there are several sources"))
                    .at_name(target);
            }
            // A lone source that is excluded leaves a target that was to be its name.
            return Ok(if is_directory { target } else { split(target).0 });
        };
        if is_directory {
            let name = match self.replaces_target {
                true if is_dir => Some(Vec::new()),
                true => return Err(ErrorKind::IsADirectory).at_name(target),
                false => name,
            };
            let unnamed = || invalid("is a directory; give the name of the file");
            self.name_lone(&name.ok_or_else(unnamed).at_name(target)?)?;
            return Ok(target);
        }
        if target.ends_with(b"/") && (found == Found::Other || !is_dir) {
            return Err(ErrorKind::NotADirectory).at_name(target);
        }
        let (directory, name) = split(target);
        self.name_lone(name)?;
        Ok(directory)
    }

    fn name_lone(&mut self, name: &[u8]) -> Result<()> {
        for (path, _) in &mut self.directories {
            *path = name.into();
        }
        // A source that has been left out leaves nothing to copy.
        self.tree.find(WAITING).map_or(Ok(()), |_| self.tree.rename(WAITING, name))
    }
}
