//! Which bytes of a filesystem lie in records that a tape's drive read with an error, or in sectors
//! that an ImageDisk file marks so.
//!
//! Such bytes are still read, as most of them may be right, but the file that holds them counts as
//! damaged. Every format asks here.

use super::Medium;

/// What is said of a block or an inode that lies in one.
pub(crate) const IN_BAD_RECORD: &str = "lies in a bad tape record or an unread sector";

impl Medium {
    /// Whether a bad record holds any of `len` bytes from this offset in the medium.
    pub fn is_in_bad_record(&self, offset: u64, len: u64) -> bool {
        // The records are placed in all of the tape's data, of which the medium may be a part.
        let [start, end] =
            [offset, offset + len].map(|at| at.saturating_add_signed(self.origin.start));
        let next = self.bad_records.partition_point(|record| record.end <= start);
        start < end && self.bad_records.get(next).is_some_and(|record| record.start < end)
    }
}
