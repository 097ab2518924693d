//! Writing a tree as an mtree(5) manifest.

use std::fmt::Write as _;
use std::io::Write;

use crate::base::{Result, octal_escape};
use crate::tree::data::{StreamBudget, Sums};
use crate::tree::{Body, Tree};

/// Other readers take this line for a comment.
pub(in crate::tree) const BOOT_LINE: &str = "#boot sha256digest=";

impl Tree {
    /// Writes a manifest with SHA-256 sums, one sorted line a path, that bsdtar reads. It says
    /// nothing of layout, so it stays the same as long as the files do.
    pub fn write_mtree(&self, mut out: impl Write) -> Result<()> {
        self.write_mtree_to(&mut out)
    }

    fn write_mtree_to(&self, out: &mut dyn Write) -> Result<()> {
        StreamBudget::default().spend(self.size())?;
        let (name_counts, mut sums, mut lines) = (self.name_counts(), Sums::default(), Vec::new());
        for visit in self.visit() {
            let it = visit.node.attributes;
            let mut line =
                format!(".{}", quoted(if visit.name.is_empty() { b"" } else { &visit.path }));
            let mut add = |key: &str, value: Option<String>| {
                value.map(|value| write!(line, " {key}={value}"))
            };
            add("type", Some(visit.node.body.type_name().into()));
            add("mode", it.mode.map(|mode| format!("{mode:04o}")));
            add("uid", it.uid.map(|id| id.to_string()));
            add("gid", it.gid.map(|id| id.to_string()));
            add("nlink", (!visit.node.is_directory()).then(|| name_counts[visit.id.0].to_string()));
            add("time", it.mtime.map(|time| format!("{time}.0")));
            match &visit.node.body {
                Body::File(data) => {
                    add("size", data.len().map(|len| len.to_string()));
                    add("sha256digest", sums.of(visit.id, data)?)
                }
                Body::Device { numbers, .. } => {
                    add("device", numbers.map(|(major, minor)| format!("native,{major},{minor}")))
                }
                body => add("link", body.link_target().map(quoted)),
            };
            lines.push(line);
        }
        lines.sort_unstable();
        writeln!(out, "#mtree")?;
        if let Some(sum) = &self.boot_sum {
            writeln!(out, "{BOOT_LINE}{sum}")?;
        }
        lines.iter().try_for_each(|line| writeln!(out, "{line}"))?;
        Ok(out.flush()?)
    }
}

/// Escapes what a reader would take for a separator, a comment or a pattern.
fn quoted(bytes: &[u8]) -> String {
    let mut text = String::new();
    for &byte in bytes {
        match byte.is_ascii_graphic() && !b"\\#=*?[".contains(&byte) {
            true => text.push(byte.into()),
            false => octal_escape(&[byte], &mut text),
        }
    }
    text
}
