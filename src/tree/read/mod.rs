//! Reading into a tree.

mod device_table;
mod host;
mod image;
mod mtree;
mod prototype;
mod tar;
mod tar_pax;
mod tar_sparse;
mod tar_stream;

pub use host::HostOptions;
pub use prototype::Prototype;
pub use tar_stream::is_tar;
