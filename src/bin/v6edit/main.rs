//! v6edit: change an image, with one command or a script of them.

#[path = "../cli/mod.rs"]
mod cli;
mod commands;
mod hints;
mod runner;
mod values;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use cli::operand::InImage;
use cli::options::{Fitting, NewFiles, Opening, Undoing, Writing};
use cli::{Exits, usage};
use commands::{Command, ScriptParser};
use runner::Runner;
use v6fs::Script;

/// Change an image of V6, V7, 2.9BSD or 2.11BSD. All that is asked for happens, or nothing does
#[derive(Parser)]
#[command(
    override_usage = "v6edit [OPTIONS] <IMAGE> <COMMAND> [ARGS]...\n       \
                      v6edit [OPTIONS] <IMAGE> -f <SCRIPT>",
    disable_help_subcommand = true
)]
struct Args {
    /// The image to change
    image: PathBuf,
    /// Run the commands in this file, one a line, or - for stdin
    #[arg(short, long = "file", value_name = "SCRIPT")]
    file: Option<PathBuf>,
    /// Say what was done to each file
    #[arg(short, long, global = true)]
    verbose: bool,
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    undoing: Undoing,
    #[command(flatten)]
    new_files: NewFiles,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    opening: Opening,
}

/// A command to run.
struct Step {
    /// Where it stands, if that is in a script.
    place: Option<String>,
    command: Command,
    is_verbose: bool,
}

fn main() -> ExitCode {
    cli::main_with_hint(Exits::USUAL, hints::right_command, |args, _| run(args).map(|()| 0))
}

fn run(mut args: Args) -> Result<()> {
    if let Some(inside) = InImage::parse(args.image.as_os_str()).filter(|it| it.image.is_file()) {
        let image = cli::show(&inside.image);
        return Err(usage(format!(
            "the image comes alone, and paths after the command: v6edit {image} COMMAND PATH"
        )));
    }
    let command = args.command.take();
    let args = &args;
    match (command, &args.file) {
        (Some(Command::Undo { file }), None) => undo(&file, args),
        (Some(command), None) => edit(args, [Ok(Step { place: None, command, is_verbose: false })]),
        (None, Some(path)) => run_script(path, args),
        _ => Err(usage("give either a command or -f SCRIPT")),
    }
}

fn run_script(path: &Path, args: &Args) -> Result<()> {
    // Read before the image is locked, since a pipe may be fed from that very image.
    let (name, reader) = cli::files::input(path)?;
    let (script, mut parser) = (Script::read(&name, reader)?, ScriptParser::new());
    let mut commands = script.commands().map(|line| -> Result<_> {
        let (place, words) = line?;
        let (command, is_verbose) = parser.parse(words).with_context(|| place.clone())?;
        Ok(Step { place: Some(place), command, is_verbose })
    });
    let first: Vec<_> = commands.by_ref().take(2).collect();
    if let [Ok(Step { place, command: Command::Undo { file }, .. })] = &first[..] {
        return placed(undo(file, args), place.clone());
    }
    edit(args, first.into_iter().chain(commands))
}

fn edit(args: &Args, steps: impl IntoIterator<Item = Result<Step>>) -> Result<()> {
    args.writing.clock()?;
    let mut fs = args.writing.options(&args.opening, &args.image).edit(&args.image)?;
    let mut runner = Runner::new(&mut fs, args);
    let mut lines = Vec::new();
    for step in steps {
        let Step { place, command, is_verbose } = step?;
        let done = placed(runner.run(command), place)?;
        if is_verbose || args.verbose {
            lines.extend(done);
        }
    }
    args.undoing.commit(&mut fs)?;
    drop(fs);
    // The change is made, whether or not anyone listens.
    let mut out = cli::stdout();
    let _ = lines.iter().try_for_each(|line| writeln!(out, "{line}"));
    Ok(())
}

fn placed<T>(outcome: Result<T>, place: Option<String>) -> Result<T> {
    match place {
        Some(place) => outcome.context(place),
        None => outcome,
    }
}

fn undo(file: &Path, args: &Args) -> Result<()> {
    let options = args.writing.options(&args.opening, &args.image);
    Ok(options.undo(&args.image, file, args.undoing.undo_file.as_deref())?)
}
