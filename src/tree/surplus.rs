//! What a target holds and its sources do not, for a copy that is to make the two alike.
//!
//! Only what lies under the copy of a source directory is surplus. What is excluded is not, and so
//! neither is any directory above it.

use std::ffi::OsStr;
use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::write::Protected;
use super::{Excludes, NodeId, Sources};
use crate::base::{Context, ErrorKind, Result};
use crate::fs::{Filesystem, NameBudget, components, join};
use crate::layout::Name;

/// A name in the target.
struct Present {
    name: Vec<u8>,
    is_dir: bool,
    /// It is neither removed nor looked into.
    is_protected: bool,
}

/// Lists a directory by its path under the target. What is no directory lists nothing.
type Lister<'a> = &'a dyn Fn(&[u8]) -> Result<Vec<Present>>;

/// A path under the target, and whether it is a directory.
type Surplus = (Vec<u8>, bool);

impl Sources {
    /// Removes from a directory of an image what the sources lack, as rsync's `--delete` does.
    /// Call it after aiming, and before importing. Returns the paths under `directory`.
    pub fn delete_in_image(&self, fs: &mut Filesystem, directory: &[u8]) -> Result<Vec<Vec<u8>>> {
        let surplus = self.surplus(&|path| list_in_image(fs, &join(directory, path)))?;
        fs.transaction(|fs| {
            for (path, is_dir) in &surplus {
                let path = join(directory, path);
                if *is_dir { fs.remove_dir(path)? } else { fs.remove_file(path)? }
            }
            Ok(surplus.iter().map(|(path, _)| path.clone()).collect())
        })
    }

    /// The paths under a host directory that the sources lack, each directory after its entries.
    ///
    /// It follows no symbolic link, and stays out of other filesystems. `protected` files, and the
    /// undo files beside them, are never among the paths.
    pub fn surplus_on_host(&self, directory: &Path, protected: &[PathBuf]) -> Result<Vec<Vec<u8>>> {
        let files = Protected::new(protected);
        let protected: Vec<_> = protected.iter().filter_map(|it| it.canonicalize().ok()).collect();
        let Ok(directory) = directory.canonicalize() else { return Ok(Vec::new()) };
        let list = |path: &[u8]| {
            let path = directory.join(OsStr::from_bytes(path));
            list_on_host(&path, &protected, &files).at_path(&path)
        };
        Ok(self.surplus(&list)?.into_iter().map(|(path, _)| path).collect())
    }

    /// Each directory comes after its entries.
    fn surplus(&self, list: Lister<'_>) -> Result<Vec<Surplus>> {
        let mut surplus = Vec::new();
        let mut spared = Vec::new();
        for (top, excludes) in &self.directories {
            let top = components(top).collect::<Vec<_>>().join(&b'/');
            if let Some(id) = self.tree.find(&top) {
                self.survey(&top, id, excludes, list, &mut surplus, &mut spared)?;
            }
        }
        let above_spared = |path: &Vec<u8>| {
            let ends = (0..path.len()).filter(|&at| path[at] == b'/').chain([path.len()]);
            ends.map(|end| path[..end].to_vec()).collect::<Vec<_>>()
        };
        let kept: std::collections::HashSet<_> = spared.iter().flat_map(above_spared).collect();
        surplus.retain(|(path, _)| !kept.contains(path));
        surplus.sort_unstable_by(|one, other| other.cmp(one));
        surplus.dedup();
        Ok(surplus)
    }

    /// Sorts all that the target has under `top`, and the tree lacks, into surplus and spared.
    fn survey(
        &self,
        top: &[u8],
        id: NodeId,
        excludes: &Excludes,
        list: Lister<'_>,
        surplus: &mut Vec<Surplus>,
        spared: &mut Vec<Vec<u8>>,
    ) -> Result<()> {
        // Each directory of the target, and its counterpart if there is one.
        let mut waiting = vec![(top.to_vec(), Some(id))];
        let mut names = NameBudget::default();
        while let Some((directory, counterpart)) = waiting.pop() {
            for Present { name, is_dir, is_protected } in list(&directory)? {
                let path = join(&directory, &name);
                names.spend(path.len()).at_name(&path)?;
                let source = counterpart.and_then(|id| self.tree.child(id, &name));
                // A file in the way of a directory must go too, and so must the reverse.
                let source = source.filter(|&id| self.tree[id].is_directory() == is_dir);
                if is_protected || excludes.covers(&path[top.len()..], is_dir) {
                    spared.push(path);
                    continue;
                }
                if source.is_none() {
                    surplus.push((path.clone(), is_dir));
                }
                if is_dir {
                    waiting.push((path, source));
                }
            }
        }
        Ok(())
    }
}

fn list_in_image(fs: &Filesystem, path: &[u8]) -> Result<Vec<Present>> {
    if !fs.exists(path)? || !fs.metadata(path)?.is_dir() {
        return Ok(Vec::new());
    }
    let number = fs.metadata(path)?.inode();
    let mut present = Vec::new();
    for entry in fs.read_dir(path)? {
        let is_dir = entry.metadata().is_dir();
        // A second name of a directory would lead out of the target, or round in a circle.
        let child = entry.metadata().inode();
        let is_root = child == crate::base::InodeNo::ROOT;
        if is_dir
            && (is_root
                || child == number
                || fs.volume().find(child, Name::DOT_DOT)? != Some(number))
        {
            let why = ErrorKind::NeedsRepair(format!("directory {child} has another parent"));
            return Err(fs.at(entry.path(), why.into()));
        }
        present.push(Present { name: entry.name().into(), is_dir, is_protected: false });
    }
    Ok(present)
}

/// `protected` are the true paths of `files`.
fn list_on_host(path: &Path, protected: &[PathBuf], files: &Protected) -> io::Result<Vec<Present>> {
    // A link anywhere on the way makes the true path another.
    if !path.is_dir() || path.canonicalize()? != path {
        return Ok(Vec::new());
    }
    let device = path.metadata()?.dev();
    let mut present = Vec::new();
    for entry in fs::read_dir(path)? {
        let entry = entry?;
        let (metadata, path) = (entry.metadata()?, entry.path());
        let is_beside = |image: &PathBuf| {
            let rest = path.as_os_str().as_bytes().strip_prefix(image.as_os_str().as_bytes());
            rest.is_some_and(|it| matches!(it, b"" | b".v6undo") || it.starts_with(b".before-fsck"))
        };
        let is_mount = metadata.is_dir() && metadata.dev() != device;
        let identity = (metadata.dev(), metadata.ino());
        let is_image =
            files.has(entry.file_name().as_bytes(), identity, metadata.len(), metadata.mtime());
        present.push(Present {
            name: entry.file_name().as_bytes().into(),
            is_dir: metadata.is_dir(),
            is_protected: is_mount || is_image || protected.iter().any(is_beside),
        });
    }
    Ok(present)
}
