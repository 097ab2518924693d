//! cp's rules for sources and targets, which v6cp and v6edit's `put` share.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use v6fs::tree::{HostOptions, Tree};
use v6fs::{Filesystem, escape};

use super::show;

/// Where a lone source waits in its tree until the target says what it is to be called.
const WAITING: &[u8] = b"source";

/// The sources of one copy, gathered under the names that they would have in a target directory.
pub struct Sources {
    pub tree: Tree,
    /// Whether each source keeps the directories above it, as with `cp --parents`.
    keeps_parents: bool,
    is_recursive: bool,
    /// Set while there is to be only one source, which a target may then rename.
    is_lone: bool,
    lone: Option<Lone>,
}

struct Lone {
    /// Empty for `dir/.`, whose entries go straight into the target; absent for standard input.
    name: Option<Vec<u8>>,
    is_dir: bool,
}

/// What a target is now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    Directory,
    Other,
    Nothing,
}

/// Splits a path before its last name.
fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let path = &path[..path.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)];
    path.split_at(path.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1))
}

impl Sources {
    pub fn new(count: usize, is_recursive: bool, keeps_parents: bool) -> Self {
        Self { tree: Tree::new(), keeps_parents, is_recursive, is_lone: count == 1, lone: None }
    }

    /// Where in the tree a source that is spelled like this goes.
    pub fn place(&mut self, spelled: &[u8], is_dir: bool) -> Result<Vec<u8>> {
        ensure!(self.is_recursive || !is_dir, "{}: is a directory; -r copies one", escape(spelled));
        let name = match split(spelled).1 {
            _ if self.keeps_parents => spelled,
            b"." | b".." => b"",
            name => name,
        };
        if self.is_lone {
            self.lone = Some(Lone { name: Some(name.into()), is_dir });
        }
        Ok(if self.is_lone { WAITING } else { name }.into())
    }

    pub fn add_host(&mut self, source: &Path, options: &HostOptions) -> Result<()> {
        if source == Path::new("-") {
            ensure!(self.is_lone, "standard input has no name, so it must be the only source");
            self.lone = Some(Lone { name: None, is_dir: false });
            return self
                .tree
                .add_file(WAITING, std::io::stdin().lock())
                .map_err(|it| renamed(&it, "standard input"));
        }
        // Without -r, cp takes the bytes of whatever it is given: through a link, or from a pipe.
        let mut options = options.clone();
        options.follow_symlinks |= !self.is_recursive;
        let metadata =
            if options.follow_symlinks { source.metadata() } else { source.symlink_metadata() };
        let metadata = metadata.with_context(|| show(source))?;
        let place = self.place(source.as_os_str().as_bytes(), metadata.is_dir())?;
        if self.is_recursive || metadata.is_file() {
            return Ok(self.tree.add_host(place, source, &options)?);
        }
        self.tree
            .add_file(place, super::files::input(source)?.1)
            .map_err(|it| renamed(&it, &show(source)))
    }

    /// Gives a lone source its name. Returns the directory into which the tree is to be copied,
    /// which is empty for the working directory.
    ///
    /// With `--parents`, it may not exist yet.
    pub fn aim_at<'a>(&mut self, target: &'a [u8], found: Found) -> Result<&'a [u8]> {
        let shown = escape(target);
        let is_directory = found == Found::Directory
            || self.keeps_parents
                && found == Found::Nothing
                && (self.lone.is_none() || target.ends_with(b"/"));
        let Some(Lone { name, is_dir }) = self.lone.take() else {
            ensure!(
                is_directory || self.is_lone,
                "{shown}: is not a directory, and there are several sources"
            );
            return Ok(target);
        };
        let (directory, name) = match name {
            Some(name) if is_directory => (target, name),
            None if is_directory => bail!("{shown}: is a directory; give the name of the file"),
            _ if target.ends_with(b"/") && (found == Found::Other || !is_dir) => {
                bail!("{shown}: not a directory")
            }
            _ => (split(target).0, split(target).1.into()),
        };
        self.tree.rename(WAITING, name)?;
        Ok(directory)
    }

    /// Like [`Self::aim_at`], in an image.
    pub fn aim_into(&mut self, fs: &mut Filesystem, target: &[u8]) -> Result<Vec<u8>> {
        let found = match fs.exists(target)? {
            true if fs.metadata(target)?.is_dir() => Found::Directory,
            true => Found::Other,
            false => Found::Nothing,
        };
        let directory = self.aim_at(target, found)?;
        if self.keeps_parents {
            fs.create_dir_all(directory)?;
        }
        Ok(if directory.is_empty() { b"/" } else { directory }.into())
    }
}

fn renamed(error: &v6fs::Error, name: &str) -> anyhow::Error {
    anyhow::anyhow!("{name}: {}", error.kind())
}
