//! What a tree knows of one file.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use super::origins::Origins;
use super::{Data, Tree};
use crate::files::Kind;
use crate::format::FileType;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct NodeId(pub usize);

impl NodeId {
    pub const ROOT: Self = Self(0);
}

pub(super) type Children = BTreeMap<Box<[u8]>, NodeId>;

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub body: Body,
    pub attributes: Attributes,
    /// Empty unless it is a directory.
    pub origins: Origins,
}

#[derive(Clone, Debug)]
pub(super) enum Body {
    File(Data),
    Directory(Children),
    Device { kind: FileType, numbers: Option<(u64, u64)> },
    Foreign(Foreign),
}

/// A kind of file that V6 does not have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Foreign {
    /// With its target, unless a manifest leaves that out.
    Symlink(Option<Box<[u8]>>),
    /// One that has nothing but its kind, such as a socket.
    Bare(Kind),
}

/// What is absent is not compared, stays as it is on a file that exists, and gets the default on
/// a new one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Attributes {
    pub mode: Option<u16>,
    /// For a new file only, where `mode` is absent.
    pub creation_mode: Option<u16>,
    pub uid: Option<u64>,
    pub gid: Option<u64>,
    /// Only V6's own access times are kept. Elsewhere they tell who last looked, and would keep
    /// a build from being reproduced; a new file then takes its `mtime`.
    pub atime: Option<i64>,
    pub mtime: Option<i64>,
    /// A manifest knows no hard links, only their number.
    pub links: Option<u64>,
    /// The `mtime` that has been forgotten. It still tells which of two files is the newer.
    pub source_mtime: Option<i64>,
    /// Of a manifest: the file need not exist.
    pub is_optional: bool,
    /// Of a manifest: what the directory holds is not compared.
    pub ignores_entries: bool,
    /// Of a manifest: the file must exist, and nothing else is compared.
    pub only_exists: bool,
}

impl Attributes {
    pub fn or(self, other: Self) -> Self {
        Self {
            mode: self.mode.or(other.mode),
            creation_mode: self.creation_mode.or(other.creation_mode),
            uid: self.uid.or(other.uid),
            gid: self.gid.or(other.gid),
            atime: if self.mtime.is_some() { self.atime } else { other.atime },
            mtime: self.mtime.or(other.mtime),
            links: self.links.or(other.links),
            ..self
        }
    }
}

impl Body {
    pub fn directory() -> Self {
        Self::Directory(Children::new())
    }

    pub fn device(kind: FileType, major: impl Into<u64>, minor: impl Into<u64>) -> Self {
        Self::Device { kind, numbers: Some((major.into(), minor.into())) }
    }

    pub fn symlink(target: impl Into<Box<[u8]>>) -> Self {
        Self::Foreign(Foreign::Symlink(Some(target.into())))
    }

    pub fn bare(kind: Kind) -> Self {
        Self::Foreign(Foreign::Bare(kind))
    }

    pub fn link_target(&self) -> Option<&[u8]> {
        if let Self::Foreign(Foreign::Symlink(target)) = self { target.as_deref() } else { None }
    }

    /// Devices, FIFOs and sockets are not.
    pub fn is_made_on_host(&self) -> bool {
        matches!(self, Self::File(_) | Self::Directory(_)) || self.link_target().is_some()
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::File(_) => Kind::File,
            Self::Directory(_) => Kind::Directory,
            Self::Device { kind, .. } => (*kind).into(),
            Self::Foreign(Foreign::Symlink(_)) => Kind::Symlink,
            Self::Foreign(Foreign::Bare(kind)) => *kind,
        }
    }

    /// As mtree spells it.
    pub fn type_name(&self) -> &'static str {
        match self.kind() {
            Kind::Symlink => "link",
            kind => kind.name(),
        }
    }
}

impl Node {
    pub fn bare_directory() -> Self {
        Self {
            body: Body::directory(),
            attributes: Attributes::default(),
            origins: Origins::default(),
        }
    }

    pub fn is_directory(&self) -> bool {
        self.children().is_some()
    }

    pub fn children(&self) -> Option<&Children> {
        if let Body::Directory(children) = &self.body { Some(children) } else { None }
    }

    pub fn data(&self) -> Option<&Data> {
        if let Body::File(data) = &self.body { Some(data) } else { None }
    }

    pub fn take_children(&mut self) -> Children {
        if let Body::Directory(children) = &mut self.body {
            std::mem::take(children)
        } else {
            Children::new()
        }
    }

    /// This must be a directory.
    pub fn insert(&mut self, name: &[u8], id: NodeId) {
        if let Body::Directory(children) = &mut self.body {
            children.insert(name.into(), id);
        }
    }

    pub fn remove(&mut self, name: &[u8]) -> Option<NodeId> {
        if let Body::Directory(children) = &mut self.body { children.remove(name) } else { None }
    }

    /// The same node in a tree where `base` others come before its own tree's.
    pub fn moved_by(mut self, base: usize) -> Self {
        if let Body::Directory(children) = &mut self.body {
            children.values_mut().for_each(|id| id.0 += base);
        }
        self
    }
}

impl Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0]
    }
}

impl IndexMut<NodeId> for Tree {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0]
    }
}
