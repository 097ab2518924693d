//! The words after `-o`, which may come from fstab.

use std::str::FromStr;

use crate::cli::offset::Offset;

/// mount(8) passes these on, though they ask for nothing or for what always holds. `dev` and `suid`
/// come with `defaults`, and are not obeyed, as an image is untrusted.
const WITHOUT_EFFECT: [&str; 22] = [
    "defaults",
    "dev",
    "nodev",
    "suid",
    "nosuid",
    "atime",
    "noatime",
    "relatime",
    "norelatime",
    "strictatime",
    "nodiratime",
    "lazytime",
    "async",
    "auto",
    "noauto",
    "user",
    "users",
    "nouser",
    "owner",
    "group",
    "nofail",
    "_netdev",
];

#[derive(Clone, Copy)]
#[allow(dead_code, reason = "a build without FUSE only parses them")]
pub enum MountOption {
    ReadOnly(bool),
    NoExec(bool),
    AllowOther,
    Offset(Offset),
    Partition(char),
    Nothing,
}

impl FromStr for MountOption {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match (text, text.split_once('=')) {
            ("ro" | "rw", _) => Self::ReadOnly(text == "ro"),
            ("exec" | "noexec", _) => Self::NoExec(text == "noexec"),
            ("allow_other", _) => Self::AllowOther,
            // mount(8) keeps `offset` for itself.
            (_, Some(("start", blocks))) => Self::Offset(blocks.parse()?),
            (_, Some(("partition", text))) => Self::Partition(crate::cli::options::letter(text)?),
            (_, Some(("user" | "comment", _))) => Self::Nothing,
            _ if WITHOUT_EFFECT.contains(&text) || text.starts_with("x-") => Self::Nothing,
            _ => {
                return Err(
                    "the options are ro, rw, noexec, allow_other, start=BLOCKS and partition=LETTER",
                );
            }
        })
    }
}
