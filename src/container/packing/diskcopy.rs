//! Apple's DiskCopy 4.2: a header, the disk, and then tags that are of no use here.

use super::big_long;
use crate::base::Result;
use crate::container::Medium;
use crate::container::storage::read_chunks;

pub(super) const HEADER: usize = 84;

/// The length of the disk that follows a header. That has a counted name, the lengths of the data
/// and of the tags, their checksums, and a version.
pub(super) fn disk_len(head: &[u8; HEADER]) -> Option<u64> {
    const TAG_SIZE: u32 = 12;
    let [data, tags] = [64, 68].map(|at| big_long(head, at));
    let is_header = head[0] < 64
        && head[82..] == [1, 0]
        && data > 0
        && data.is_multiple_of(512)
        && (tags == 0 || tags == data / 512 * TAG_SIZE);
    is_header.then_some(data.into())
}

/// Whether a disk has the checksum that its header states. Some programs state none.
pub(super) fn has_its_checksum(disk: &Medium, head: &[u8; HEADER]) -> Result<bool> {
    let (stated, mut sum) = (big_long(head, 72), 0u32);
    read_chunks(&*disk.storage, 0..disk.len(), |_, bytes| {
        for &word in bytes.as_chunks().0 {
            sum = sum.wrapping_add(u16::from_be_bytes(word).into()).rotate_right(1);
        }
        Ok(())
    })?;
    Ok(stated == 0 || stated == sum)
}
