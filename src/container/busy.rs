//! Telling a program when its death would leave something half written.

use std::sync::{Mutex, OnceLock, PoisonError};

static WATCHER: OnceLock<fn(bool)> = OnceLock::new();
/// How many [`Busy`] values exist.
static COUNT: Mutex<usize> = Mutex::new(0);

/// Has `watcher` told `true` before an image is half written or a temporary file made, and `false`
/// once neither is so anywhere in the process. A program can hold signals back in between.
///
/// Only the first watcher counts. It must not write images itself.
pub fn watch_writes(watcher: fn(bool)) {
    WATCHER.get_or_init(|| watcher);
}

/// While one exists, the process should not end.
pub(crate) struct Busy(());

impl Busy {
    pub fn begin() -> Self {
        let mut count = COUNT.lock().unwrap_or_else(PoisonError::into_inner);
        *count += 1;
        if let (1, Some(watcher)) = (*count, WATCHER.get()) {
            watcher(true);
        }
        Self(())
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut count = COUNT.lock().unwrap_or_else(PoisonError::into_inner);
        *count -= 1;
        if let (0, Some(watcher)) = (*count, WATCHER.get()) {
            watcher(false);
        }
    }
}
