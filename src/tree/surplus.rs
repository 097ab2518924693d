//! What a target holds and its sources do not, for a copy that is to make the two alike.
//!
//! Only what lies under the copy of a source directory is surplus. What is excluded is not, and so
//! neither is any directory above it. Nor is the copy of what the source has, but this copy leaves
//! out.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::images::Images;
use super::{Data, Excludes, NodeId, Sources};
use crate::base::{Context, ErrorKind, Result};
use crate::edit::Editor;
use crate::files::{NameBudget, Walk, components, join};
use crate::format::Name;

/// A name in the target.
struct Present {
    name: Vec<u8>,
    is_dir: bool,
    /// It is neither removed nor looked into.
    is_protected: bool,
}

/// The directory that is copied into.
struct Target<'a> {
    /// Lists a directory by its path under the target. What is no directory lists nothing.
    list: &'a dyn Fn(&[u8]) -> Result<Vec<Present>>,
    /// The host takes no devices. An image does, but its names may have been cut.
    is_host: bool,
}

/// A path under the target, and whether it is a directory.
type Surplus = (Vec<u8>, bool);

impl Sources {
    /// Removes from a directory of an image what the sources lack, as rsync's `--delete` does.
    /// Call it after aiming, and before importing. Returns the paths under `directory`.
    pub fn delete_in(&self, fs: &mut Editor, directory: &[u8]) -> Result<Vec<Vec<u8>>> {
        // The slash follows a link that the user has named.
        let directory = &join(directory, b"");
        let list = |path: &[u8]| list_in_image(fs, directory, path);
        let surplus = self.surplus(&Target { list: &list, is_host: false })?;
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
    /// It follows no symbolic link, and stays out of other filesystems. `protected` files, the
    /// undo files beside them, and the symbolic links that lead to them are never among the paths.
    pub fn surplus_on_host(&self, directory: &Path, protected: &[PathBuf]) -> Result<Vec<Vec<u8>>> {
        let (images, opened) = (Images::at(protected), RefCell::default());
        let Ok(directory) = directory.canonicalize() else { return Ok(Vec::new()) };
        let list = |path: &[u8]| {
            let path = directory.join(OsStr::from_bytes(path));
            list_on_host(&path, &images, &mut opened.borrow_mut()).at_path(&path)
        };
        let surplus = self.surplus(&Target { list: &list, is_host: true })?;
        Ok(surplus.into_iter().map(|(path, _)| path).collect())
    }

    /// Each directory comes after its entries.
    fn surplus(&self, target: &Target<'_>) -> Result<Vec<Surplus>> {
        let mut surplus = Vec::new();
        let mut spared = Vec::new();
        for (top, excludes) in &self.directories {
            if let Some((top, id)) = self.find_as_fitted(top) {
                self.survey(&top, id, excludes, target, &mut surplus, &mut spared)?;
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
        // A copy into an image is taken back if a source cannot be read. On the host it is too late.
        if target.is_host && !surplus.is_empty() {
            self.require_readable()?;
        }
        Ok(surplus)
    }

    /// A source's path in the tree, now that names may have been cut, and its node.
    fn find_as_fitted(&self, path: &[u8]) -> Option<(Vec<u8>, NodeId)> {
        components(path).try_fold((Vec::new(), NodeId::ROOT), |(path, directory), name| {
            let name = self.tree[directory].origins.in_tree(name);
            Some((join(&path, name), self.tree.child(directory, name)?))
        })
    }

    fn require_readable(&self) -> Result<()> {
        let mut files = self.tree.nodes.iter().filter_map(|node| node.data());
        files.try_for_each(|data| match data {
            Data::Stored(..) => data.pieces(|_, _| Ok(())),
            _ => Ok(()),
        })
    }

    /// Sorts all that the target has under `top`, and the tree lacks, into surplus and spared.
    fn survey(
        &self,
        top: &[u8],
        id: NodeId,
        excludes: &Excludes,
        target: &Target<'_>,
        surplus: &mut Vec<Surplus>,
        spared: &mut Vec<Vec<u8>>,
    ) -> Result<()> {
        // Each directory of the target, its path under the source, and its node if it has one.
        let mut waiting = vec![(top.to_vec(), Vec::new(), Some(id))];
        let mut names = NameBudget::default();
        while let Some((directory, in_source, counterpart)) = waiting.pop() {
            let origins = counterpart.map(|id| &self.tree[id].origins);
            for Present { name, is_dir, is_protected } in (target.list)(&directory)? {
                let path = join(&directory, &name);
                names.spend(path.len()).at_name(&path)?;
                let in_source = join(&in_source, origins.map_or(&name, |it| it.in_source(&name)));
                let is_excluded = [&in_source[..], &path[top.len()..]]
                    .iter()
                    .any(|spelling| excludes.covers(spelling, is_dir));
                let source = counterpart.and_then(|id| self.tree.child(id, &name));
                let is_left_out = match source {
                    Some(id) => target.is_host && !self.tree[id].body.is_made_on_host(),
                    None => origins.is_some_and(|it| it.accounts_for(&name, !target.is_host)),
                };
                if is_protected || is_excluded || is_left_out {
                    spared.push(path);
                    continue;
                }
                // A file in the way of a directory must go too, and so must the reverse.
                let source = source.filter(|&id| self.tree[id].is_directory() == is_dir);
                if source.is_none() {
                    surplus.push((path.clone(), is_dir));
                }
                if is_dir {
                    waiting.push((path, in_source, source));
                }
            }
        }
        Ok(())
    }
}

fn list_in_image(fs: &Editor, top: &[u8], under: &[u8]) -> Result<Vec<Present>> {
    // A link on the way would lead out of the target.
    let mut path = top.to_vec();
    for name in [&b""[..]].into_iter().chain(components(under)) {
        path = join(&path, name);
        if !fs.exists(&path)? || !fs.entry(&path)?.stat.is_dir() {
            return Ok(Vec::new());
        }
    }
    let directory = fs.entry(path)?;
    let number = directory.stat.number.narrow()?;
    let mut present = Vec::new();
    for entry in Walk::new(fs).list(&directory).into_result()? {
        let is_dir = entry.stat.is_dir();
        // A second name of a directory would lead out of the target, or round in a circle.
        let child = entry.stat.number.narrow()?;
        let is_root = child == fs.volume().format.root;
        if is_dir
            && (is_root
                || child == number
                || fs.volume().find(child, Name::DOT_DOT)? != Some(number))
        {
            let why = ErrorKind::NeedsRepair(format!("directory {child} has another parent"));
            return Err(fs.at(&entry.path, why.into()));
        }
        present.push(Present { name: entry.name().into(), is_dir, is_protected: false });
    }
    Ok(present)
}

/// Directories that an earlier copy has shut even to their owner, and the modes that they get back.
#[derive(Default)]
struct OpenedUp(Vec<(PathBuf, fs::Permissions)>);

impl OpenedUp {
    fn let_us_list(&mut self, directory: &Path) -> io::Result<()> {
        let old = directory.metadata()?.permissions();
        let wider = fs::Permissions::from_mode(old.mode() | 0o500);
        let is_shut = wider != old && fs::read_dir(directory.join(".")).is_err();
        if is_shut && fs::set_permissions(directory, wider).is_ok() {
            self.0.push((directory.into(), old));
        }
        Ok(())
    }
}

impl Drop for OpenedUp {
    fn drop(&mut self) {
        for (directory, old) in self.0.drain(..).rev() {
            let _ = fs::set_permissions(directory, old);
        }
    }
}

fn list_on_host(path: &Path, images: &Images, opened: &mut OpenedUp) -> io::Result<Vec<Present>> {
    // A link anywhere on the way makes the true path another.
    if !path.is_dir() || path.canonicalize()? != path {
        return Ok(Vec::new());
    }
    opened.let_us_list(path)?;
    let device = path.metadata()?.dev();
    let mut present = Vec::new();
    for entry in fs::read_dir(path)? {
        let entry = entry?;
        let metadata = entry.metadata()?;
        let is_mount = metadata.is_dir() && metadata.dev() != device;
        present.push(Present {
            name: entry.file_name().as_bytes().into(),
            is_dir: metadata.is_dir(),
            is_protected: is_mount || images.need(&entry.path(), &metadata),
        });
    }
    Ok(present)
}
