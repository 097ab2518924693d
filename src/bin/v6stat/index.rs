//! Index designs, with no image.

use anyhow::{Context, Result};
use serde_json::json;
use v6fs::inspect::{Route, Shape};

use crate::View;

pub const LEVELS: [&str; 4] = ["direct", "single", "double", "triple"];

pub fn view(shape: Shape, byte: Option<u64>) -> Result<View> {
    let mut view = View::new(json!({
        "shape": shape.to_string(),
        "block_size": shape.block_size(),
        "pointer_size": shape.pointer_size(),
        "largest_file": shape.largest_file(),
        "reach": shape.reach(),
    }));
    let (block_size, pointer_size) = (shape.block_size(), shape.pointer_size());
    view.row(
        "shape",
        format_args!(
            "{block_size}-byte blocks, {pointer_size}-byte pointers, {} to a block",
            block_size / pointer_size
        ),
    );
    for (depth, count) in shape.counts().into_iter().enumerate() {
        let threshold = shape.first_needed_at(depth);
        view.json[LEVELS[depth]] = json!({"pointers": count, "first_needed_at": threshold});
        if let Some(size) = threshold {
            view.row(LEVELS[depth], format_args!("{count}, first needed at size {size}"));
        }
    }
    match shape.largest_file() {
        largest if largest < shape.reach() => {
            view.row(
                "largest file",
                format_args!(
                    "{largest} bytes, by the size field; the pointers reach {}",
                    shape.reach()
                ),
            );
        }
        largest => view.row("largest file", format_args!("{largest} bytes")),
    }
    if shape == Shape::V6_LARGE {
        let small = Shape::V6_SMALL.largest_file();
        view.row(
            "",
            format_args!(
                "this is V6's large form; a file of up to {small} bytes has 8 direct pointers \
                 (v6-small)"
            ),
        );
    }
    if let Some(byte) = byte {
        let route =
            shape.route(byte / u64::from(block_size)).filter(|_| byte < shape.largest_file());
        let route = route.with_context(|| {
            format!("byte {byte} is past the largest file, of {}", shape.largest_file())
        })?;
        describe_route(&mut view, shape, byte, &route, None);
    }
    Ok(view)
}

/// Adds the steps to a byte, and where each leads if `blocks` says.
pub fn describe_route(
    view: &mut View,
    shape: Shape,
    byte: u64,
    route: &Route,
    blocks: Option<&[u32]>,
) {
    let (logical, offset) =
        (byte / u64::from(shape.block_size()), byte % u64::from(shape.block_size()));
    let (depth, pointer) = (route.slots.len(), route.pointer);
    let mut object = json!({
        "byte": byte,
        "logical_block": logical,
        "offset": offset,
        "level": LEVELS[depth],
        "pointer": pointer,
        "slots": route.slots,
    });
    view.row("byte", format_args!("{byte} is byte {offset} of logical block {logical}"));
    let first =
        format!("addr[{pointer}] (pointer {} counted from 1, {})", pointer + 1, LEVELS[depth]);
    for (at, step) in
        [first].into_iter().chain(route.slots.iter().map(|slot| format!("slot {slot}"))).enumerate()
    {
        let kind =
            if at == depth { "data".into() } else { format!("{} indirect", LEVELS[depth - at]) };
        match blocks.map(|blocks| blocks.get(at)) {
            None => view.row("", format_args!("{step} -> the {kind} block")),
            Some(Some(block)) => view.row("", format_args!("{step} -> {kind} block {block}")),
            Some(None) => {
                view.row("", format_args!("{step} -> 0, a hole"));
                break;
            }
        }
    }
    if let Some(blocks) = blocks {
        (object["blocks"], object["block"]) = (blocks.into(), blocks.get(depth).copied().into());
    }
    view.json["route"] = object;
}
