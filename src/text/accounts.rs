//! The names of users and groups, as an image's own `/etc/passwd` and `/etc/group` give them.

use super::number;
use crate::base::{Result, escape, invalid};

/// The users and groups of one system.
///
/// ```
/// let accounts = v6fs::Accounts::new(b"ken::6:1::/usr/ken:\n", b"other::1:\n");
/// assert_eq!(accounts.owner(b"ken:other")?, (Some(6), Some(1)));
/// assert_eq!(accounts.user_name(6), Some(&b"ken"[..]));
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Accounts {
    users: Vec<Account>,
    groups: Vec<Account>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Account {
    name: Vec<u8>,
    id: u32,
    /// The group in which a user logs in.
    login_group: Option<u32>,
}

impl Accounts {
    /// Where the users are listed.
    pub const PASSWD: &str = "/etc/passwd";
    /// Where the groups are listed.
    pub const GROUP: &str = "/etc/group";

    /// From the bytes of the two files. As in V6, the first line for a name or an id counts, and
    /// a line that is no account is passed over.
    pub fn new(passwd: &[u8], group: &[u8]) -> Self {
        Self { users: parse(passwd), groups: parse(group) }
    }

    /// The name of a user.
    pub fn user_name(&self, uid: u32) -> Option<&[u8]> {
        self.users.iter().find(|it| it.id == uid).map(|it| &it.name[..])
    }

    /// The name of a group.
    pub fn group_name(&self, gid: u32) -> Option<&[u8]> {
        self.groups.iter().find(|it| it.id == gid).map(|it| &it.name[..])
    }

    /// The user and the group in `USER`, `USER:GROUP` or `:GROUP`, each a name or a number. As for
    /// chown, a name and a colon stand for that user and the group in which the user logs in.
    pub fn owner(&self, text: &[u8]) -> Result<(Option<u8>, Option<u8>)> {
        let (uid, gid) = self.ids(text, u8::MAX.into())?;
        Ok((uid.map(|id| id as u8), gid.map(|id| id as u8)))
    }

    /// Like [`owner`](Self::owner), for a format whose [largest id](crate::Dialect::largest_id) is
    /// `largest`.
    pub fn ids(&self, text: &[u8], largest: u16) -> Result<(Option<u16>, Option<u16>)> {
        let mut parts = text.splitn(2, |&byte| byte == b':');
        let user = parts.next().filter(|it| !it.is_empty());
        let uid = user.map(|user| self.uid(user, largest)).transpose()?;
        let gid = match parts.next() {
            Some([]) => {
                let account = self.users.iter().find(|it| Some(&it.name[..]) == user);
                account
                    .and_then(|it| it.login_group)
                    .map(|id| narrow(id, text, largest))
                    .transpose()?
            }
            group => group.map(|group| self.gid(group, largest)).transpose()?,
        };
        match (uid, gid) {
            (None, None) => Err(invalid("an owner is USER, USER:GROUP or :GROUP")),
            ids => Ok(ids),
        }
    }

    pub(crate) fn uid(&self, field: &[u8], largest: u16) -> Result<u16> {
        id_of(field, &self.users, "uid", Self::PASSWD, largest)
    }

    pub(crate) fn gid(&self, field: &[u8], largest: u16) -> Result<u16> {
        id_of(field, &self.groups, "gid", Self::GROUP, largest)
    }
}

/// Whether a field is a name, and so needs looking up.
pub(crate) fn is_name(field: &[u8]) -> bool {
    !matches!(field, [b'0'..=b'9' | b'-' | b'+', ..]) || field.iter().any(u8::is_ascii_alphabetic)
}

fn id_of(field: &[u8], accounts: &[Account], what: &str, file: &str, largest: u16) -> Result<u16> {
    if !is_name(field) {
        return Ok(
            number(field.strip_prefix(b"+").unwrap_or(field), 10, largest.into(), what)? as u16
        );
    }
    let account = accounts.iter().find(|it| it.name == field).ok_or_else(|| {
        invalid(format!(
            "{what} '{}' is not a number, or a name in the image's {file}",
            escape(field)
        ))
    })?;
    narrow(account.id, field, largest)
}

fn narrow(id: u32, name: &[u8], largest: u16) -> Result<u16> {
    let whose = if largest == u8::MAX.into() { "V6's" } else { "the format's" };
    let too_wide =
        || invalid(format!("'{}' has the id {id}, and {whose} end at {largest}", escape(name)));
    u16::try_from(id).ok().filter(|&id| id <= largest).ok_or_else(too_wide)
}

/// Each line is `name:password:id`, and for a user then `:group`.
fn parse(file: &[u8]) -> Vec<Account> {
    let account = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b':').map(<[u8]>::trim_ascii);
        let name = fields.next().filter(|name| !name.is_empty())?.to_vec();
        let mut ids = fields.skip(1).map(|it| std::str::from_utf8(it).ok()?.parse().ok());
        Some(Account { name, id: ids.next()??, login_group: ids.next().flatten() })
    };
    let file = super::decode(file.to_vec()).unwrap_or_default();
    let file = file.strip_prefix(super::UTF8_MARK).unwrap_or(&file);
    file.split(|&byte| byte == b'\n').filter_map(account).collect()
}
