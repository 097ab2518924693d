//! The library's errors and notices in the tools' words, which name the flag that helps.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;

use v6fs::{Advice, CardFile, Dialect, Error, ErrorKind, Notice, escape};

use super::offset::Offset;
use super::plural::counted;

/// How each piece of advice is worded.
fn words(advice: &Advice) -> Option<String> {
    let words = match advice {
        Advice::CheckOffset => "where --offset points",
        Advice::GiveSectorOrder => "give --sector-order flat, lsx or dec",
        Advice::RebuildSuperblock => "if it was V6, v6fsck --rebuild-superblock may bring it back",
        Advice::WaitLonger => "--lock-timeout waits longer",
        Advice::MoveUndoFile => "--undo-dir DIR puts it elsewhere",
        Advice::RollBack => "v6fsck -p rolls it back",
        Advice::Force => "--force does so",
        Advice::FollowSymlinks => "-L follows one on the host or in an image",
        Advice::TruncateNames => "--truncate-names cuts it",
        Advice::SkipUnsupported => "--skip-unsupported leaves it out",
        Advice::SetOwner => "--owner sets another",
        Advice::Repair => "repair it with v6fsck first",
        Advice::CopyFilesOut(image) => {
            let image = if image.is_empty() { "IMAGE" } else { image };
            return Some(format!(
                "copy it into a standard one with: mkv6fs new.dsk && v6cp -rp {image}:/. new.dsk:/"
            ));
        }
        Advice::MakeAnew(image) => {
            let image = if image.is_empty() { "IMAGE" } else { image };
            return Some(format!(
                "to change it, make a new one: mkv6fs --dialect ffs new.dsk SIZE --from {image} --from changes"
            ));
        }
        Advice::CopyOffCard { image, file, .. } => {
            return Some(format!("read it with: {}", copying_command(image, file)));
        }
        Advice::GiveOffset { bytes, found, .. } => {
            return Some(format!("--offset {} ({found})", Offset(*bytes)));
        }
        Advice::LeaveSwap => "mkv6fs rk05 --swap 872, or v6edit resize 4000, leaves them free",
        Advice::SavePlainCopy => "v6fsck -o FILE makes a plain copy",
        Advice::ConvertText => "--text makes them LF",
        Advice::OpenAny => "v6cp and mkv6fs --from copy its files out",
        _ => return None,
    };
    Some(words.into())
}

/// The command that copies a disk off a card.
pub fn copying_command(image: &str, file: &CardFile) -> String {
    let offset = if file.byte_offset == 0 {
        String::new()
    } else {
        format!("--offset {} ", Offset(file.byte_offset))
    };
    let operand =
        format!("{}:{}", if image.is_empty() { "IMAGE" } else { image }, escape(&file.path));
    format!("v6cp {offset}{} .", shlex::try_quote(&operand).unwrap_or_default())
}

fn listed(advice: &[Advice]) -> String {
    advice.iter().filter_map(words).collect::<Vec<_>>().join(", ")
}

/// An error's message, and then the ways past it. Several errors take a line each.
pub fn explain(error: &Error) -> String {
    let message = error.to_string();
    if let ErrorKind::Several(errors) = error.kind() {
        let lines: Vec<_> = errors.iter().map(explain).collect();
        return format!("{}{}", error.place(), lines.join("\n"));
    }
    match error.advice() {
        [] => message,
        // These words finish the message's own sentence.
        advice @ [Advice::CheckOffset] => format!("{message}, {}", listed(advice)),
        offsets @ [Advice::GiveOffset { .. }, ..] => {
            let lines: Vec<_> = offsets.iter().filter_map(words).collect();
            format!("{message}; give its offset:\n  {}", lines.join("\n  "))
        }
        [first @ Advice::GiveSectorOrder, further @ ..] if !further.is_empty() => {
            format!("{message}; {}; {}", words(first).unwrap_or_default(), listed(further))
        }
        advice => format!("{message}; {}", listed(advice)),
    }
}

/// Like [`explain`], for what a format cannot hold. All that is in a hidden directory, such as the `.git`
/// of a checkout, takes one line.
pub fn explain_misfits(error: &Error, dialect: Dialect) -> String {
    let errors = match error.kind() {
        ErrorKind::Several(errors) => &errors[..],
        _ => std::slice::from_ref(error),
    };
    let hidden_directory = |error: &Error| {
        let mut directories = error.path()?.parent()?.iter();
        directories.find(|name| name.as_bytes().starts_with(b".")).map(|it| escape(it.as_bytes()))
    };
    let mut lines = Vec::new();
    let mut hidden = BTreeMap::<_, Vec<_>>::new();
    for error in errors {
        match hidden_directory(error) {
            Some(name) => hidden.entry(name).or_default().push(error),
            None => lines.push(explain(error)),
        }
    }
    for (name, errors) in hidden {
        lines.push(explain(errors[0]));
        let count = counted(errors.len(), "name");
        lines.push(format!(
            "{} cannot hold {count} under {name}; --exclude {name} leaves it out",
            dialect.system()
        ));
    }
    lines.join("\n")
}

/// A notice's message, and then any advice in brackets.
pub fn explain_notice(notice: &Notice) -> String {
    match notice.advice() {
        [] => notice.to_string(),
        offsets @ [Advice::GiveOffset { .. }, ..] => format!("{notice}: {}", listed(offsets)),
        advice => format!("{notice} ({})", listed(advice)),
    }
}

/// An error with its causes, as `context: cause`.
pub fn explain_chain(error: &anyhow::Error) -> String {
    let mut parts = Vec::new();
    for cause in error.chain() {
        let host = cause.downcast_ref::<std::io::Error>();
        // One of the library's errors may have passed through `Read` or `Write`.
        let wrapped = host.and_then(|host| host.get_ref()?.downcast_ref::<Error>());
        if let Some(ours) = cause.downcast_ref::<Error>().or(wrapped) {
            // Its message includes its source, so the chain ends here.
            parts.push(explain(ours));
            break;
        }
        match host.and_then(std::io::Error::raw_os_error) {
            // The library's wording leaves out the error's number.
            Some(code) => parts.push(explain(&std::io::Error::from_raw_os_error(code).into())),
            None => parts.push(cause.to_string()),
        }
    }
    parts.join(": ")
}
