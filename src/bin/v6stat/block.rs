//! One block: who owns it, as what, and its bytes.

use anyhow::Result;
use serde_json::json;
use v6fs::inspect::{BlockUse, Field, Pointer};
use v6fs::read::{FileNo, paths_of};
use v6fs::{BlockNo, Filesystem, InodeNo, escape};

use crate::View;
use crate::index::LEVELS;
use crate::map::kind_of;

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn owner(found: BlockUse) -> Option<(InodeNo, Pointer)> {
    match found {
        BlockUse::File(inode, at) | BlockUse::Directory(inode, at) | BlockUse::Index(inode, at) => {
            Some((inode, at))
        }
        _ => None,
    }
}

pub fn view(fs: &Filesystem, block: BlockNo) -> Result<View> {
    let (bytes, uses) = (fs.read_block(block)?, fs.block_uses(block)?);
    let mut view = View::new(json!({"block": block.get(), "kind": kind_of(uses[0]).name}));
    view.row("block", block);
    let owners: Vec<_> =
        uses.iter().filter_map(|&found| owner(found).map(|it| it.0.into())).collect();
    let (mut paths, mut objects) = (paths_of(fs, &owners).into_iter(), Vec::new());
    for &found in &uses {
        let (mut object, mut words) =
            (json!({"kind": kind_of(found).name}), kind_of(found).label.to_owned());
        if let Some((inode, Pointer { depth, logical, .. })) = owner(found) {
            let path = paths.next().flatten().map(escape);
            words += &place_in_file(depth, logical.into(), inode.into(), path.as_deref());
            object = json!({"kind": object["kind"], "inode": inode.get(), "path": path, "depth": depth, "logical": logical});
        } else if let BlockUse::Inodes(first, last) = found {
            words += &format!(", inodes {first} to {last}");
            (object["first_inode"], object["last_inode"]) = (first.get().into(), last.get().into());
        }
        view.row("use", words);
        objects.push(object);
    }
    view.json["uses"] = objects.into();
    add_contents(&mut view, &fs.block_fields(block)?, &bytes);
    Ok(view)
}

/// Adds what a block means, and then its bytes.
pub fn add_contents(view: &mut View, fields: &[Field], bytes: &[u8]) {
    for Field { offset, name, number, meaning, .. } in fields {
        view.row(&format!("at byte {offset}"), format_args!("{name:<8} {number:>5}  {meaning}"));
    }
    let object = |it: &Field| json!({"offset": it.offset, "name": it.name, "number": it.number, "meaning": it.meaning});
    view.json["fields"] = fields.iter().map(object).collect();
    view.json["hex"] = hex(bytes).into();
    view.text += &dump(bytes);
}

pub fn place_in_file(depth: u8, logical: u64, inode: FileNo, path: Option<&str>) -> String {
    let place = match depth {
        0 => format!(", logical block {logical}"),
        _ => format!(", {}, from logical block {logical}", LEVELS[usize::from(depth)]),
    };
    format!("{place} of inode {inode} ({})", path.unwrap_or("no name"))
}

/// As `hexdump -C` shows it.
fn dump(bytes: &[u8]) -> String {
    let (mut text, mut offset) = (String::new(), 0);
    let lines: Vec<_> = bytes.chunks(16).collect();
    for alike in lines.chunk_by(|one, next| one == next) {
        let numbers: Vec<_> = alike[0].iter().map(|byte| hex(&[*byte])).collect();
        let letters: String = alike[0]
            .iter()
            .map(|&it| if it.is_ascii_graphic() || it == b' ' { it.into() } else { '.' })
            .collect();
        text += &format!(
            "{offset:04x}  {}  {}  |{letters}|\n",
            numbers[..8].join(" "),
            numbers[8..].join(" ")
        );
        text += if alike.len() > 1 { "*\n" } else { "" };
        offset += 16 * alike.len();
    }
    text
}
