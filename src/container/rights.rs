//! Who may use a host file, and how that is handed on to a file that replaces it or holds its
//! bytes.
//!
//! The new file starts as [`PRIVATE`], since whoever opens it meanwhile could read it for good.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use super::xattr;

/// The mode with which to create a file that is then given its rights. It also shuts out those
/// whom a directory's default ACL names.
pub(crate) const PRIVATE: u32 = 0o600;

const READ: u32 = 4;
const READ_WRITE: u32 = 6;
const ALL: u32 = 7;
const SET_IDS: u32 = 0o6000;

/// Linux keeps an ACL in this attribute: a version, and then entries of a tag, bits and an id.
const ACL: &[u8] = b"system.posix_acl_access";
const ACL_VERSION: u32 = 2;
const OWNER: u16 = 0x01;
const NAMED_USER: u16 = 0x02;
const GROUP: u16 = 0x04;
const NAMED_GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHERS: u16 = 0x20;
const NO_ID: u32 = u32::MAX;

/// A file's owner, group, mode and ACL. Each set of bits is an `rwx` from 0 to 7.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rights {
    uid: u32,
    gid: u32,
    /// The set-id and sticky bits, as they are in a mode.
    special: u32,
    owner: u32,
    group: u32,
    others: u32,
    named_users: BTreeMap<u32, u32>,
    named_groups: BTreeMap<u32, u32>,
    /// The most that the group and the named entries grant. Only an ACL has one.
    mask: Option<u32>,
}

impl Rights {
    pub fn of(file: &File) -> io::Result<Self> {
        Ok(Self::new(&file.metadata()?, &xattr::get(file, ACL).unwrap_or_default()))
    }

    /// The file need not be readable.
    pub fn at(path: &Path) -> io::Result<Self> {
        Ok(Self::new(&fs::metadata(path)?, &xattr::get_at(path, ACL).unwrap_or_default()))
    }

    fn new(metadata: &Metadata, acl: &[u8]) -> Self {
        let mode = metadata.mode();
        let mut rights = Self {
            uid: metadata.uid(),
            gid: metadata.gid(),
            special: mode & 0o7000,
            owner: mode >> 6 & ALL,
            group: mode >> 3 & ALL,
            others: mode & ALL,
            ..Self::default()
        };
        let (entries, _) = acl.get(size_of_val(&ACL_VERSION)..).unwrap_or_default().as_chunks();
        for &[tag, _, bits, _, id @ ..] in entries as &[[u8; 8]] {
            let (bits, id) = (u32::from(bits), u32::from_le_bytes(id));
            match tag.into() {
                NAMED_USER => _ = rights.named_users.insert(id, bits),
                NAMED_GROUP => _ = rights.named_groups.insert(id, bits),
                GROUP => rights.group = bits,
                MASK => rights.mask = Some(bits),
                _ => {}
            }
        }
        rights
    }

    /// The rights of a file that holds some of this one's bytes, and is never run.
    pub fn for_data(&self) -> Self {
        let owner = self.owner & READ_WRITE;
        Self { special: 0, owner, ..self.clone() }.within(0o666)
    }

    /// The rights of a copy, which its maker can write. The original's owner can only read a copy
    /// that another ordinary user has made.
    pub fn for_copy(&self) -> Self {
        let maker = rustix::process::geteuid();
        let keeps_owner = maker.is_root() || maker.as_raw() == self.uid;
        Self { owner: if keeps_owner { READ_WRITE } else { READ }, ..self.for_data() }
    }

    /// Takes from all but the owner whatever `mode` does not grant.
    pub fn within(mut self, mode: u32) -> Self {
        *self.mask.as_mut().unwrap_or(&mut self.group) &= mode >> 3;
        self.others &= mode;
        self
    }

    /// Gives these rights to a new file of ours. If the host does not let it have the same owner
    /// and group, an ACL keeps their access. Without ACLs, some may lose access, and none gain it.
    pub fn give_to(&self, file: &File) -> io::Result<()> {
        // Only root can give a file away, but any member of a group can give it that group.
        let _ = fchown(file, Some(self.uid), Some(self.gid))
            .or_else(|_| fchown(file, None, Some(self.gid)));
        let made = file.metadata()?;
        let wanted = self.under(made.uid(), made.gid());
        let mode = if wanted.mask.is_some() && xattr::set(file, ACL, &wanted.acl()).is_ok() {
            wanted.mode()
        } else {
            // The directory may have handed down an ACL, which the mode would bring to life.
            if xattr::get(file, ACL).is_ok() {
                xattr::remove(file, ACL)?;
            }
            wanted.mode_without_acl()
        };
        // A host without modes refuses to set any, and gives every file the same.
        if file.metadata()?.mode() & 0o7777 != mode {
            file.set_permissions(Permissions::from_mode(mode))?;
        }
        Ok(())
    }

    /// The same access for everybody, to a file that has this owner and group.
    fn under(&self, uid: u32, gid: u32) -> Self {
        if (uid, gid) == (self.uid, self.gid) {
            return self.clone();
        }
        let mut new = Self { uid, gid, special: self.special & !SET_IDS, ..self.unmasked() };
        let least_of_groups = new.named_groups.values().fold(new.group, |all, bits| all & bits);
        let groups_differ = new.group != new.others || !new.named_groups.is_empty();
        if uid != self.uid {
            new.named_users.remove(&uid);
            // Root needs no entry, nor does an owner who had only what everybody has.
            if self.uid != 0 && (groups_differ || self.owner != self.others) {
                new.named_users.insert(self.uid, self.owner);
            }
            new.owner |= READ_WRITE;
        }
        if gid != self.gid && groups_differ {
            *new.named_groups.entry(self.gid).or_default() |= new.group;
            // A member of the new group may be in any of the other groups, or in none.
            new.group = new.named_groups.remove(&gid).unwrap_or(new.others & least_of_groups);
        }
        new.mask = new.named().reduce(|all, bits| all | bits).map(|bits| bits | new.group);
        new
    }

    /// The same access, with the mask worked into each entry.
    fn unmasked(&self) -> Self {
        let (mut new, mask) = (self.clone(), self.mask.unwrap_or(ALL));
        let named = new.named_users.values_mut().chain(new.named_groups.values_mut());
        named.chain([&mut new.group]).for_each(|bits| *bits &= mask);
        Self { mask: None, ..new }
    }

    fn named(&self) -> impl Iterator<Item = u32> {
        self.named_users.values().chain(self.named_groups.values()).copied()
    }

    fn mode(&self) -> u32 {
        self.special | self.owner << 6 | self.mask.unwrap_or(self.group) << 3 | self.others
    }

    /// Whoever had an entry now counts among the group or the others, and must not gain by that.
    fn mode_without_acl(&self) -> u32 {
        let plain = self.unmasked();
        let least = plain.named().fold(ALL, |all, bits| all & bits);
        plain.within(least << 3 | least).mode()
    }

    /// Linux wants the entries in this order.
    fn acl(&self) -> Vec<u8> {
        let mut entries = vec![(OWNER, self.owner, NO_ID)];
        entries.extend(self.named_users.iter().map(|(&id, &bits)| (NAMED_USER, bits, id)));
        entries.push((GROUP, self.group, NO_ID));
        entries.extend(self.named_groups.iter().map(|(&id, &bits)| (NAMED_GROUP, bits, id)));
        entries.extend(self.mask.map(|bits| (MASK, bits, NO_ID)));
        entries.push((OTHERS, self.others, NO_ID));
        let mut acl = ACL_VERSION.to_le_bytes().to_vec();
        for (tag, bits, id) in entries {
            acl.extend(tag.to_le_bytes());
            acl.extend((bits as u16).to_le_bytes());
            acl.extend(id.to_le_bytes());
        }
        acl
    }
}
