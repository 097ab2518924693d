//! The choices that are made when an image is opened.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::base::Notice;

type Listener = Arc<dyn Fn(&Notice) + Send + Sync>;

/// How to open a medium.
#[derive(Clone)]
pub(crate) struct Access {
    pub write: bool,
    pub sync: bool,
    pub lock_timeout: Duration,
    pub undo_dir: Option<PathBuf>,
    pub listener: Option<Listener>,
}

impl Default for Access {
    fn default() -> Self {
        let lock_timeout = Duration::from_secs(60);
        Self { write: false, sync: true, lock_timeout, undo_dir: None, listener: None }
    }
}

impl Access {
    pub fn notify(&self, notice: Notice) {
        if let Some(listener) = &self.listener {
            listener(&notice);
        }
    }
}
