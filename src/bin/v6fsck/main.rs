//! v6fsck: check and repair V6 images.

#[path = "../cli/mod.rs"]
mod cli;
mod parity;
mod report;
mod way_back;

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, ensure};
use clap::Parser;
use cli::advice::{explain, explain_notice};
use cli::options::{Opening, RARE, Undoing, Writing, is_write_denied};
use cli::{Exits, say, show, usage};
use v6fs::check::{CheckOptions, Code, Policy, Problem, Reads, Rebuild, Report};
use v6fs::edit::Editor;
use v6fs::family::Image;
use v6fs::{Mapfile, Notice};
use way_back::WayBack;

// The exit codes of fsck(8), which are summed.
const REPAIRED: u8 = 1;
const PROBLEMS_REMAIN: u8 = 4;
const FAILED: u8 = 8;
const USAGE: u8 = 16;
const CANCELLED: u8 = 32;

/// Check and repair filesystem images of Unix Sixth Edition, V7 and the BSDs
///
/// Without a mode it asks on a terminal, and otherwise only checks. It exits with the sum of
/// 1 repaired, 4 problems remain, 8 could not check, 16 usage, 32 cancelled.
#[derive(Parser)]
#[command(args_override_self = true)]
struct Args {
    /// The images to check
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// Only check; write nothing
    #[arg(short, group = "mode", conflicts_with_all = ["output", "undo_file"])]
    no: bool,
    /// Repair, unless some repair could lose data
    #[arg(short, visible_short_alias = 'a', group = "mode")]
    preen: bool,
    /// Repair everything
    #[arg(short, group = "mode")]
    yes: bool,
    /// With --protect, replace a parity file that no longer matches; otherwise ignored
    #[arg(short, help_heading = RARE)]
    force: bool,
    /// Repair a copy in this new file, and leave IMAGE alone
    #[arg(short, long, value_name = "FILE", conflicts_with = "undo_file")]
    output: Option<PathBuf>,
    /// Do not keep IMAGE.before-fsck, the undo file of a repair that could lose data
    #[arg(long, conflicts_with = "undo_file", help_heading = RARE)]
    no_undo: bool,
    /// Another read of the same disk, from which to take what IMAGE lacks
    #[arg(long, value_name = "FILE", requires = "output")]
    mirror: Vec<PathBuf>,
    /// A ddrescue mapfile: the first is IMAGE's, and each further one the next mirror's
    #[arg(long, value_name = "FILE")]
    mapfile: Vec<PathBuf>,
    /// Write IMAGE.parity, with which rot in this share of the sectors can be undone [default: 5]
    #[arg(long, value_name = "PERCENT", num_args = 0..=1, require_equals = true, default_missing_value = "5")]
    #[arg(value_parser = percent, conflicts_with_all = ["preen", "yes", "output", "parity", "mapfile", "rebuild_superblock"])]
    protect: Option<u32>,
    /// Name what has changed since this parity file was written; with -y, put it back
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mirror", "mapfile", "rebuild_superblock"])]
    parity: Option<PathBuf>,
    /// Work out a lost superblock from the inodes
    #[arg(long)]
    rebuild_superblock: bool,
    /// The filesystem's size, in place of the one worked out
    #[arg(long, value_name = "N", requires = "rebuild_superblock", help_heading = RARE)]
    blocks: Option<u32>,
    /// The number of inodes, in place of the one worked out
    #[arg(long, value_name = "N", requires = "rebuild_superblock", help_heading = RARE)]
    inodes: Option<u32>,
    /// Give directories that lack a time that of their newest entry
    #[arg(long, help_heading = RARE)]
    times: bool,
    /// Print one JSON object for each image
    #[arg(long)]
    json: bool,
    /// List every problem, in place of folding like ones
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    undoing: Undoing,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    opening: Opening,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Check,
    Preen,
    Yes,
    Ask,
}

fn percent(text: &str) -> Result<u32, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|it| (1..=100).contains(it))
        .ok_or("a share from 1 to 100")
}

fn main() -> ExitCode {
    cli::main(Exits { failure: FAILED, usage: USAGE }, |args, _| run(&args))
}

fn run(args: &Args) -> Result<u8> {
    if args.images.len() > 1
        && [&args.output, &args.undoing.undo_file, &args.parity].iter().any(|it| it.is_some())
    {
        return Err(usage("-o, -z and --parity are for one image"));
    }
    if args.mapfile.len() > 1 + args.mirror.len()
        || args.images.len() > 1 && !args.mapfile.is_empty()
    {
        return Err(usage(
            "give one image, and at most one --mapfile for it and for each --mirror",
        ));
    }
    args.writing.clock()?;
    let mode = match args {
        Args { no: true, .. } | Args { protect: Some(_), .. } => Mode::Check,
        Args { preen: true, .. } => Mode::Preen,
        Args { yes: true, .. } => Mode::Yes,
        Args { json: false, .. } if io::stdin().is_terminal() && io::stdout().is_terminal() => {
            Mode::Ask
        }
        // A copy is at no risk, and is asked for to be repaired.
        Args { output: Some(_), .. } => Mode::Yes,
        _ => Mode::Check,
    };
    cli::signals::exit_on_interrupt(CANCELLED);
    let mut code = 0;
    for image in &args.images {
        let image = &cli::operand::image_named(image.as_os_str());
        let mut run = Run { args, image, mode, code: 0, way_back: None, is_only_checked: false };
        let outcome = match args.protect.map(|percent| run.protect(percent)) {
            Some(Err(error)) => Err(error),
            // Any file can be protected, but whoever protects a damaged filesystem should know.
            Some(Ok(())) => match run.check() {
                Err(_) => continue,
                outcome => outcome,
            },
            None => run.check(),
        };
        code |= run.code;
        if let Err(error) = &outcome {
            code |= FAILED;
            cli::complain(error);
        }
        // The exit code is the verdict, whether or not anyone reads the report.
        match report::write(&run, &outcome) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                cli::complain(&error.into());
                code |= FAILED;
            }
            _ if code & CANCELLED != 0 => break,
            _ => {}
        }
    }
    Ok(code)
}

/// The check of one image.
struct Run<'a> {
    args: &'a Args,
    image: &'a Path,
    mode: Mode,
    code: u8,
    /// Set once a repair has left an undo file.
    way_back: Option<WayBack>,
    /// Whether the image is one that these tools never write.
    is_only_checked: bool,
}

impl Run<'_> {
    fn check(&mut self) -> Result<Report> {
        let args = self.args;
        if let Some(output) = &args.output {
            ensure!(
                output != Path::new("-"),
                "-o makes a file, as the report goes to stdout; ./- is one of that name"
            );
            cli::files::warn_if_named_as_compressed(output);
            ensure!(!output.exists(), "{}: already exists; -o makes a new file", show(output));
        }
        if let Some(parity) = &args.parity {
            return self.compare(parity);
        }
        let maps = args
            .mapfile
            .iter()
            .map(|path| cli::files::read_mapfile(path))
            .collect::<Result<Vec<_>>>()?;
        let is_stdin = self.image == Path::new(cli::operand::STDIN);
        let repairs_in_place = self.mode != Mode::Check && args.output.is_none() && !is_stdin;
        // An unwritable image is still checked, and `refusal` says why it is not mended.
        let (mut image, mut refusal) = match self.open(repairs_in_place, &maps) {
            Err(error) if is_write_denied(&error) => (self.open(false, &maps)?, Some(error)),
            opened => (opened?, None),
        };
        if let ([map], []) = (&maps[..], &args.mirror[..]) {
            image.set_mapfile(map.clone());
        }
        // A disk that is never repaired can still be taken out of its wrapping.
        let only_unwraps = image.is_unwrapped() && args.output.is_some();
        let never_written = match &image {
            Image::Descendant(fs) => fs.why_never_written().map(|why| (fs.check(), why)),
            Image::V6(fs) if only_unwraps && !fs.dialect().is_writable() => {
                fs.require_writable().err().map(|why| (fs.check(), why))
            }
            _ => None,
        };
        if let Some((report, why)) = never_written {
            if let Some(output) = args.output.as_ref().filter(|_| only_unwraps) {
                image.save_unwrapped(output)?;
            }
            self.is_only_checked = true;
            return Ok(self.verify(report?, &why, only_unwraps));
        }
        let mut fs = image.into_editor()?;
        self.is_only_checked = !fs.dialect().is_writable();
        fs.settings_mut().clock = args.writing.clock()?;
        if self.mode != Mode::Check && (args.output.is_none() || !fs.dialect().is_writable()) {
            refusal = refusal.or(fs.require_writable().err());
        }
        if refusal.is_some() {
            self.mode = Mode::Check;
        }

        let report = self.repair(&mut fs)?;
        if self.mode != Mode::Check && self.code & CANCELLED == 0 {
            match &args.output {
                Some(output) => fs.save_as(output)?,
                None => self.commit(&mut fs, &report)?,
            }
        }
        for caution in report.cautions.iter().cloned() {
            say(format_args!(
                "{}: {}",
                show(self.image),
                explain_notice(&Notice::BeyondKernel(caution))
            ));
        }
        self.warn_of(&report);
        for problem in &report.problems {
            // The copy is merged, whatever else is repaired.
            let is_done = problem.repaired || problem.code == Code::MergedReads;
            self.code |= if is_done { REPAIRED } else { PROBLEMS_REMAIN };
        }
        if let Some(refusal) = refusal.filter(|_| !report.is_clean() || args.output.is_some()) {
            let mend = if fs.dialect().is_writable() && refusal.advice().is_empty() {
                "; -o FILE repairs a copy"
            } else {
                ""
            };
            say(format_args!("{}{mend}", explain(&refusal)));
            self.code |= FAILED;
        }
        Ok(report)
    }

    /// Checks a disk that is never written. To ask for a repair that it needs is to fail.
    fn verify(&mut self, report: Report, why: &v6fs::Error, has_copy: bool) -> Report {
        self.warn_of(&report);
        if !report.is_clean() {
            self.code |= PROBLEMS_REMAIN;
        }
        let wants_repair = matches!(self.mode, Mode::Preen | Mode::Yes) && !report.is_clean();
        if wants_repair || self.args.output.is_some() && !has_copy {
            say(format_args!(
                "{why}{}",
                if has_copy { "; the copy is unwrapped, but not repaired" } else { "" }
            ));
            self.code |= FAILED;
        }
        report
    }

    fn warn_of(&self, report: &Report) {
        for warning in &report.warnings {
            let file =
                warning.path.as_ref().map_or(format!("inode {}", warning.file), v6fs::escape);
            say(format_args!("{}: warning: {file}: {}", show(self.image), warning.message));
        }
    }

    /// Writes the repairs to the image, with an undo file if one is asked for or any is unsafe.
    fn commit(&mut self, fs: &mut Editor, report: &Report) -> v6fs::Result<()> {
        let args = self.args;
        let is_risky = report.problems.iter().any(|problem| problem.repaired && !problem.is_safe);
        if !is_risky || args.no_undo {
            return args.undoing.commit(fs);
        }
        let (undo_file, undo_dir) = (self.undo_file(), args.opening.undo_dir.as_deref());
        fs.commit_with_undo(&undo_file)?;
        self.way_back = Some(WayBack::new(self.image, undo_file, args.opening.offset, undo_dir));
        Ok(())
    }

    fn undo_file(&self) -> PathBuf {
        let unused = || way_back::unused_name(self.image, self.args.opening.undo_dir.as_deref());
        self.args.undoing.undo_file.clone().unwrap_or_else(unused)
    }

    fn open(&mut self, write: bool, maps: &[Mapfile]) -> v6fs::Result<Image> {
        let args = self.args;
        let name = show(self.image);
        let was_rolled_back = Arc::new(AtomicBool::new(false));
        let mut options = args.writing.options(&args.opening, self.image);
        let flag = was_rolled_back.clone();
        // Writing a new superblock, if only into a copy, has to be asked for.
        options.guess_superblock(self.mode == Mode::Check);
        options.write(write).on_notice(move |notice| {
            flag.fetch_or(matches!(notice, Notice::RolledBack(_)), Ordering::Relaxed);
            say(format_args!("{name}: {}", explain_notice(notice)));
        });
        let mut rebuild = Rebuild::default();
        rebuild.blocks = args.blocks;
        rebuild.inodes = args.inodes;
        let v6 = |fs| Image::V6(Box::new(fs));
        let image = if !args.mirror.is_empty() {
            let mut reads = Reads::new();
            for (nth, path) in
                [self.image].into_iter().chain(args.mirror.iter().map(PathBuf::as_path)).enumerate()
            {
                reads.add(path, maps.get(nth).cloned());
            }
            match args.rebuild_superblock {
                true => options.open_merged(&reads, Some(rebuild)).map(v6),
                false => options.edit_merged(&reads).map(Image::from),
            }
        } else if args.rebuild_superblock {
            options.open_rebuilding(self.image, rebuild).map(v6)
        } else {
            options.open_any(self.image)
        };
        if was_rolled_back.load(Ordering::Relaxed) {
            self.code |= REPAIRED;
        }
        image
    }

    fn repair(&mut self, fs: &mut Editor) -> v6fs::Result<Report> {
        let options = CheckOptions::default().times(self.args.times);
        let mut answer = Answer::Yes;
        let mut ask = |problems: &[Problem]| {
            if answer != Answer::All {
                answer = ask(problems, self.args.verbose).unwrap_or(Answer::Quit);
            }
            matches!(answer, Answer::Yes | Answer::All)
        };
        let policy = match self.mode {
            Mode::Check => Policy::Nothing,
            Mode::Preen => Policy::Safe,
            Mode::Yes => Policy::All,
            Mode::Ask => Policy::Ask(&mut ask),
        };
        let mut report = fs.repair(policy, options)?;
        if answer == Answer::Quit {
            say("cancelled; nothing was written");
            report.problems.iter_mut().for_each(|problem| problem.repaired = false);
            self.code |= CANCELLED;
        }
        Ok(report)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Yes,
    No,
    All,
    Quit,
}

fn ask(problems: &[Problem], verbose: bool) -> io::Result<Answer> {
    let mut out = cli::stdout();
    report::write_problems(&mut out, "", problems, verbose, report::Unrepaired::WithPlan)?;
    if problems.iter().any(|problem| !problem.is_safe) {
        writeln!(out, "This could lose data.")?;
    }
    loop {
        write!(
            out,
            "Repair {}? [y]es, [n]o, [a]ll, [q]uit: ",
            if problems.len() == 1 { "this" } else { "these" }
        )?;
        out.flush()?;
        let mut line = String::new();
        io::stdin().read_line(&mut line)?;
        match line.trim().to_lowercase().as_str() {
            _ if line.is_empty() => return Ok(Answer::Quit),
            "y" | "yes" => return Ok(Answer::Yes),
            "n" | "no" => return Ok(Answer::No),
            "a" | "all" => return Ok(Answer::All),
            "q" | "quit" => return Ok(Answer::Quit),
            _ => {}
        }
    }
}
