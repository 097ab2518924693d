//! The same views of V7, the BSDs and the Fast File System.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use v6fs::check::Counts;
use v6fs::escape;
use v6fs::family::{Descendant, Group, UnitUse};
use v6fs::read::{FileNo, Kind, ReadFs};

use crate::cli::json;
use crate::cli::plural::counted;
use crate::file::{Step, add_fields, add_tree};
use crate::index::describe_route;
use crate::{View, block, map};

pub fn summary(fs: &Descendant, name: &str) -> Result<View> {
    let it = fs.overview()?;
    let counts = it.counts;
    let groups = fs.groups()?.len();
    let used_inodes = counts.files + counts.directories + counts.devices;
    let free_inodes = it.free_inodes;
    let mut view = View::new(json!({
        "image": name,
        "container": crate::image::container_json(&it.container),
        "dialect": fs.dialect().to_string(),
        "block_size": it.block_size,
        "fragment_size": it.unit_size,
        "blocks": it.units,
        "groups": groups,
        "used_blocks": counts.used_blocks,
        "free_blocks": counts.free_blocks,
        "inodes": it.inodes,
        "used_inodes": used_inodes,
        "free_inodes": free_inodes,
        "files": counts.files,
        "directories": counts.directories,
        "devices": counts.devices,
        "time": it.time.seconds(),
        "boot_program": it.has_boot_program,
    }));
    let unit = if groups > 0 { "fragments" } else { "blocks" };
    let mut geometry = format!("{} {unit} of {} bytes", it.units, it.unit_size);
    if groups > 0 {
        geometry +=
            &format!(", in blocks of {} and {}", it.block_size, counted(groups, "cylinder group"));
    }
    let kinds = kinds_in_words(counts);
    view.row("image", name);
    view.row("container", crate::image::describe(&it.container));
    view.row("dialect", format_args!("{}, at byte {}", fs.dialect(), it.byte_offset));
    view.row("geometry", geometry);
    view.row(unit, format_args!("{} used, {} free", counts.used_blocks, counts.free_blocks));
    view.row(
        "inodes",
        format_args!("{}: {used_inodes} used ({kinds}), {free_inodes} free", it.inodes),
    );
    view.row("boot block", crate::image::boot_in_words(it.has_boot_program));
    view.row("written", format_args!("{} UTC", it.time));
    Ok(view)
}

pub fn archive(fs: &Descendant, name: &str) -> Result<View> {
    let counts = fs.check()?.counts;
    let mut view = View::new(json!({
        "image": name,
        "dialect": fs.dialect().to_string(),
        "used_blocks": counts.used_blocks,
        "files": counts.files,
        "directories": counts.directories,
        "devices": counts.devices,
    }));
    view.row("image", name);
    view.row("dialect", fs.dialect());
    view.row("holds", kinds_in_words(counts));
    Ok(view)
}

pub fn kinds_in_words(counts: Counts) -> String {
    let kinds =
        [(counts.files, "file"), (counts.directories, "directory"), (counts.devices, "device")];
    kinds.map(|(count, kind)| counted(count, kind)).join(", ")
}

pub fn file(
    fs: &Descendant,
    number: FileNo,
    path: Option<&[u8]>,
    byte: Option<u64>,
) -> Result<View> {
    let inode = fs.inspect_inode(number)?;
    let stat = &inode.stat;
    let target = (stat.kind == Kind::Symlink).then(|| fs.read_link(number).ok()).flatten();
    let mut view = View::new(json::file(path, stat));
    json::add_target(&mut view.json, target.as_deref());
    view.json["allocated"] = (inode.mode_word != 0).into();
    view.json["inode_block"] = inode.unit.into();
    view.json["inode_slot"] = inode.slot.into();
    view.json["addr"] = inode.addresses.clone().into();

    if let Some(path) = path {
        view.row("path", escape(path));
    }
    view.row("inode", format_args!("{number}, in block {}, slot {}", inode.unit, inode.slot));
    match (stat.device, target) {
        _ if inode.mode_word == 0 => view.row("type", "free"),
        (Some((major, minor)), _) => {
            view.row("type", format_args!("{} device {major}, {minor}", stat.kind))
        }
        (_, Some(target)) => view.row("type", format_args!("symlink to {}", escape(target))),
        _ => view.row("type", stat.kind),
    }
    add_fields(&mut view, stat, inode.mode_word, &inode.addresses);
    let Some(byte) = byte else {
        let step = |it: &v6fs::family::Address| Step {
            block: it.unit,
            blocks: it.units,
            depth: it.depth,
            logical: it.logical,
        };
        let steps: Vec<_> = inode.tree.iter().map(step).collect();
        add_tree(
            &mut view,
            inode.shape,
            &steps,
            if stat.is_file() || stat.is_dir() { stat.size } else { 0 },
        );
        return Ok(view);
    };
    ensure!(byte < stat.size, "byte {byte} is past the end of the file, which has {}", stat.size);
    let route = inode.shape.route(byte / u64::from(inode.shape.block_size()));
    let route =
        route.with_context(|| format!("byte {byte} is past what the inode's pointers reach"))?;
    describe_route(&mut view, inode.shape, byte, &route, Some(&inode.units_to(byte)));
    Ok(view)
}

pub fn unit(fs: &Descendant, number: u32) -> Result<View> {
    let bytes = fs.read_unit(number)?;
    let kind = kind_of(fs.overview()?.map[number as usize]);
    let mut view = View::new(json!({"block": number, "kind": kind.name}));
    view.row("block", number);
    let mut uses = Vec::new();
    let owners = fs.owners_of(number)?;
    let paths = v6fs::read::paths_of(fs, &owners.iter().map(|it| it.0).collect::<Vec<_>>());
    for ((inode, address), path) in owners.into_iter().zip(paths) {
        let path = path.map(escape);
        let place = block::place_in_file(address.depth, address.logical, inode, path.as_deref());
        view.row("use", format_args!("{}{place}", kind.label));
        uses.push(json!({"kind": kind.name, "inode": inode.get(), "path": path, "depth": address.depth, "logical": address.logical}));
    }
    if uses.is_empty() {
        view.row("use", kind.label);
        uses.push(json!({"kind": kind.name}));
    }
    view.json["uses"] = uses.into();
    block::add_contents(&mut view, &fs.unit_fields(number)?, &bytes);
    Ok(view)
}

pub fn kinds(fs: &Descendant) -> Result<Vec<&'static map::Kind>> {
    Ok(fs.overview()?.map.into_iter().map(kind_of).collect())
}

fn kind_of(found: UnitUse) -> &'static map::Kind {
    match found {
        UnitUse::Boot => &map::BOOT,
        UnitUse::Superblock => &map::SUPERBLOCK,
        UnitUse::Header => &map::GROUP,
        UnitUse::Table => &map::TABLE,
        UnitUse::Bad => &map::BAD,
        UnitUse::Inodes => &map::INODES,
        UnitUse::File => &map::FILE,
        UnitUse::Directory => &map::DIRECTORY,
        UnitUse::Index => &map::INDEX,
        UnitUse::Free => &map::FREE,
        UnitUse::FreeChain => &map::FREE_CHAIN,
        UnitUse::Shared => &map::SHARED,
        UnitUse::UsedAndFree => &map::USED_AND_FREE,
        _ => &map::MISSING,
    }
}

pub fn groups(groups: &[Group]) -> View {
    let object = |it: &Group| {
        json!({
            "first_fragment": it.fragments.start,
            "fragments": it.fragments.len(),
            "first_inode": it.inodes.start,
            "inodes": it.inodes.len(),
            "superblock": it.superblock,
            "directories": it.directories,
            "free_blocks": it.free_blocks,
            "free_fragments": it.free_fragments,
            "free_inodes": it.free_inodes,
        })
    };
    let mut view = View::new(groups.iter().map(object).collect::<Value>());
    for (number, it) in groups.iter().enumerate() {
        let place = format!(
            "fragments {} to {}, inodes {} to {}, spare superblock at {}",
            it.fragments.start,
            it.fragments.end - 1,
            it.inodes.start,
            it.inodes.end - 1,
            it.superblock
        );
        view.row(&format!("group {number}"), place);
        let free =
            [(it.free_blocks, "block"), (it.free_fragments, "fragment"), (it.free_inodes, "inode")];
        let free = free.map(|(count, what)| counted(count, what)).join(", ");
        view.row("", format_args!("{}; free: {free}", counted(it.directories, "directory")));
    }
    view
}
