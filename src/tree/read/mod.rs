//! Reading into a tree.

mod device_table;
mod host;
mod image;
mod mtree;
mod prototype;
mod tar;
mod tar_pax;
mod tar_sparse;

pub use host::HostOptions;
pub use prototype::Prototype;
