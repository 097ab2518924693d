//! v6edit: change a V6 image, with one command or a script of them.

#[path = "../cli/mod.rs"]
mod cli;
mod commands;
mod editor;
mod values;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use cli::options::{Fitting, NewFiles, Opening, Undoing, Writing};
use cli::{Exits, usage};
use commands::{Command, ScriptParser};
use editor::Editor;
use v6fs::Script;

/// Change a Unix Sixth Edition image. All that is asked for happens, or nothing does
#[derive(Parser)]
#[command(
    override_usage = "v6edit [OPTIONS] <IMAGE> <COMMAND> [ARGS]...\n       v6edit [OPTIONS] <IMAGE> -f <SCRIPT>",
    disable_help_subcommand = true
)]
struct Args {
    /// The image to change
    image: PathBuf,
    /// Run the commands in this file, one a line, or - for stdin
    #[arg(short, long = "file", value_name = "SCRIPT")]
    file: Option<PathBuf>,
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

fn main() -> ExitCode {
    cli::main(Exits::USUAL, |args, _| run(&args).map(|()| 0))
}

fn run(args: &Args) -> Result<()> {
    match (&args.command, &args.file) {
        (Some(Command::Undo { file }), None) => undo(file, args),
        (Some(command), None) => edit(args, |editor| editor.run(command)),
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
        let command = parser.parse(words).with_context(|| place.clone())?;
        Ok((place, command))
    });
    let first: Vec<_> = commands.by_ref().take(2).collect();
    if let [Ok((place, Command::Undo { file }))] = &first[..] {
        return undo(file, args).with_context(|| place.clone());
    }
    edit(args, |editor| {
        first.into_iter().chain(commands).try_for_each(|line| {
            let (place, command) = line?;
            editor.run(&command).context(place)
        })
    })
}

fn edit(args: &Args, work: impl FnOnce(&mut Editor<'_>) -> Result<()>) -> Result<()> {
    let settings = args.new_files.settings(&args.writing)?;
    let mut fs = args.writing.options(&args.opening, &args.image).open(&args.image)?;
    *fs.settings_mut() = settings;
    work(&mut Editor {
        fs: &mut fs,
        image: &args.image,
        new_files: &args.new_files,
        fitting: &args.fitting,
    })?;
    Ok(args.undoing.commit(&mut fs)?)
}

fn undo(file: &Path, args: &Args) -> Result<()> {
    let options = args.writing.options(&args.opening, &args.image);
    Ok(options.undo(&args.image, file, args.undoing.undo_file.as_deref())?)
}
