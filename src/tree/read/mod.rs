//! Reading into a tree.

mod device_table;
mod host;
mod image;
mod mtree;
mod prototype;
mod tar;

pub use crate::archive::is_tar;
pub use host::HostOptions;
pub use prototype::Prototype;
