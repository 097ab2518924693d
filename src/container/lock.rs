//! Opening an image under `flock`: shared for readers, exclusive for writers.

use std::fs::{self, File, Metadata, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::access::Access;
use crate::base::{ErrorKind, Notice, Result};

const QUIET_WAIT: Duration = Duration::from_secs(1);
const LONGEST_NAP: Duration = Duration::from_millis(20);

pub(super) fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    (one.dev(), one.ino()) == (other.dev(), other.ino())
}

/// The lock lasts until the file is closed.
pub(super) fn open_locked(path: &Path, access: &Access) -> Result<(File, Metadata)> {
    let started = Instant::now();
    let mut nap = Duration::from_micros(200);
    let mut has_said_so = false;
    loop {
        let file = File::options().read(true).write(access.write).open(path)?;
        let outcome = if access.write { file.try_lock() } else { file.try_lock_shared() };
        match outcome {
            Err(TryLockError::Error(error)) if access.write => return Err(error.into()),
            // Where the host has no locks we cannot write, so a reader needs none.
            Ok(()) | Err(TryLockError::Error(_)) => {
                // mkv6fs may have renamed a new image over the one we opened.
                let metadata = file.metadata()?;
                if is_same_file(&metadata, &fs::metadata(path)?) {
                    return Ok((file, metadata));
                }
            }
            Err(TryLockError::WouldBlock) => {}
        }
        if started.elapsed() >= access.lock_timeout {
            return Err(ErrorKind::Locked(access.lock_timeout).into());
        }
        if started.elapsed() >= QUIET_WAIT && !has_said_so {
            access.notify(Notice::Waiting(access.lock_timeout));
            has_said_so = true;
        }
        std::thread::sleep(nap);
        nap = LONGEST_NAP.min(nap * 2);
    }
}
