//! One inode: its fields, its tree, and the way to a byte.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use v6fs::escape;
use v6fs::inspect::{InodeDetails, Pointer, Shape};
use v6fs::read::Stat;

use crate::View;
use crate::cli::json;
use crate::index::{LEVELS, describe_route};

/// This bounds the memory. It is more than any file of V6 has.
const MOST_STEPS: usize = 200_000;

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
    add_fields(&mut view, &(*it).into(), inode.mode_word, &inode.addr);
    let step = |it: &Pointer| Step {
        block: it.block.get(),
        blocks: 1,
        depth: it.depth,
        logical: it.logical.into(),
    };
    let size = if inode.is_allocated && it.device().is_none() { it.size() } else { 0 };
    match byte {
        Some(byte) => add_trail(&mut view, inode, byte)?,
        None => add_tree(
            &mut view,
            inode.shape,
            &inode.pointers.iter().map(step).collect::<Vec<_>>(),
            size,
        ),
    }
    Ok(view)
}

/// The rows that every format has.
pub fn add_fields(view: &mut View, stat: &Stat, mode_word: u16, addresses: &[impl ToString]) {
    view.row("mode", format_args!("{:04o} (the whole word is {mode_word:06o})", stat.mode));
    view.row("links", stat.links);
    view.row("owner", format_args!("{}:{}", stat.uid, stat.gid));
    view.row("size", stat.size);
    view.row("accessed", format_args!("{} UTC", stat.atime()));
    view.row("modified", format_args!("{} UTC", stat.mtime()));
    view.row("addr", addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "));
}

/// A pointer in the tree of a file of any format.
#[derive(Clone, Copy)]
pub struct Step {
    pub block: u32,
    /// How many it names. A block of an FFS is several fragments.
    pub blocks: u32,
    pub depth: u8,
    pub logical: u64,
}

pub fn add_tree(view: &mut View, shape: Shape, steps: &[Step], size: u64) {
    let object = |it: &Step| json!({"block": it.block, "depth": it.depth, "logical": it.logical});
    let is_cut = steps.len() > MOST_STEPS;
    let steps = &steps[..steps.len().min(MOST_STEPS)];
    view.json["blocks"] = steps.iter().map(object).collect::<Value>();
    let end_of = |it: &Step| u64::from(it.block) + u64::from(it.blocks);
    let follows = |one: &Step, next: &Step| {
        (one.depth, next.depth) == (0, 0)
            && next.logical == one.logical + 1
            && u64::from(next.block) == end_of(one)
    };
    let (mut label, mut next_logical) = ("tree", 0);
    let mut row = |indent: usize, words: String| {
        view.row(std::mem::take(&mut label), "  ".repeat(indent) + &words)
    };
    for run in steps.chunk_by(follows) {
        let (first, last) = (run[0], run[run.len() - 1]);
        let Some(route) = shape.route(first.logical) else { continue };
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
                    span(first.block.into(), end_of(&last) - 1)
                ),
                depth => {
                    format!("{slot}: {} indirect block {}", LEVELS[usize::from(depth)], first.block)
                }
            },
        );
        next_logical = last.logical + u64::from(first.depth == 0);
    }
    let blocks = size.div_ceil(shape.block_size().into());
    if is_cut {
        row(0, format!("and more than these {MOST_STEPS} blocks; --byte shows the way to any"));
        view.json["blocks_cut"] = true.into();
    } else if blocks > next_logical {
        row(0, format!("logical {}: hole", span(next_logical, blocks - 1)));
    }
}

fn span(first: u64, last: u64) -> String {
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
