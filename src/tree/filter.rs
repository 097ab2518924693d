//! Changing what a tree holds before it is copied: leaving files out, and mending text.

use super::{Body, Excludes, NodeId, Tree};
use crate::base::{Context, Result};
use crate::engine::Gaps;
use crate::text::as_unix_text;

impl Tree {
    /// Removes all that these patterns cover.
    pub fn exclude(&mut self, excludes: &Excludes) {
        let covered = self.visit().filter(|it| excludes.covers(&it.path, it.node.is_directory()));
        let covered: Vec<_> = covered.map(|it| (it.parent, it.name.to_vec())).collect();
        for (directory, name) in covered {
            self[directory].remove(&name);
            self[directory].origins.note_excluded(&name);
        }
    }

    /// Makes LF of each CRLF, and drops a byte-order mark, in the files that are text. A file with
    /// a NUL, or another byte that text never has, stays as it is.
    pub fn convert_text(&mut self) -> Result<()> {
        let files = self.visit().filter(|it| it.node.data().is_some_and(|data| data.can_load()));
        let files: std::collections::BTreeMap<NodeId, _> =
            files.map(|it| (it.id, it.path)).collect();
        for (id, path) in files {
            let Some(data) = self[id].data() else { continue };
            let bytes = data.load()?.to_vec();
            if let Some(text) = as_unix_text(&bytes) {
                self[id].body =
                    Body::File(self.keep(&text[..], Gaps::Filled, |_, _| true).at_name(&path)?);
            } else if matches!(bytes[..], [0xff, 0xfe, 1..128, 0, ..] | [0xfe, 0xff, 0, 1..128, ..])
            {
                let why = crate::base::invalid(
                    "seems to be UTF-16, and is left as it is; save it as ASCII",
                );
                self.warn(why.in_image("", &path));
            }
        }
        Ok(())
    }
}
