//! Entries as ls prints them.

use std::io::{self, IsTerminal, Write};

use v6fs::escape;
use v6fs::read::{Entry, Kind, Stat};

use crate::Args;

const GUTTER: usize = 2;

pub fn write_entries(
    out: &mut impl Write,
    entries: &[Entry],
    name: &dyn Fn(&Entry) -> String,
    args: &Args,
) -> io::Result<()> {
    // Worked out twice rather than kept, so that a large directory takes little memory.
    let mut widths = Vec::new();
    for entry in entries {
        let fields = fields(&entry.stat, args);
        widths.resize(fields.len(), 0);
        widths.iter_mut().zip(fields).for_each(|(width, field)| *width = field.len().max(*width));
    }
    let line = |entry: &Entry| {
        let fields = fields(&entry.stat, args).into_iter().zip(&widths);
        let fields: String = fields.map(|(field, &width)| format!("{field:>width$} ")).collect();
        format!("{fields}{}{}", name(entry), mark(&entry.stat, args))
    };
    match terminal_width().filter(|_| !args.long && !args.one_a_line) {
        Some(width) => write_columns(out, entries, &line, width),
        None => entries.iter().try_for_each(|entry| writeln!(out, "{}", line(entry))),
    }
}

pub fn tree_label(entry: &Entry, args: &Args) -> String {
    let (fields, name) = (fields(&entry.stat, args), escape(entry.name()));
    let fields =
        if fields.is_empty() { String::new() } else { format!("[{}]  ", fields.join(" ")) };
    format!("{fields}{name}{}", mark(&entry.stat, args))
}

fn terminal_width() -> Option<usize> {
    let columns =
        || rustix::termios::tcgetwinsize(io::stdout()).map_or(0, |size| size.ws_col.into());
    io::stdout().is_terminal().then(|| Some(columns()).filter(|&it| it > 0).unwrap_or(80))
}

fn write_columns(
    out: &mut impl Write,
    entries: &[Entry],
    cell: &dyn Fn(&Entry) -> String,
    width: usize,
) -> io::Result<()> {
    let cell_width =
        entries.iter().map(|entry| cell(entry).chars().count()).max().unwrap_or(0) + GUTTER;
    let rows = entries.len().div_ceil((width / cell_width).max(1));
    (0..rows).try_for_each(|row| {
        let cells =
            entries[row..].iter().step_by(rows).map(|entry| format!("{:cell_width$}", cell(entry)));
        writeln!(out, "{}", cells.collect::<String>().trim_end())
    })
}

/// What goes before the name.
fn fields(stat: &Stat, args: &Args) -> Vec<String> {
    let mut fields = Vec::new();
    if args.inode {
        fields.push(stat.number.to_string());
    }
    if args.long {
        fields.push(mode(stat));
        fields.extend([stat.links, stat.uid, stat.gid].map(|number| number.to_string()));
        fields.push(match stat.device {
            Some((major, minor)) => format!("{major}, {minor}"),
            None if args.human_readable => human_size(stat.size),
            None => stat.size.to_string(),
        });
        fields.push(stat.modified.to_string()[.."1975-07-18 15:36".len()].to_owned());
    }
    fields
}

fn mark(stat: &Stat, args: &Args) -> &'static str {
    match stat.kind {
        Kind::Directory if args.classify => "/",
        Kind::File if args.classify && stat.mode & 0o111 != 0 => "*",
        _ => "",
    }
}

fn mode(stat: &Stat) -> String {
    let mut text = String::from(match stat.kind {
        Kind::File => '-',
        Kind::Directory => 'd',
        Kind::CharDevice => 'c',
        Kind::BlockDevice => 'b',
        _ => '?',
    });
    for (shift, special_bit, letters) in
        [(6, 0o4000, *b"-xSs"), (3, 0o2000, *b"-xSs"), (0, 0o1000, *b"-xTt")]
    {
        let (bits, is_special) = (stat.mode >> shift, stat.mode & special_bit != 0);
        text.push(if bits & 4 != 0 { 'r' } else { '-' });
        text.push(if bits & 2 != 0 { 'w' } else { '-' });
        text.push(letters[usize::from(bits & 1) + 2 * usize::from(is_special)].into());
    }
    text
}

/// Rounded up, as by ls.
fn human_size(bytes: u64) -> String {
    let (unit, letter) = match bytes {
        0..1024 => return bytes.to_string(),
        _ if bytes.div_ceil(1 << 10) < 1024 => (1 << 10, 'K'),
        _ => (1 << 20, 'M'),
    };
    match (10 * bytes).div_ceil(unit) {
        tenths @ ..100 => format!("{}.{}{letter}", tenths / 10, tenths % 10),
        _ => format!("{}{letter}", bytes.div_ceil(unit)),
    }
}
