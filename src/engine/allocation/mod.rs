//! Which blocks and inodes are free: the record on the disk, and handing them out.

pub(super) mod chain;
pub(super) mod free;
pub(super) mod loose;
