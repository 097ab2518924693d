//! The right command for one that belongs to another tool, or has its words in another order.

use std::ffi::OsString;

use clap::Subcommand;

use crate::cli::operand::{InImage, joined};
use crate::cli::show;
use crate::commands::Command;

pub fn right_command(words: &[OsString]) -> Option<String> {
    let [first, second, rest @ ..] = words else { return None };
    let text = |word: &OsString| quoted(show(word.as_ref()));
    if first.to_str().is_some_and(Command::has_subcommand) {
        let image = words.iter().find_map(|word| InImage::parse(word))?.image;
        let words: Vec<_> = words.iter().map(text).collect();
        return Some(format!("the image comes first: v6edit {} {}", show(&image), words.join(" ")));
    }
    let image = text(first);
    let in_image = |paths: &[OsString]| {
        let paths: Vec<_> =
            paths.iter().filter_map(|path| joined(first, path)).map(quoted).collect();
        if paths.is_empty() { image.clone() } else { paths.join(" ") }
    };
    let paths = in_image(rest);
    let command = match second.to_str()? {
        "cat" | "more" | "less" => format!("v6cp {paths} -"),
        "ls" | "dir" | "find" => format!("v6ls -l {paths}"),
        "cp" | "copy" => {
            let flags = rest.iter().map(text).filter(|word| word.starts_with('-'));
            format!("v6cp {}{paths}", flags.map(|flag| flag + " ").collect::<String>())
        }
        "get" | "extract" => match rest {
            [sources @ .., target] if !sources.is_empty() && !text(target).starts_with('/') => {
                format!("v6cp -r {} {}", in_image(sources), text(target))
            }
            _ => format!("v6cp -r {paths} ."),
        },
        "stat" | "df" | "info" => format!("v6stat {paths}"),
        "fsck" | "check" => format!("v6fsck {image}"),
        _ => return None,
    };
    Some(format!("'{}' is another tool's job: {command}", text(second)))
}

fn quoted(word: String) -> String {
    shlex::try_quote(&word).map_or(word.clone(), Into::into)
}
