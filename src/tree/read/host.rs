//! Files and directories on the host. Only names and attributes are read now; bytes come later.

use crate::base::{Context, Error, ErrorKind, Result, invalid};
use crate::files::Kind;
use crate::format::{FileType, PERMISSIONS};
use crate::tree::node::Foreign;
use crate::tree::{Attributes, Body, Clash, Data, Excludes, NodeId, Tree};
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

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
    /// What to leave out, by its path under the source. It is not even looked into.
    pub excludes: Excludes,
}

/// The device and inode numbers of a host file.
type Identity = (u64, u64);

fn identity(metadata: &Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

/// A directory that is in the tree, and whose entries are yet to be read.
struct Unread {
    source: PathBuf,
    identity: Identity,
    node: NodeId,
    /// The length of its path in the tree.
    path_len: usize,
    /// How many directories are above it.
    depth: usize,
}

struct Reader<'a> {
    tree: &'a mut Tree,
    options: &'a HostOptions,
    image: Option<Identity>,
    top: &'a Path,
    waiting: Vec<Unread>,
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
        let path = path.as_ref();
        let source = source.as_ref();
        let image =
            options.image.as_ref().and_then(|it| fs::metadata(it).ok()).as_ref().map(identity);
        let mut reader = Reader {
            tree: self,
            options,
            image,
            top: source,
            waiting: Vec::new(),
            ancestors: Vec::new(),
            errors: Vec::new(),
        };
        let metadata = fs::symlink_metadata(source).at_path(source)?;
        reader.add(source.to_owned(), metadata, path.len(), |tree, id| {
            tree.place(path, id, Clash::Refuse)
        })?;
        while let Some(directory) = reader.waiting.pop() {
            reader.ancestors.truncate(directory.depth);
            reader.ancestors.push(directory.identity);
            if let Err(error) = reader.read_directory(&directory) {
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
    /// An entry that cannot be read is noted, and the rest are tried. A limit ends the reading.
    fn read_directory(&mut self, directory: &Unread) -> Result<()> {
        for entry in fs::read_dir(&directory.source).at_path(&directory.source)? {
            let entry = entry.at_path(&directory.source)?;
            if let Err(error) = self.add_entry(directory, &entry) {
                if matches!(error.kind(), ErrorKind::LimitExceeded(_)) {
                    return Err(error);
                }
                self.errors.push(error);
            }
        }
        Ok(())
    }

    fn add_entry(&mut self, directory: &Unread, entry: &fs::DirEntry) -> Result<()> {
        let name = entry.file_name();
        let source = entry.path();
        let metadata = entry.metadata().at_path(&source)?;
        let is_dir = metadata.is_dir()
            || metadata.is_symlink() && self.options.follow_symlinks && source.is_dir();
        let below_top = &source.as_os_str().as_bytes()[self.top.as_os_str().len()..];
        if self.options.excludes.covers(below_top, is_dir) {
            self.tree[directory.node].origins.note_excluded(name.as_bytes());
            return Ok(());
        }
        let path_len = directory.path_len + 1 + name.len();
        self.add(source, metadata, path_len, |tree, id| {
            let attached =
                tree.attach(directory.node, name.as_bytes(), id, path_len, Clash::Refuse);
            attached.map_err(|error| error.on_host(&entry.path()))
        })?;
        // The image that is being written has been left out.
        if self.tree.child(directory.node, name.as_bytes()).is_none() {
            self.tree[directory.node].origins.note_left_out(name.as_bytes());
        }
        Ok(())
    }

    /// Makes a node for a host file. `name` gives that node its name in the tree.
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
            self.tree.warn(invalid("is the image itself; left out").on_host(&source));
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
            let node = name(self.tree, id)?;
            let depth = self.ancestors.len();
            self.waiting.push(Unread { source, identity, node, path_len, depth });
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
        kind if kind.is_symlink() => Body::Foreign(Foreign::Symlink(
            fs::read_link(source).ok().map(|it| it.as_os_str().as_bytes().into()),
        )),
        kind if kind.is_fifo() => Body::bare(Kind::Fifo),
        _ => Body::bare(Kind::Socket),
    }
}
