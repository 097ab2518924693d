//! The right command for one that belongs to another tool, or has its words in another order.

use std::ffi::OsString;

use clap::Subcommand;

use crate::cli::operand::{InImage, joined};
use crate::cli::show;
use crate::commands::Command;

pub fn right_command(words: &[OsString]) -> Option<String> {
    let [first, second, rest @ ..] = words else { return None };
    let text = |word: &OsString| show(word.as_ref());
    if first.to_str().is_some_and(Command::has_subcommand) {
        let image = words.iter().find_map(|word| InImage::parse(word))?.image;
        let words: Vec<_> = words.iter().map(text).collect();
        return Some(format!("the image comes first: v6edit {} {}", show(&image), words.join(" ")));
    }
    let image = text(first);
    let paths: Vec<_> = rest.iter().filter_map(|path| joined(first, path)).collect();
    let paths = if paths.is_empty() { image.clone() } else { paths.join(" ") };
    let command = match second.to_str()? {
        "cat" | "more" | "less" => format!("v6cp {paths} -"),
        "ls" | "dir" | "find" => format!("v6ls -l {paths}"),
        "cp" | "copy" => format!("v6cp {paths}"),
        "get" | "extract" => format!("v6cp -r {paths} ."),
        "stat" | "df" | "info" => format!("v6stat {paths}"),
        "fsck" | "check" => format!("v6fsck {image}"),
        _ => return None,
    };
    Some(format!("'{}' is another tool's job: {command}", text(second)))
}
