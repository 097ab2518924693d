//! Shell completions, which reach into images.
//!
//! clap writes a script for the options. We add a function that first runs the tool with
//! `V6FS_COMPLETE` set and the words so far, and offers the paths that it prints.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use clap_complete::Shell;
use v6fs::read::{self, Walk};
use v6fs::{OpenOptions, escape};

use super::TOOL;
use super::offset::Offset;
use super::operand::{InImage, open_with};

pub(super) const VARIABLE: &str = "V6FS_COMPLETE";

/// Bash breaks words at colons, so the word is taken from the line, and the offers are cut to fit.
const BASH: &str = r#"
_TOOL_in_image() {
    local words offers offer
    read -a words <<< "${COMP_LINE:0:COMP_POINT}."
    words=("${words[@]//[\"\']/}")
    words=("${words[@]/#\~\//$HOME/}")
    words[${#words[@]}-1]=${words[${#words[@]}-1]%.}
    if ! offers=$(V6FS_COMPLETE=1 "${words[@]}" 2> /dev/null); then
        _TOOL "$@"
        return
    fi
    COMPREPLY=()
    compopt +o default +o bashdefault 2> /dev/null
    while IFS= read -r offer; do
        [[ $COMP_WORDBREAKS == *:* && $COMP_LINE != *[\"\']* ]] && offer=${offer##*:}
        [[ $offer == */ ]] && compopt -o nospace 2> /dev/null
        [[ $offer ]] && COMPREPLY+=("$(printf %q "$offer")")
    done <<< "$offers"
    return 0
}
complete -F _TOOL_in_image -o bashdefault -o default TOOL
"#;

const ZSH: &str = r#"_TOOL() {
    local -a offers
    if offers=(${(f)"$(V6FS_COMPLETE=1 ${(Q)words[1,CURRENT-1]} "${(Q)PREFIX}" 2> /dev/null)"}); then
        compadd -S '' -- ${(M)offers:#*/}
        compadd -- ${offers:#*/}
        return 0
    fi
    _TOOL_options "$@"
}

_TOOL_options() {"#;

const FISH: &str = r#"
function __fish_TOOL_in_image
    set -l word (commandline -ct | string unescape)
    env V6FS_COMPLETE=1 (commandline -opc) "$word" 2> /dev/null
end
complete -c TOOL -n '__fish_TOOL_in_image > /dev/null' -f -a '(__fish_TOOL_in_image)'
"#;

pub(super) fn script(shell: Shell, command: &mut clap::Command) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, command, TOOL, &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    let ours = |text: &str| text.replace("TOOL", TOOL);
    match shell {
        Shell::Bash => script + &ours(BASH),
        Shell::Zsh => script.replacen(&ours("_TOOL() {"), &ours(ZSH), 1),
        Shell::Fish => script + &ours(FISH),
        _ => script,
    }
}

/// Prints the ways to finish the last word. Returns whether that is a path in an image.
pub(super) fn offer(words: &[OsString]) -> bool {
    let Some((word, earlier)) = words.split_last() else { return false };
    let value = word.to_str().filter(|it| it.starts_with("--")).and_then(|it| it.split_once('='));
    let operand = value.map_or(word.as_os_str(), |(_, value)| value.as_ref());
    let Some(inside) = InImage::parse(operand).or_else(|| in_edited_image(word, earlier)) else {
        return false;
    };
    let mut options = OpenOptions::new();
    options.lock_timeout(Duration::ZERO);
    if let Some(Offset(bytes)) = offset_among(earlier) {
        options.byte_offset(bytes);
    }
    // Opening a pipe would hang the shell.
    let fs = inside.image.is_file().then(|| open_with(&options, &inside.image));
    let Some(Ok(fs)) = fs else { return false };

    let name_at = inside.path.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    let (directory, start) = inside.path.split_at(name_at);
    let word = word.as_bytes();
    let before = String::from_utf8_lossy(word.strip_suffix(start).unwrap_or(word));
    let slash = if word.ends_with(b":") { "/" } else { "" };
    let Ok(directory) = read::entry(&*fs, [directory, b"/"].concat()) else { return true };
    for entry in Walk::new(&*fs).list(&directory).entries {
        let is_hidden = entry.name().starts_with(b".") && start.is_empty();
        if entry.name().starts_with(start) && !is_hidden {
            let mark = if entry.stat.is_dir() { "/" } else { "" };
            let _ = writeln!(io::stdout(), "{before}{slash}{}{mark}", escape(entry.name()));
        }
    }
    true
}

/// In v6edit a plain path is in the image, unless the command also takes host files.
fn in_edited_image(word: &OsStr, earlier: &[OsString]) -> Option<InImage> {
    let takes_host_files =
        earlier.iter().any(|it| ["put", "boot", "undo"].iter().any(|name| it == name));
    if TOOL != "v6edit" || takes_host_files || earlier.last()?.as_bytes().starts_with(b"-z") {
        return None;
    }
    let at = earlier.iter().position(|it| Path::new(it).is_file())?;
    let has_command = earlier[at + 1..].iter().any(|it| !it.as_bytes().starts_with(b"-"));
    (has_command && word.as_bytes().starts_with(b"/"))
        .then(|| InImage { image: earlier[at].clone().into(), path: word.as_bytes().into() })
}

fn offset_among(words: &[OsString]) -> Option<Offset> {
    let mut parts = words.iter().filter_map(|word| word.to_str()).flat_map(|word| word.split('='));
    parts.find(|part| matches!(*part, "--offset" | "--source-offset"))?;
    parts.next()?.parse().ok()
}
