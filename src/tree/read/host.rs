//! Files and directories on the host. Only names and attributes are read now; bytes come later.

use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::base::{Context, Error, ErrorKind, Result, escape_path, invalid};
use crate::layout::{FileType, PERMISSIONS};
use crate::tree::node::Foreign;
use crate::tree::{Attributes, Body, Clash, Data, NodeId, Tree};

/// How to read from the host.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostOptions {
    /// Take what a symbolic link names, in place of the link.
    pub follow_symlinks: bool,
    /// Take users and groups too. They are seldom V6's.
    pub keep_owners: bool,
    /// A file to leave out under any name, with a warning: the image that is being written.
    pub image: Option<PathBuf>,
}

type Identity = (u64, u64);

fn identity(metadata: &Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

struct Reader<'a> {
    tree: &'a mut Tree,
    options: &'a HostOptions,
    image: Option<Identity>,
    /// Directories yet to read, each with its node, its path's length there, and its depth.
    waiting: Vec<(PathBuf, Identity, NodeId, usize, usize)>,
    /// The directory being read, and those above it.
    ancestors: Vec<Identity>,
    errors: Vec<Error>,
}

impl Tree {
    /// A host directory and all under it, without owners, and without following symbolic links.
    pub fn from_dir(directory: impl AsRef<Path>) -> Result<Self> {
        let mut tree = Self::new();
        tree.add_host("/", directory.as_ref().join("."), &HostOptions::default())?;
        Ok(tree)
    }

    /// Adds a host file, or a directory and all under it, at `path`. The error lists everything
    /// that could not be read.
    pub fn add_host(
        &mut self,
        path: impl AsRef<[u8]>,
        source: impl AsRef<Path>,
        options: &HostOptions,
    ) -> Result<()> {
        let (path, source) = (path.as_ref(), source.as_ref());
        let image =
            options.image.as_ref().and_then(|it| fs::metadata(it).ok()).as_ref().map(identity);
        let (waiting, ancestors, errors) = Default::default();
        let mut reader = Reader { tree: self, options, image, waiting, ancestors, errors };
        let metadata = fs::symlink_metadata(source).at_path(source)?;
        reader.add(source.to_owned(), metadata, path.len(), |tree, id| {
            tree.place(path, id, Clash::Refuse)
        })?;
        while let Some((directory, identity, id, path_len, depth)) = reader.waiting.pop() {
            reader.ancestors.truncate(depth);
            reader.ancestors.push(identity);
            if let Err(error) = reader.read_directory(&directory, id, path_len) {
                reader.errors.push(error);
            }
            if reader.tree.names.is_spent() {
                break;
            }
        }
        Error::all(reader.errors)
    }
}

impl Reader<'_> {
    fn read_directory(&mut self, directory: &Path, parent: NodeId, path_len: usize) -> Result<()> {
        for entry in fs::read_dir(directory).at_path(directory)? {
            let entry = entry.at_path(directory)?;
            let (name, source) = (entry.file_name(), entry.path());
            let path_len = path_len + 1 + name.len();
            let attach = |tree: &mut Tree, id| {
                tree.attach(parent, name.as_bytes(), id, path_len, Clash::Refuse)
                    .map_err(|it| it.at(escape_path(&entry.path())))
            };
            match entry
                .metadata()
                .at_path(&source)
                .and_then(|it| self.add(source, it, path_len, attach))
            {
                Err(error) if matches!(error.kind(), ErrorKind::LimitExceeded(_)) => {
                    return Err(error);
                }
                outcome => self.errors.extend(outcome.err()),
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        source: PathBuf,
        mut metadata: Metadata,
        path_len: usize,
        name: impl FnOnce(&mut Tree, NodeId) -> Result<NodeId>,
    ) -> Result<()> {
        let is_followed = metadata.is_symlink() && self.options.follow_symlinks;
        if is_followed {
            metadata = fs::metadata(&source).at_path(&source)?;
        }
        let identity = identity(&metadata);
        if Some(identity) == self.image {
            self.tree.warn(invalid("is the image itself; left out").at(escape_path(&source)));
            return Ok(());
        }
        let attributes = Attributes {
            mode: Some(metadata.mode() as u16 & PERMISSIONS),
            uid: self.options.keep_owners.then(|| metadata.uid().into()),
            gid: self.options.keep_owners.then(|| metadata.gid().into()),
            mtime: Some(metadata.mtime()),
            ..Attributes::default()
        };
        if metadata.is_dir() {
            if self.ancestors.contains(&identity) {
                return Err(invalid("symbolic links form a loop")).at_path(&source);
            }
            let id = self.tree.push(Body::directory(), attributes);
            let id = name(self.tree, id)?;
            self.waiting.push((source, identity, id, path_len, self.ancestors.len()));
            return Ok(());
        }
        // As with cp -L, what a link leads to is a copy.
        let is_linked = metadata.nlink() > 1 && !is_followed;
        let known = self.tree.identities.get(&identity).copied().filter(|_| is_linked);
        let id = known.unwrap_or_else(|| self.tree.push(body(source, &metadata), attributes));
        if is_linked {
            self.tree.identities.insert(identity, id);
        }
        name(self.tree, id).map(drop)
    }
}

fn body(source: PathBuf, metadata: &Metadata) -> Body {
    let device = |kind| {
        let number = metadata.rdev() as rustix::fs::Dev;
        Body::device(kind, rustix::fs::major(number), rustix::fs::minor(number))
    };
    match metadata.file_type() {
        kind if kind.is_file() => Body::File(Data::Host(source, metadata.len())),
        kind if kind.is_char_device() => device(FileType::CharDevice),
        kind if kind.is_block_device() => device(FileType::BlockDevice),
        kind if kind.is_symlink() => Body::Foreign(Foreign::Symlink),
        kind if kind.is_fifo() => Body::Foreign(Foreign::Fifo),
        _ => Body::Foreign(Foreign::Socket),
    }
}
