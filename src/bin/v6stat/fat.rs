//! A FAT filesystem, and the chain of one of its files.

use anyhow::{Context, Result, ensure};
use serde_json::json;
use v6fs::escape;
use v6fs::family::Descendant;
use v6fs::read::{FileNo, ReadFs};

use crate::View;
use crate::cli::json;
use crate::cli::plural::counted;

/// Of a long walk, only so many steps at each end are shown.
const STEPS_SHOWN: usize = 4;

pub fn summary(fs: &Descendant, name: &str) -> Result<View> {
    let it = fs.overview()?;
    // Clusters are numbered from 2.
    let (counts, clusters) = (it.counts, it.units - 2);
    let mut view = View::new(json!({
        "image": name,
        "container": crate::image::container_json(&it.container),
        "dialect": fs.dialect().to_string(),
        "block_size": it.block_size,
        "blocks": clusters,
        "used_blocks": counts.used_blocks,
        "free_blocks": counts.free_blocks,
        "files": counts.files,
        "directories": counts.directories,
        "devices": counts.devices,
    }));
    view.row("image", name);
    view.row("container", crate::image::describe(&it.container));
    view.row("dialect", format_args!("{}, at byte {}", fs.dialect(), it.byte_offset));
    view.row(
        "geometry",
        format_args!("{clusters} clusters of {} bytes, numbered from 2", it.block_size),
    );
    view.row("clusters", format_args!("{} used, {} free", counts.used_blocks, counts.free_blocks));
    view.row("holds", crate::descendant::kinds_in_words(counts));
    Ok(view)
}

pub fn file(
    fs: &Descendant,
    number: FileNo,
    path: Option<&[u8]>,
    byte: Option<u64>,
) -> Result<View> {
    let (stat, chain) = (fs.stat(number)?, fs.chain_of(number)?);
    let mut view = View::new(json::file(path, &stat));
    view.json["chain"] = chain.clone().into();
    if let Some(path) = path {
        view.row("path", escape(path));
    }
    view.row("type", stat.kind);
    view.row("size", stat.size);
    view.row("modified", stat.mtime());
    let span = |run: &[u32]| {
        if run.len() == 1 {
            run[0].to_string()
        } else {
            format!("{}-{}", run[0], run[run.len() - 1])
        }
    };
    let runs: Vec<_> = chain.chunk_by(|one, next| one + 1 == *next).map(span).collect();
    view.row(
        "chain",
        format_args!(
            "{} in {}: {}",
            counted(chain.len(), "cluster"),
            counted(runs.len(), "piece"),
            runs.join(", ")
        ),
    );
    if let Some(byte) = byte {
        ensure!(
            byte < stat.size,
            "byte {byte} is past the end of the file, which has {}",
            stat.size
        );
        add_walk(&mut view, &chain, byte, fs.read_unit(2)?.len() as u64)?;
    }
    Ok(view)
}

fn add_walk(view: &mut View, chain: &[u32], byte: u64, cluster_size: u64) -> Result<()> {
    let (logical, offset) = ((byte / cluster_size) as usize, byte % cluster_size);
    let walk =
        chain.get(..=logical).with_context(|| format!("the chain breaks before byte {byte}"))?;
    view.row("byte", format_args!("{byte} is byte {offset} of logical cluster {logical}"));
    view.row("", format_args!("the directory entry -> cluster {}", walk[0]));
    let hidden = STEPS_SHOWN..logical.saturating_sub(STEPS_SHOWN);
    for (nth, step) in walk.windows(2).enumerate() {
        if !hidden.contains(&nth) {
            view.row("", format_args!("entry {} of the table -> cluster {}", step[0], step[1]));
        } else if nth == hidden.start {
            view.row("", format_args!("... {} ...", counted(hidden.len(), "more step")));
        }
    }
    view.row(
        "steps",
        format_args!("{}; from an inode of V6, any byte is at most 3 steps away", walk.len()),
    );
    view.json["route"] = json!({"byte": byte, "logical_block": logical, "offset": offset, "blocks": walk, "block": walk[logical]});
    Ok(())
}
