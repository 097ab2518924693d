//! Reading any filesystem, whatever its format.
//!
//! [`ReadFs`] is all that listing, globbing, walking, copying out, comparing and read-only mounting
//! need. Its types are wider than V6's own, so that they serve the formats that came after it.
//!
//! ```
//! use v6fs::read::{self, ReadFs, Walk};
//!
//! fn bytes_under(fs: &dyn ReadFs, path: &str) -> v6fs::Result<u64> {
//!     let entries = Walk::new(fs).list_all(&read::entry(fs, path)?).into_result()?;
//!     Ok(entries.iter().filter(|it| it.stat.is_file()).map(|it| it.stat.size).sum())
//! }
//!
//! let mut fs = v6fs::Builder::new().in_memory(&v6fs::tree::Tree::new())?;
//! fs.write("/motd", "hello\n")?;
//! assert_eq!(bytes_under(&fs, "/")?, 6);
//! # Ok::<(), v6fs::Error>(())
//! ```

pub use crate::base::Time;
pub use crate::files::{
    Budget, Entries, Entry, Extents, FileNo, Kind, NameVisitor, ReadFs, Stat, Walk, accounts,
    contents, entry, followed, glob, paths_of,
};
