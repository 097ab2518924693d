//! Small files of an image, read whole.

use super::{ReadFs, followed, require_well_read_inode};
use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{Error, ErrorKind, Result};
use crate::text::Accounts;

/// All the bytes of a file that is small enough for V6.
pub fn contents(fs: &dyn ReadFs, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
    let at = |error: Error| error.in_image(fs.label(), path.as_ref());
    let stat = followed(fs, &path)?.stat;
    if stat.size > MAX_FILE_SIZE.into() {
        return Err(at(ErrorKind::FileTooLarge.into()));
    }
    require_well_read_inode(fs, stat.number).map_err(at)?;
    let mut bytes = vec![0; stat.size as usize];
    fs.read_at(stat.number, 0, &mut bytes).map_err(at)?;
    Ok(bytes)
}

/// The users and groups that an image lists. A file that cannot be read lists none.
pub fn accounts(fs: &dyn ReadFs) -> Accounts {
    let [passwd, group] =
        [Accounts::PASSWD, Accounts::GROUP].map(|path| contents(fs, path).unwrap_or_default());
    Accounts::new(&passwd, &group)
}
