//! A picture of the disk by kind of block.

use std::io::{self, Write};

use serde_json::{Value, json};
use v6fs::inspect::BlockUse;

use crate::View;

const COLUMNS: usize = 64;
const MOST_ROWS: usize = 32;

pub struct Kind {
    /// In JSON.
    pub name: &'static str,
    pub label: &'static str,
    letter: char,
    /// Of the terminal's 256.
    shade: u8,
    colour: &'static str,
}

impl PartialEq for Kind {
    /// Each has a letter of its own, and a large disk has millions to compare.
    fn eq(&self, other: &Self) -> bool {
        self.letter == other.letter
    }
}

const fn kind(
    name: &'static str,
    label: &'static str,
    letter: char,
    shade: u8,
    colour: &'static str,
) -> Kind {
    Kind { name, label, letter, shade, colour }
}

// Damage is red, and nothing else is.
const UNREAD: Kind = kind("unread", "unread", 'X', 88, "#67000d");
pub const SHARED: Kind = kind("shared", "shared", '2', 160, "#b30000");
pub const USED_AND_FREE: Kind = kind("used-and-free", "used and free", '!', 196, "#ff0000");
pub const MISSING: Kind = kind("missing", "missing (unclaimed)", '?', 203, "#ff6b6b");
pub const SUPERBLOCK: Kind = kind("superblock", "superblock", 'S', 27, "#1f3a93");
pub const BOOT: Kind = kind("boot", "boot block", 'B', 244, "#222222");
pub const GROUP: Kind = kind("group", "group header or summaries", 'G', 130, "#8c510a");
pub const INODES: Kind = kind("inodes", "inode table", 'I', 141, "#8a6bd1");
pub const DIRECTORY: Kind = kind("directory", "directory", 'D', 220, "#e6c200");
pub const INDEX: Kind = kind("indirect", "indirect block", '+', 42, "#009e73");
pub const FILE: Kind = kind("file", "file data", '#', 39, "#56b4e9");
pub const FREE_CHAIN: Kind = kind("free-chain", "free chain", ':', 248, "#a3a3a3");
pub const FREE: Kind = kind("free", "free", '.', 240, "#e8e8e8");
pub const TABLE: Kind = kind("table", "allocation tables and root", 'T', 141, "#8a6bd1");
pub const BAD: Kind = kind("bad", "marked as bad", 'x', 244, "#555555");
const DIALECT: Kind = kind("dialect", "log or bitmap", 'L', 130, "#8c510a");
const OUTSIDE: Kind = kind("outside", "outside the filesystem", ' ', 0, "#ffffff");

/// Where a cell stands for several blocks it shows the commonest kind, but the first seven always.
const KINDS: [&Kind; 17] = [
    &UNREAD,
    &SHARED,
    &USED_AND_FREE,
    &MISSING,
    &SUPERBLOCK,
    &BOOT,
    &TABLE,
    &BAD,
    &GROUP,
    &INODES,
    &DIRECTORY,
    &INDEX,
    &FILE,
    &FREE_CHAIN,
    &FREE,
    &DIALECT,
    &OUTSIDE,
];
const ALWAYS_SHOWN: usize = 7;

pub fn kind_of(found: BlockUse) -> &'static Kind {
    match found {
        BlockUse::Unread => &UNREAD,
        BlockUse::Shared => &SHARED,
        BlockUse::UsedAndFree => &USED_AND_FREE,
        BlockUse::Missing => &MISSING,
        BlockUse::Superblock => &SUPERBLOCK,
        BlockUse::Boot => &BOOT,
        BlockUse::Inodes(..) => &INODES,
        BlockUse::Directory(..) => &DIRECTORY,
        BlockUse::Index(..) => &INDEX,
        BlockUse::File(..) => &FILE,
        BlockUse::FreeChain => &FREE_CHAIN,
        BlockUse::Free => &FREE,
        BlockUse::Dialect => &DIALECT,
        _ => &OUTSIDE,
    }
}

/// The use of each block, or else what is wrong with it.
pub fn of(fs: &v6fs::Filesystem) -> v6fs::Result<Vec<&'static Kind>> {
    let mut blocks = fs.block_map()?;
    for (block, fault) in fs.block_faults()? {
        blocks[usize::from(block)] = fault;
    }
    Ok(blocks.into_iter().map(kind_of).collect())
}

fn count(kind: &Kind, blocks: &[&'static Kind]) -> usize {
    blocks.iter().filter(|&&found| found == kind).count()
}

fn legend(blocks: &[&'static Kind]) -> Vec<(&'static Kind, usize)> {
    KINDS
        .into_iter()
        .map(|kind| (kind, count(kind, blocks)))
        .filter(|(_, count)| *count > 0)
        .collect()
}

/// The kind, first block and length of each run.
fn runs(blocks: &[&'static Kind]) -> impl Iterator<Item = (&'static Kind, usize, usize)> {
    blocks.chunk_by(|one, next| one == next).scan(0, |next, run| {
        *next += run.len();
        Some((run[0], *next - run.len(), run.len()))
    })
}

/// The kind that stands for each so many blocks.
fn cells(blocks: &[&'static Kind], per_cell: usize) -> Vec<&'static Kind> {
    let kind_of_cell = |cell| {
        let rare = KINDS[..ALWAYS_SHOWN].iter().find(|kind| count(kind, cell) > 0);
        rare.or_else(|| KINDS.iter().rev().max_by_key(|kind| count(kind, cell))).copied()
    };
    blocks.chunks(per_cell).filter_map(kind_of_cell).collect()
}

pub fn view(blocks: &[&'static Kind]) -> View {
    let run = |(kind, first, count): (&Kind, _, _)| json!({"kind": kind.name, "first": first, "count": count});
    let mut view = View::new(
        json!({"blocks": blocks.len(), "runs": runs(blocks).map(run).collect::<Value>()}),
    );
    let has_colour = crate::cli::wants_colour();
    let paint = |kind: &Kind| match has_colour {
        true => format!("\x1b[38;5;{}m{}\x1b[0m", kind.shade, kind.letter),
        false => kind.letter.to_string(),
    };
    let per_cell = blocks.len().div_ceil(COLUMNS * MOST_ROWS).next_power_of_two();
    for (row, blocks) in blocks.chunks(COLUMNS * per_cell).enumerate() {
        view.text += &format!(
            "{:>5} {}\n",
            row * COLUMNS * per_cell,
            cells(blocks, per_cell).into_iter().map(paint).collect::<String>()
        );
    }
    view.text += &format!("\nEach mark is {}.\n", crate::cli::plural::counted(per_cell, "block"));
    for (kind, count) in legend(blocks) {
        view.text += &format!("{count:>5} {} {}\n", paint(kind), kind.label);
    }
    view
}

/// No byte of the image goes into it, only numbers. `name` has been made safe to show.
pub fn write_svg(out: &mut dyn Write, name: &str, all: &[&'static Kind]) -> io::Result<()> {
    // A disk that is larger than V6's has several blocks to a cell.
    let per_cell = all.len().div_ceil(1 << 16).next_power_of_two();
    let blocks = &cells(all, per_cell);
    const GRID: usize = 768;
    const LEFT: usize = 48;
    const MARGIN: usize = 12;
    const TOP: usize = 56;
    const LEGEND_ROW: usize = 20;
    const LEGEND_COLUMNS: usize = 4;
    let columns = [32, 64, 128, 256]
        .into_iter()
        .find(|columns| blocks.len() <= columns * columns / 2)
        .unwrap_or(256);
    let (cell, legend) = (GRID / columns, legend(all));
    let legend_top = TOP + MARGIN + blocks.len().div_ceil(columns) * cell;
    let (width, height) = (
        LEFT + GRID + MARGIN,
        legend_top + legend.len().div_ceil(LEGEND_COLUMNS) * LEGEND_ROW + MARGIN / 2,
    );
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">"#
    )?;
    let is_text = |it: &char| !matches!(it, '\u{fffe}' | '\u{ffff}');
    let name = name
        .chars()
        .filter(is_text)
        .collect::<String>()
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    let title = format!("{name}: {} blocks, by kind", all.len());
    writeln!(out, "<title>{title}</title>")?;
    writeln!(out, r#"<rect width="{width}" height="{height}" fill="white"/>"#)?;
    writeln!(out, r#"<text x="{LEFT}" y="24" font-size="16" font-weight="bold">{title}</text>"#)?;
    writeln!(out, r##"<rect x="{LEFT}" y="34" width="{cell}" height="12" fill="#555555"/>"##)?;
    let scale = format!(
        "is {}, and a row is {}. The numbers count blocks. Damage is red.",
        crate::cli::plural::counted(per_cell, "block"),
        columns * per_cell
    );
    writeln!(out, r#"<text x="{}" y="44">{scale}</text>"#, LEFT + cell + 6)?;
    for (row, blocks) in blocks.chunks(columns).enumerate() {
        let y = TOP + row * cell;
        if row % (48 / cell) == 0 {
            writeln!(
                out,
                r#"<text x="{}" y="{}" text-anchor="end">{}</text>"#,
                LEFT - 6,
                y + cell / 2 + 4,
                row * columns * per_cell
            )?;
        }
        for (kind, first, count) in runs(blocks) {
            let (x, width, height) =
                (LEFT + first * cell, count * cell, cell - usize::from(cell > 3));
            writeln!(
                out,
                r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{}"/>"#,
                kind.colour
            )?;
        }
    }
    for (at, (kind, count)) in legend.into_iter().enumerate() {
        let (x, y) = (
            LEFT + at % LEGEND_COLUMNS * GRID / LEGEND_COLUMNS,
            legend_top + at / LEGEND_COLUMNS * LEGEND_ROW,
        );
        writeln!(out, r#"<rect x="{x}" y="{y}" width="12" height="12" fill="{}"/>"#, kind.colour)?;
        writeln!(out, r#"<text x="{}" y="{}">{} ({count})</text>"#, x + 18, y + 10, kind.label)?;
    }
    writeln!(out, "</svg>")
}
