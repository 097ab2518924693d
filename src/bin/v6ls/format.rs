//! Entries as ls prints them.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;

use clap::ColorChoice;
use v6fs::read::{self, Entry, Kind, ReadFs, Stat};
use v6fs::{Accounts, escape};

use crate::Args;

const GUTTER: usize = 2;

/// How entries are to look.
pub struct Style<'a> {
    args: &'a Args,
    has_colour: bool,
    /// Empty unless owners are shown by name.
    pub accounts: Accounts,
    /// The image that is being listed.
    fs: Option<Arc<dyn ReadFs>>,
}

impl<'a> Style<'a> {
    pub fn new(args: &'a Args) -> Self {
        let has_colour = match args.color {
            ColorChoice::Always => true,
            ColorChoice::Auto => crate::cli::wants_colour(),
            ColorChoice::Never => false,
        };
        Self { args, has_colour, accounts: Accounts::default(), fs: None }
    }

    pub fn turn_to(&mut self, fs: &Arc<dyn ReadFs>) {
        if self.args.names {
            self.accounts = read::accounts(&**fs);
        }
        self.fs = Some(fs.clone());
    }

    /// The target of a symbolic link, if it can be read.
    pub fn target_of(&self, entry: &Entry) -> Option<Vec<u8>> {
        let fs = self.fs.as_ref().filter(|_| entry.stat.kind == Kind::Symlink)?;
        fs.read_link(entry.stat.number).ok()
    }

    pub fn write_entries(
        &self,
        out: &mut impl Write,
        entries: &[Entry],
        name: &dyn Fn(&Entry) -> String,
    ) -> io::Result<()> {
        // Worked out twice rather than kept, so that a large directory takes little memory.
        let mut widths = Vec::new();
        for entry in entries {
            let fields = self.fields(&entry.stat);
            widths.resize(fields.len(), 0);
            widths
                .iter_mut()
                .zip(fields)
                .for_each(|(width, field)| *width = field.len().max(*width));
        }
        let line = |entry: &Entry| {
            let fields = self.fields(&entry.stat).into_iter().zip(&widths);
            let fields: String =
                fields.map(|(field, &width)| format!("{field:>width$} ")).collect();
            let time = self.time(&entry.stat).map_or(String::new(), |time| time + " ");
            format!("{fields}{time}{}", self.dressed(&name(entry), entry))
        };
        match terminal_width().filter(|_| !self.args.long && !self.args.one_a_line) {
            Some(width) => write_columns(out, entries, &line, width),
            None => entries.iter().try_for_each(|entry| writeln!(out, "{}", line(entry))),
        }
    }

    pub fn tree_label(&self, entry: &Entry) -> String {
        let mut fields = self.fields(&entry.stat);
        fields.extend(self.time(&entry.stat));
        let fields =
            if fields.is_empty() { String::new() } else { format!("[{}]  ", fields.join(" ")) };
        format!("{fields}{}", self.dressed(&escape(entry.name()), entry))
    }

    /// What goes before the time and the name, in columns whose widths vary.
    fn fields(&self, stat: &Stat) -> Vec<String> {
        let mut fields = Vec::new();
        if self.args.inode {
            fields.push(stat.number.to_string());
        }
        if self.args.long {
            fields.push(mode(stat));
            fields.push(stat.links.to_string());
            fields.push(self.accounts.user_name(stat.uid).map_or(stat.uid.to_string(), escape));
            fields.push(self.accounts.group_name(stat.gid).map_or(stat.gid.to_string(), escape));
            fields.push(match stat.device {
                Some((major, minor)) => format!("{major}, {minor}"),
                None if self.args.human_readable => human_size(stat.size),
                None => stat.size.to_string(),
            });
        }
        fields
    }

    fn time(&self, stat: &Stat) -> Option<String> {
        self.args.long.then(|| stat.mtime().to_string()[.."1975-07-18 15:36".len()].to_owned())
    }

    /// A name in the colour that GNU ls gives its kind, and with its mark.
    fn dressed(&self, name: &str, entry: &Entry) -> String {
        let (colour, mark) = match entry.stat.kind {
            Kind::Directory => ("01;34", "/"),
            Kind::File if entry.stat.mode & 0o111 != 0 => ("01;32", "*"),
            Kind::File => return name.into(),
            Kind::Symlink => ("01;36", "@"),
            Kind::Socket => ("01;35", "="),
            Kind::Fifo => ("33", "|"),
            _ => ("01;33", ""),
        };
        let mark = match self.target_of(entry).filter(|_| self.args.long || self.args.tree) {
            Some(target) => &format!(" -> {}", escape(target)),
            None if self.args.classify => mark,
            None => "",
        };
        match self.has_colour {
            true => format!("\x1b[{colour}m{name}\x1b[0m{mark}"),
            false => format!("{name}{mark}"),
        }
    }
}

/// The characters of a cell that show. Names are escaped, so each escape starts one of our colours.
fn width_of(cell: &str) -> usize {
    let mut pieces = cell.split('\x1b');
    let first = pieces.next().unwrap_or_default().chars().count();
    first + pieces.filter_map(|piece| Some(piece.split_once('m')?.1.chars().count())).sum::<usize>()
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
    let cell_width = entries.iter().map(|entry| width_of(&cell(entry))).max().unwrap_or(0) + GUTTER;
    let rows = entries.len().div_ceil((width / cell_width).max(1));
    (0..rows).try_for_each(|row| {
        let padded = |cell: String| cell.clone() + &" ".repeat(cell_width - width_of(&cell));
        let cells = entries[row..].iter().step_by(rows).map(cell).map(padded);
        writeln!(out, "{}", cells.collect::<String>().trim_end())
    })
}

fn mode(stat: &Stat) -> String {
    let mut text = String::from(match stat.kind {
        Kind::File => '-',
        Kind::Directory => 'd',
        Kind::CharDevice => 'c',
        Kind::BlockDevice => 'b',
        Kind::Symlink => 'l',
        Kind::Fifo => 'p',
        Kind::Socket => 's',
        Kind::MpxChar | Kind::MpxBlock => 'm',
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
        _ if bytes.div_ceil(1 << 20) < 1024 => (1 << 20, 'M'),
        _ => (1 << 30, 'G'),
    };
    match bytes.saturating_mul(10).div_ceil(unit) {
        tenths @ ..100 => format!("{}.{}{letter}", tenths / 10, tenths % 10),
        _ => format!("{}{letter}", bytes.div_ceil(unit)),
    }
}
