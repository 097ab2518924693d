//! Who owns what other users make in a mount.
//!
//! V6's ids end at 255, and most of the host's users lie above that. An id too large for the format is kept in memory
//! until the mount ends, and the inode holds that of the mount's owner in its place.

use crate::files::Stat;
use crate::format::{Format, Inode};

const SET_UID: u16 = 0o4000;
const SET_GID: u16 = 0o2000;

/// The ids of a file that its inode cannot hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct WideIds {
    uid: Option<u32>,
    gid: Option<u32>,
}

impl WideIds {
    /// What is left to remember once a file has been given this owner, this group, or both.
    pub fn after_chown(self, uid: Option<u32>, gid: Option<u32>, format: &Format) -> Self {
        let if_wide = |id: u32| (id > format.largest_id.into()).then_some(id);
        Self { uid: uid.map_or(self.uid, if_wide), gid: gid.map_or(self.gid, if_wide) }
    }

    pub fn shown_in(self, stat: Stat) -> Stat {
        Stat { uid: self.uid.unwrap_or(stat.uid), gid: self.gid.unwrap_or(stat.gid), ..stat }
    }

    /// The id that stands in is often root's, and no user may make a program run as that.
    pub fn clear_set_ids(self, inode: &mut Inode) {
        let borrowed = self.uid.map_or(0, |_| SET_UID) | self.gid.map_or(0, |_| SET_GID);
        inode.set_permissions(inode.permissions() & !borrowed);
    }
}
