//! The names that removal has left behind. They have no inode, and so nothing else to show.

use std::io::Write;

use anyhow::Result;
use v6fs::{Walker, escape};

use crate::Args;
use crate::cli::operand::InImage;
use crate::cli::{self, say};

/// Prints their paths, and returns the exit code.
pub fn list(operands: &[InImage], args: &Args) -> Result<u8> {
    let mut paths = Vec::new();
    let mut has_failed = false;
    for operand in operands {
        let fs = args.opening.read(&operand.image)?;
        let mut found = fs.glob(&operand.path);
        if args.recursive {
            let mut walker = Walker::new(&fs);
            for top in std::mem::take(&mut found.entries) {
                let below = walker.list_all(&top);
                found.entries.extend(below.entries);
                found.errors.extend(below.errors);
            }
        }
        found.errors.iter().for_each(say);
        has_failed |= !found.errors.is_empty();
        let prefix =
            if operands.len() > 1 && !args.json { operand.show(b"") } else { String::new() };
        for directory in found.entries.iter().filter(|it| it.metadata().is_dir()) {
            let parent = escape(directory.path());
            for name in fs.removed_names(directory.path())? {
                paths.push(format!("{prefix}{}/{}", parent.trim_end_matches('/'), escape(name)));
            }
        }
    }
    paths.sort();
    let mut out = cli::stdout();
    if args.json {
        let objects = paths.iter().map(|path| serde_json::json!({"path": path, "deleted": true}));
        cli::json::write_line(&mut out, &objects.collect())?;
    } else {
        paths.iter().try_for_each(|path| writeln!(out, "{path}"))?;
    }
    out.flush()?;
    Ok(has_failed.into())
}
