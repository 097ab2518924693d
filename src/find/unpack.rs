//! Taking the wrappings off a file, one inside another, and choosing the member of a zip archive.

use std::sync::Arc;

use super::{Container, Hints, search};
use crate::base::limits::{MAX_UNPACKED_IMAGE, SEARCHED_AROUND};
use crate::base::{Error, ErrorKind, Result};
use crate::container::{Access, Medium, Packing, Zip};

/// The members of all zip archives in one file that are tried for a filesystem.
const MOST_MEMBERS: usize = 4096;
/// A member that cannot be unpacked may be a disk if it has so many bytes, and is otherwise a note.
const LIKE_A_DISK: u64 = 32 << 10;

/// What is inside all of a file's wrappings. Without any, that is the file itself.
pub(crate) fn unpacked(stored: Arc<Medium>) -> Result<Arc<Medium>> {
    Unpacker::default().unpack(stored)
}

/// Counts the work, which archives inside archives would otherwise multiply.
#[derive(Default)]
struct Unpacker {
    bytes: u64,
    members: usize,
}

fn is_limit(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::LimitExceeded(_))
}

impl Unpacker {
    fn unpack(&mut self, outer: Arc<Medium>) -> Result<Arc<Medium>> {
        let Some(packing) = Packing::at(&outer, 0)? else { return Ok(outer) };
        // The boot program of a disk may start like anything.
        if outer.origin.is_packed() && Hints::default().at_a_glance(&outer)?.is_some() {
            return Ok(outer);
        }
        let inner = match packing {
            Packing::Zip => self.only_member(&outer),
            _ => outer.unpacked(packing).and_then(|inner| self.unpack_further(inner)),
        };
        match inner {
            Err(_) if search(&outer, 0..SEARCHED_AROUND)?.iter().any(|it| it.byte_offset == 0) => {
                Ok(outer)
            }
            inner => inner,
        }
    }

    fn unpack_further(&mut self, inner: Medium) -> Result<Arc<Medium>> {
        self.bytes += inner.len();
        if self.bytes > 2 * MAX_UNPACKED_IMAGE || self.members > MOST_MEMBERS {
            let gib = (2 * MAX_UNPACKED_IMAGE) >> 30;
            let why = format!(
                "over the limit of {gib} GiB or {MOST_MEMBERS} members for all that one file unpacks to"
            );
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        self.unpack(Arc::new(inner))
    }

    /// The one member of a zip archive that holds a filesystem.
    fn only_member(&mut self, outer: &Medium) -> Result<Arc<Medium>> {
        let mut zip = Zip::open(outer)?;
        let members = zip.members()?;
        let (mut names, mut chosen, mut first_failure) = (Vec::new(), None, None);
        for member in &members {
            self.members += 1;
            match zip.unpack(member).and_then(|it| self.unpack_further(it)) {
                Ok(inner) if members.len() == 1 => return Ok(inner),
                Ok(inner) if holds_filesystem(&inner) => {
                    names.push(member.name.clone());
                    chosen.get_or_insert(inner);
                }
                Ok(_) => {}
                Err(error) if is_limit(&error) => return Err(error),
                Err(error) => {
                    if member.len >= LIKE_A_DISK {
                        names.push(format!("{}, which cannot be unpacked", member.name));
                    }
                    first_failure.get_or_insert(error);
                }
            }
        }
        let refusal =
            |why: String| Error::from(ErrorKind::NotV6(format!("it is a zip archive {why}")));
        match (chosen, names.len()) {
            (Some(only), 1) => Ok(only),
            (Some(_), count) => Err(refusal(format!(
                "of {count} disks; unzip the one that you want:\n  {}",
                names.join("\n  ")
            ))),
            (None, _) => Err(first_failure
                .unwrap_or_else(|| refusal("in which no member holds a filesystem".into()))),
        }
    }
}

fn holds_filesystem(medium: &Arc<Medium>) -> bool {
    Hints::default().at_a_glance(medium).is_ok_and(|it| it.is_some())
        || Container::search(medium.clone(), None, &Access::default())
            .is_ok_and(|it| !it.found.is_empty())
}
