//! Prototype files of the mkfs of V6 and of V7: tokens, in which line ends matter only to comments.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::base::limits::MAX_INODES;
use crate::base::{Context, Result, escape, invalid};
use crate::format::{Dialect, FileType};
use crate::text::{Accounts, Text, fields, is_name, number};
use crate::tree::{Attributes, Body, Clash, Data, NodeId, Tree};

/// A prototype file of the 1975 `/etc/mkfs`. The host paths in it are from the working directory.
#[derive(Debug)]
#[non_exhaustive]
pub struct Prototype {
    /// The host file that holds the boot program. It has not been read.
    pub boot: PathBuf,
    /// The size of the filesystem, in blocks of 512 bytes whatever its dialect.
    pub blocks: u32,
    /// The size of its inode table, in inodes.
    pub inodes: u32,
    /// Its files.
    pub tree: Tree,
}

impl Prototype {
    /// Reads a prototype, which errors will call `name`.
    pub fn read(name: &str, reader: impl Read) -> Result<Self> {
        Self::read_for(Dialect::V6, name, reader)
    }

    /// Like [`read`](Self::read), as the mkfs of this dialect would. From V7 on, a prototype gives
    /// its size in the format's own blocks, and then inodes in place of blocks of inodes.
    pub fn read_for(dialect: Dialect, name: &str, reader: impl Read) -> Result<Self> {
        let text = Text::read(name, reader)?;
        let tokens = text.lines().flat_map(|(line, bytes)| {
            fields(bytes)
                .take_while(|token| !token.starts_with(b":"))
                .map(move |token| (line, token))
        });
        let mut parser = Parser { tokens, line: 1, tree: Tree::new(), named_owners: Vec::new() };
        parser.tree.set_dialect(dialect);
        parser.parse().map_err(|error| error.at(text.place(parser.line)))
    }
}

struct Parser<'a, T> {
    tokens: T,
    /// That of the last token.
    line: usize,
    tree: Tree,
    /// The line, the file and its two ids, wherever one is a name. The files that list the names
    /// may come later.
    named_owners: Vec<(usize, NodeId, [&'a [u8]; 2])>,
}

impl<'a, T: Iterator<Item = (usize, &'a [u8])>> Parser<'a, T> {
    fn parse(&mut self) -> Result<Prototype> {
        let boot = self.host_path("the boot program")?;
        let format = self.tree.format;
        let blocks =
            self.number(format.most_blocks, "the size")? as u32 * format.sectors_per_block();
        let per_block = format.block_size() / format.inode.size() as u32;
        let inodes = match format.is_like_v6() {
            true => self.number(MAX_INODES / per_block, "the i-list size")? as u32 * per_block,
            false => {
                (self.number(u16::MAX.into(), "the number of inodes")? as u32 / per_block + 1)
                    * per_block
            }
        };
        let inodes = inodes.min(format.bearable.last_inode / per_block * per_block);
        let root = self.file()?;
        self.tree
            .merge(NodeId::ROOT, root)
            .ok_or_else(|| invalid("the root must be a directory"))?;
        // The directories whose `$` is yet to come, each with the length of its path.
        let mut open = vec![(NodeId::ROOT, 0)];
        while let Some(&(directory, path_len)) = open.last() {
            let name = self.token("a name or '$'")?;
            if name == b"$" {
                open.pop();
                continue;
            }
            if matches!(name, b"." | b"..") || name.contains(&b'/') {
                return Err(invalid(format!("'{}' cannot be a name", escape(name))));
            }
            if self.tree.child(directory, name).is_some() {
                return Err(invalid(format!("the directory has '{}' already", escape(name))));
            }
            let id = self.file()?;
            let path_len = path_len + 1 + name.len();
            self.tree.attach(directory, name, id, path_len, Clash::Refuse)?;
            if self.tree[id].is_directory() {
                open.push((id, path_len));
            }
        }
        let last_line = self.line;
        let accounts = self.tree.accounts();
        for (line, id, ids) in std::mem::take(&mut self.named_owners) {
            self.line = line;
            self.set_owner(if id == root { NodeId::ROOT } else { id }, ids, &accounts)?;
        }
        self.line = last_line;
        match self.token("") {
            Ok(token) => {
                Err(invalid(format!("'{}' follows the '$' that ends the root", escape(token))))
            }
            Err(_) => Ok(Prototype { boot, blocks, inodes, tree: std::mem::take(&mut self.tree) }),
        }
    }

    fn file(&mut self) -> Result<NodeId> {
        let token = self.token("a mode")?;
        let bad = || invalid(format!("'{}' is not a mode such as d--755 or -u-755", escape(token)));
        let &[kind, set_uid @ (b'u' | b'-'), set_gid @ (b'g' | b'-'), ref digits @ ..] = token
        else {
            return Err(bad());
        };
        let permissions = number(digits, 8, 0o777, "")
            .ok()
            .filter(|_| digits.len() == 3 && b"-dcb".contains(&kind));
        let set_uid = if set_uid == b'u' { 0o4000 } else { 0 };
        let set_gid = if set_gid == b'g' { 0o2000 } else { 0 };
        let attributes = Attributes {
            mode: Some(permissions.ok_or_else(bad)? as u16 | set_uid | set_gid),
            ..Attributes::default()
        };
        let ids = [self.token("the uid")?, self.token("the gid")?];
        let id = self.tree.push(Body::directory(), attributes);
        if ids.into_iter().any(is_name) {
            self.named_owners.push((self.line, id, ids));
        } else {
            self.set_owner(id, ids, &Accounts::default())?;
        }
        self.tree[id].body = match kind {
            b'd' => Body::directory(),
            b'-' => Body::File(self.contents()?),
            _ => {
                let kind = if kind == b'b' { FileType::BlockDevice } else { FileType::CharDevice };
                Body::device(
                    kind,
                    self.number(255, "the major number")?,
                    self.number(255, "the minor number")?,
                )
            }
        };
        Ok(id)
    }

    fn set_owner(
        &mut self,
        id: NodeId,
        [user, group]: [&[u8]; 2],
        accounts: &Accounts,
    ) -> Result<()> {
        let largest = self.tree.format.largest_id;
        let attributes = &mut self.tree[id].attributes;
        attributes.uid = Some(accounts.uid(user, largest)?.into());
        attributes.gid = Some(accounts.gid(group, largest)?.into());
        Ok(())
    }

    fn contents(&mut self) -> Result<Data> {
        let path = self.host_path("a host file")?;
        match std::fs::metadata(&path).at_path(&path)? {
            metadata if metadata.is_file() || path.as_os_str() == "/dev/null" => {
                Ok(Data::Host(path, metadata.len()))
            }
            _ => Err(invalid("is not a regular file")).at_path(&path),
        }
    }

    fn host_path(&mut self, what: &str) -> Result<PathBuf> {
        Ok(OsStr::from_bytes(self.token(what)?).into())
    }

    fn number(&mut self, max: u32, what: &str) -> Result<u64> {
        number(self.token(what)?, 10, max.into(), what)
    }

    fn token(&mut self, what: &str) -> Result<&'a [u8]> {
        let (line, token) = self
            .tokens
            .next()
            .ok_or_else(|| invalid(format!("the file ends where {what} should be")))?;
        self.line = line;
        Ok(token)
    }
}
