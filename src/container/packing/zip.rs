//! The members of a zip archive.

use std::io::{BufReader, Read};

use zip::ZipArchive;
use zip::result::ZipError;

use super::{Packing, require_modest};
use crate::base::{Error, Result, escape, invalid};
use crate::container::Medium;
use crate::container::spool::spool;
use crate::container::storage::InOrder;

/// Even a packed disk is larger.
const SMALLEST_MEMBER: u64 = 32;

pub(crate) struct Zip<'a> {
    medium: &'a Medium,
    archive: ZipArchive<BufReader<InOrder<'a>>>,
}

/// A member that may hold a disk.
pub(crate) struct Member {
    index: usize,
    /// Made safe to show.
    pub name: String,
    /// Its size once it is unpacked.
    pub len: u64,
}

fn failure(error: ZipError) -> Error {
    invalid(format!("unpacking zip: {error}"))
}

impl<'a> Zip<'a> {
    pub fn open(medium: &'a Medium) -> Result<Self> {
        let packed = BufReader::new(InOrder::new(&*medium.storage));
        Ok(Self { medium, archive: ZipArchive::new(packed).map_err(failure)? })
    }

    /// Its files, but for tiny ones and those that macOS adds.
    pub fn members(&mut self) -> Result<Vec<Member>> {
        let mut members = Vec::new();
        for index in 0..self.archive.len() {
            let file = self.archive.by_index_raw(index).map_err(failure)?;
            if file.is_file()
                && file.size() >= SMALLEST_MEMBER
                && !file.name_raw().starts_with(b"__MACOSX/")
            {
                members.push(Member { index, name: escape(file.name_raw()), len: file.size() });
            }
        }
        Ok(members)
    }

    pub fn unpack(&mut self, member: &Member) -> Result<Medium> {
        let at = |error: Error| error.at(&member.name);
        require_modest(member.len).map_err(at)?;
        let file = self.archive.by_index(member.index).map_err(|error| at(failure(error)))?;
        // One byte more lets the reader reach its end, where it compares the checksum.
        let storage = spool(file.take(member.len + 1)).map_err(at)?;
        if storage.len() != member.len {
            return Err(at(invalid("unpacking zip: its size is not the one that is stated")));
        }
        self.medium.inside(Packing::Zip, storage)
    }
}
