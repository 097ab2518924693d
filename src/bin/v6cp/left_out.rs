//! Warnings of the special files that a target does not take. A /dev holds hundreds, so those of
//! one kind share a line.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use v6fs::escape;
use v6fs::read::Kind;
use v6fs::tree::Tree;

use crate::cli::{say, show};

/// Up to this many files of a kind are each named.
const FEW: usize = 3;

const ONLY_IN_TAR: [Kind; 3] = [Kind::CharDevice, Kind::BlockDevice, Kind::Fifo];
const NOT_EVEN_IN_TAR: [Kind; 3] = [Kind::Socket, Kind::MpxChar, Kind::MpxBlock];

pub fn warn_for_host(tree: &Tree, directory: &Path, names_each: bool) {
    let on_host = |path: &[u8]| show(&directory.join(OsStr::from_bytes(&path[1..])));
    for (kinds, advice) in [(ONLY_IN_TAR, "; --tar keeps it"), (NOT_EVEN_IN_TAR, "")] {
        for kind in kinds {
            for files in lines(tree, kind, names_each, on_host) {
                say(format_args!(
                    "warning: {files}: a {kind} special file is not made on the host{advice}"
                ));
            }
        }
    }
}

pub fn warn_for_tar(tree: &Tree, names_each: bool) {
    for kind in NOT_EVEN_IN_TAR {
        for files in lines(tree, kind, names_each, |path| escape(path)) {
            say(format_args!("warning: {files}: an archive cannot hold a {kind}"));
        }
    }
}

/// The files of one kind, as they are to be named on each line.
fn lines(tree: &Tree, kind: Kind, names_each: bool, show: impl Fn(&[u8]) -> String) -> Vec<String> {
    let paths: Vec<_> =
        tree.iter().filter(|it| it.kind() == kind).map(|it| show(it.path())).collect();
    if names_each || paths.len() <= FEW {
        return paths;
    }
    vec![format!("{} and {} more (-v names each)", paths[0], paths.len() - 1)]
}
