//! An image as a whole, and its log.

use anyhow::{Context, Result};
use serde_json::{Value, json};
use v6fs::inspect::{Container, LogEvent, LogRecord};
use v6fs::{Filesystem, Found, SectorOrder};

use crate::View;
use crate::cli::offset::Offset;
use crate::cli::plural::counted;

pub fn view(fs: &Filesystem, name: &str) -> Result<View> {
    let it = fs.summary()?;
    let (container, table) = (&it.container, &it.inode_table);
    let used_inodes = it.files + it.directories + it.devices;
    let mut view = View::new(json!({
        "image": name,
        "container": container_json(container),
        "dialect": it.dialect.to_string(),
        "blocks": it.blocks,
        "inode_start": table.start,
        "inode_blocks": table.len(),
        "data_start": it.data_start,
        "used_blocks": it.used_blocks,
        "free_blocks": it.free_blocks,
        "inodes": it.inodes,
        "used_inodes": used_inodes,
        "free_inodes": it.inodes - used_inodes,
        "files": it.files,
        "directories": it.directories,
        "devices": it.devices,
        "fragmentation": {"fragmented_files": it.fragmented_files, "fragments": it.fragments, "free_runs": it.free_runs},
        "time": it.time.seconds(),
        "boot_program": it.has_boot_program,
    }));
    let pending = if fs.log().is_some_and(|log| log.is_pending) {
        ", shown after replay of a pending log"
    } else {
        ""
    };
    let kinds = [
        counted(it.files, "file"),
        counted(it.directories, "directory"),
        counted(it.devices, "device"),
    ];
    view.row("image", name);
    view.row("container", describe(container));
    view.row("dialect", format_args!("{}{pending}", it.dialect));
    view.row(
        "geometry",
        format_args!(
            "{} blocks: inodes in {} to {}, data in {} to {}",
            it.blocks,
            table.start,
            table.end - 1,
            it.data_start,
            it.blocks - 1
        ),
    );
    view.row("blocks", format_args!("{} used, {} free", it.used_blocks, it.free_blocks));
    view.row(
        "inodes",
        format_args!(
            "{}: {used_inodes} used ({}), {} free",
            it.inodes,
            kinds.join(", "),
            it.inodes - used_inodes
        ),
    );
    view.row(
        "fragmentation",
        format_args!(
            "{} of {} not contiguous, {} in all; free space in {}",
            it.fragmented_files,
            counted(it.files + it.directories, "file"),
            counted(it.fragments, "fragment"),
            counted(it.free_runs, "run")
        ),
    );
    view.row("boot block", boot_in_words(it.has_boot_program));
    view.row("written", format_args!("{} UTC", it.time));
    Ok(view)
}

pub fn container_json(container: &Container) -> Value {
    json!({
        "bytes": container.bytes,
        "gzip": container.is_gzip,
        "wrappings": container.wrappings,
        "offset": container.offset,
        "byte_offset": container.byte_offset,
        "tape": container.is_tape,
        "swapped": container.is_swapped,
        "sector_order": container.sector_order.to_string(),
        "sector_size": container.sector_size,
        "missing_blocks": container.missing_blocks,
        "trailing_blocks": container.trailing_blocks,
        "simh_footer": container.footer,
    })
}

pub fn boot_in_words(has_program: bool) -> &'static str {
    if has_program { "holds a program" } else { "no program" }
}

/// Every filesystem in a file.
pub fn scan_view(found: &[Found], name: &str) -> View {
    let object = |it: &Found| {
        let mut object = json!({
            "byte_offset": it.byte_offset,
            "dialect": it.dialect.to_string(),
            "blocks": it.blocks,
            "sector_order": it.sector_order.to_string(),
            "swapped": it.is_swapped,
        });
        crate::cli::json::add(&mut object, "partition", it.partition.map(String::from));
        crate::cli::json::add(
            &mut object,
            "file",
            it.card_file.as_ref().map(|file| v6fs::escape(&file.path)),
        );
        crate::cli::json::add(&mut object, "pieces", it.card_file.as_ref().map(|file| file.pieces));
        object
    };
    let mut view = View::new(found.iter().map(object).collect());
    for it in found {
        view.text += &match &it.card_file {
            Some(file) => format!(
                "  the file {}: {it}; read it with: {}\n",
                v6fs::escape(&file.path),
                crate::cli::advice::copying_command(name, file)
            ),
            None => format!("--offset {:<10} {it}\n", Offset(it.byte_offset).to_string()),
        };
    }
    if found.is_empty() {
        crate::cli::say(format_args!("{name}: no filesystem found"));
    }
    view
}

pub fn describe(it: &Container) -> String {
    let drive = if it.sector_size == 128 { "RX01" } else { "RX02" };
    let parts = [
        Some(format!("{} bytes", it.bytes)),
        (!it.wrappings.is_empty()).then(|| format!("unpacked from {}", it.wrappings.join(" and "))),
        Some(match it.sector_order {
            SectorOrder::Flat => "flat".into(),
            order if it.sector_size == 512 => format!("floppy in {order} sector order"),
            order => format!("{drive} floppy in {order} sector order"),
        }),
        it.is_tape.then(|| "on a tape".into()),
        it.is_swapped.then(|| "bytes swapped".into()),
        (it.byte_offset != 0).then(|| match it.byte_offset {
            ..0 => "without its boot block".into(),
            bytes if bytes % 512 == 0 => format!("at block {}", it.offset),
            bytes => format!("at byte {bytes}"),
        }),
        (it.missing_blocks > 0)
            .then(|| format!("short by {}", counted(it.missing_blocks, "block"))),
        (it.trailing_blocks > 0)
            .then(|| format!("then {} more", counted(it.trailing_blocks, "block"))),
        it.footer.as_ref().map(|drive| format!("SIMH footer for {drive}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub fn log_view(fs: &Filesystem, name: &str) -> Result<View> {
    let log = fs.log().with_context(|| format!("{name}: has no log; only CS111 images do"))?;
    let mut view = View::new(
        json!({"image": name, "pending": log.is_pending, "next_sequence": log.next_sequence}),
    );
    let mut records = Vec::new();
    for record in &log.records {
        let (object, words) = describe_record(record);
        let fate = if record.is_committed || record.event == LogEvent::Rewind {
            ""
        } else {
            " (not committed)"
        };
        view.text += &format!("{:>10}  at {:<8} {words}{fate}\n", record.sequence, record.offset);
        records.push(object);
    }
    let state = if log.is_pending { "replay is pending" } else { "nothing to replay" };
    view.text += &format!(
        "{}; {state}; the next sequence number is {}\n",
        counted(records.len(), "record"),
        log.next_sequence
    );
    view.json["records"] = records.into();
    Ok(view)
}

fn describe_record(record: &LogRecord) -> (Value, String) {
    let (mut object, words) = match &record.event {
        LogEvent::Begin => (json!({"type": "begin"}), "begin".into()),
        LogEvent::Patch { block, offset, bytes } => {
            let hex = crate::block::hex(bytes);
            let words = format!("patch block {block} at byte {offset}: {hex}");
            (
                json!({"type": "patch", "block": block.get(), "block_offset": offset, "bytes": hex}),
                words,
            )
        }
        LogEvent::Allocate { block, zero } => {
            let words = format!("allocate block {block}{}", if *zero { ", zeroed" } else { "" });
            (json!({"type": "allocate", "block": block.get(), "zero": zero}), words)
        }
        LogEvent::Free { block } => {
            (json!({"type": "free", "block": block.get()}), format!("free block {block}"))
        }
        LogEvent::Commit { begin } => {
            (json!({"type": "commit", "begin": begin}), format!("commit {begin}"))
        }
        LogEvent::Rewind => (json!({"type": "rewind"}), "rewind".into()),
        other => (json!({"type": "other"}), format!("{other:?}")),
    };
    (object["sequence"], object["offset"]) = (record.sequence.into(), record.offset.into());
    object["committed"] = record.is_committed.into();
    (object, words)
}
