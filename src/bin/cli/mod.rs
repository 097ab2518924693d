//! What the tools share: starting up, messages, options and operands.
#![allow(dead_code, reason = "each tool compiles all of this, and uses a part")]

pub mod advice;
mod complete;
pub mod copy;
pub mod files;
pub mod json;
pub mod offset;
pub mod operand;
pub mod options;
pub mod owner;
#[path = "../../base/plural.rs"]
pub mod plural;
pub mod progress;
pub mod signals;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Parser};
use clap_complete::Shell;

const TOOL: &str = env!("CARGO_BIN_NAME");

static IS_QUIET: AtomicBool = AtomicBool::new(false);
static SKIPS_SYNC: AtomicBool = AtomicBool::new(false);

/// The exit codes of a tool that has not done its job.
#[derive(Clone, Copy)]
pub struct Exits {
    pub failure: u8,
    pub usage: u8,
}

impl Exits {
    pub const USUAL: Self = Self { failure: 1, usage: 2 };
}

/// A mistake in the command line that clap cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}; see '{TOOL} --help'")]
pub struct Usage(pub String);

pub fn usage(why: impl Display) -> anyhow::Error {
    Usage(why.to_string()).into()
}

/// Parses the command line, runs the tool, and turns the outcome into an exit code.
pub fn main<A: Parser>(exits: Exits, run: impl FnOnce(A, &ArgMatches) -> Result<u8>) -> ExitCode {
    main_with_hint(exits, |_| None, run)
}

/// Like [`main`]. If the words cannot be parsed, `hint` may know what they were meant to be.
pub fn main_with_hint<A: Parser>(
    exits: Exits,
    hint: fn(&[OsString]) -> Option<String>,
    run: impl FnOnce(A, &ArgMatches) -> Result<u8>,
) -> ExitCode {
    let words = || std::env::args_os().skip(1).collect::<Vec<_>>();
    if std::env::var_os(complete::VARIABLE).is_some() {
        return ExitCode::from(u8::from(!complete::offer(&words())));
    }
    // Past `ulimit -f` a write should fail like any other, and not kill us.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    signals::defer_during_writes();
    let parsed = command::<A>()
        .try_get_matches_from(std::env::args_os().map(operand::with_stdin_named))
        .and_then(|matches| {
            if let Some(&shell) = matches.get_one::<Shell>("completions") {
                let script = complete::script(shell, &mut command::<A>());
                return Ok(io::stdout()
                    .write_all(script.as_bytes())
                    .map(|()| 0)
                    .map_err(Into::into));
            }
            IS_QUIET.store(matches.get_flag("quiet"), Ordering::Relaxed);
            // Only the tools that write images have this flag.
            let skips_sync = matches!(matches.try_get_one("no_sync"), Ok(Some(&true)));
            SKIPS_SYNC.store(skips_sync, Ordering::Relaxed);
            progress::begin();
            A::from_arg_matches(&matches).map(|args| run(args, &matches))
        });
    progress::end();
    ExitCode::from(match parsed {
        Ok(Ok(code)) => code,
        Ok(Err(error)) if is_closed_pipe(&error) => 0,
        Ok(Err(error)) => {
            complain(&error);
            if error.is::<Usage>() { exits.usage } else { exits.failure }
        }
        Err(error) => {
            match hint(&words()).filter(|_| error.use_stderr()) {
                Some(hint) => say(hint),
                None => _ = error.print(),
            }
            if error.use_stderr() { exits.usage } else { 0 }
        }
    })
}

fn command<A: Parser>() -> clap::Command {
    let quiet = Arg::new("quiet").short('q').long("quiet").action(ArgAction::SetTrue).global(true);
    let completions =
        Arg::new("completions").long("completions").value_name("SHELL").exclusive(true);
    A::command()
        .name(TOOL)
        .version(env!("CARGO_PKG_VERSION"))
        .next_help_heading(None)
        .arg(quiet.help("Show no progress or summary"))
        .next_help_heading(options::RARE)
        .arg(completions.value_parser(clap::value_parser!(Shell)).help("Print shell completions"))
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let host = match error.downcast_ref::<v6fs::Error>().map(v6fs::Error::kind) {
        Some(v6fs::ErrorKind::Io(host)) => Some(host),
        _ => error.downcast_ref(),
    };
    host.is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe)
}

pub fn is_quiet() -> bool {
    IS_QUIET.load(Ordering::Relaxed)
}

fn syncs() -> bool {
    !SKIPS_SYNC.load(Ordering::Relaxed)
}

/// What can be said. It is not just `Display`, so that an error comes with its advice.
pub trait Message {
    fn text(self) -> String;
}

impl Message for &v6fs::Error {
    fn text(self) -> String {
        advice::explain(self)
    }
}

impl Message for &str {
    fn text(self) -> String {
        self.into()
    }
}

impl Message for String {
    fn text(self) -> String {
        self
    }
}

impl Message for std::fmt::Arguments<'_> {
    fn text(self) -> String {
        self.to_string()
    }
}

/// Writes `tool: message` to stderr, for each line. If that fails there is nowhere to say so.
pub fn say(message: impl Message) {
    let lines: String = message.text().lines().map(|line| format!("{TOOL}: {line}\n")).collect();
    progress::aside(|| _ = io::stderr().write_all(lines.as_bytes()));
}

pub fn complain(error: &anyhow::Error) {
    say(advice::explain_chain(error));
}

pub fn warn_of(warnings: Vec<String>) {
    warnings.iter().for_each(|warning| say(format_args!("warning: {warning}")));
}

pub fn stdout() -> impl Write {
    BufWriter::with_capacity(1 << 15, Results(io::stdout().lock()))
}

/// Results go to the terminal, or to a pager that takes it over, so the bar ends with the first.
struct Results<W>(W);

impl<W: Write> Write for Results<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        progress::end();
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Whether standard output is a terminal whose user has not turned colours off.
pub fn wants_colour() -> bool {
    io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty())
}

/// A host path that is safe to show.
pub fn show(path: &Path) -> String {
    v6fs::escape(path.as_os_str().as_bytes())
}
