//! One inode: its fields, its tree, and the way to a byte.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use v6fs::escape;
use v6fs::inspect::{InodeDetails, Pointer, Shape};

use crate::View;
use crate::cli::json;
use crate::index::{LEVELS, describe_route};

pub fn view(inode: &InodeDetails, path: Option<&[u8]>, byte: Option<u64>) -> Result<View> {
    let it = &inode.metadata;
    let is_large = inode.shape != Shape::V6_SMALL;
    let mut view = View::new(json::file(path, &(*it).into()));
    view.json["allocated"] = inode.is_allocated.into();
    view.json["large"] = is_large.into();
    (view.json["inode_block"], view.json["inode_slot"]) =
        (inode.block.get().into(), inode.slot.into());
    view.json["addr"] = inode.addr.to_vec().into();

    if let Some(path) = path {
        view.row("path", escape(path));
    }
    view.row(
        "inode",
        format_args!("{}, in block {}, slot {}", it.inode(), inode.block, inode.slot),
    );
    match it.device() {
        _ if !inode.is_allocated => view.row("type", "free"),
        Some(device) => view.row(
            "type",
            format_args!("{} device {}, {}", it.file_type(), device.major, device.minor),
        ),
        None => view.row(
            "type",
            format_args!("{}, {}", it.file_type(), if is_large { "large" } else { "small" }),
        ),
    }
    view.row("mode", format_args!("{:04o} (the whole word is {:06o})", it.mode(), inode.mode_word));
    view.row("links", it.links());
    view.row("owner", it.owner());
    view.row("size", it.size());
    view.row("accessed", format_args!("{} UTC", it.accessed()));
    view.row("modified", format_args!("{} UTC", it.modified()));
    view.row("addr", inode.addr.map(|pointer| pointer.to_string()).join(" "));
    match byte {
        Some(byte) => add_trail(&mut view, inode, byte)?,
        None => add_tree(&mut view, inode),
    }
    Ok(view)
}

fn add_tree(view: &mut View, inode: &InodeDetails) {
    let object =
        |it: &Pointer| json!({"block": it.block.get(), "depth": it.depth, "logical": it.logical});
    view.json["blocks"] = inode.pointers.iter().map(object).collect::<Value>();
    let follows = |one: &Pointer, next: &Pointer| {
        (one.depth, next.depth) == (0, 0)
            && next.logical == one.logical + 1
            && next.block.get() == one.block.get() + 1
    };
    let (mut label, mut next_logical) = ("tree", 0);
    let mut row = |indent: usize, words: String| {
        view.row(std::mem::take(&mut label), "  ".repeat(indent) + &words)
    };
    for run in inode.pointers.chunk_by(follows) {
        let (first, last) = (run[0], run[run.len() - 1]);
        let Some(route) = inode.shape.route(first.logical.into()) else { continue };
        let indent = route.slots.len() - usize::from(first.depth);
        if first.logical > next_logical {
            row(indent, format!("logical {}: hole", span(next_logical, first.logical - 1)));
        }
        let slot = indent
            .checked_sub(1)
            .map_or(format!("addr[{}]", route.pointer), |at| format!("slot {}", route.slots[at]));
        row(
            indent,
            match first.depth {
                0 => format!(
                    "logical {}: block {}",
                    span(first.logical, last.logical),
                    span(first.block.get(), last.block.get())
                ),
                depth => {
                    format!("{slot}: {} indirect block {}", LEVELS[usize::from(depth)], first.block)
                }
            },
        );
        next_logical = last.logical + u32::from(first.depth == 0);
    }
    let blocks = inode.metadata.size().div_ceil(512) as u32;
    if inode.is_allocated && inode.metadata.device().is_none() && blocks > next_logical {
        row(0, format!("logical {}: hole", span(next_logical, blocks - 1)));
    }
}

fn span(first: u32, last: u32) -> String {
    if first == last { first.to_string() } else { format!("{first}-{last}") }
}

fn add_trail(view: &mut View, inode: &InodeDetails, byte: u64) -> Result<()> {
    let size = inode.metadata.size();
    ensure!(byte < size, "byte {byte} is past the end of the file, which has {size}");
    let trail = inode
        .trail(byte)
        .with_context(|| format!("byte {byte} is past what the inode's pointers reach"))?;
    let blocks: Vec<_> = trail.blocks.iter().map(|block| block.get()).collect();
    describe_route(view, inode.shape, byte, &trail.route, Some(&blocks));
    Ok(())
}
