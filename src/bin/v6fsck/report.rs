//! A check's outcome, in words or as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use serde_json::{Value, json};
use v6fs::check::{Code, Problem, Report, Warning};
use v6fs::escape;

use crate::cli::plural::counted;
use crate::cli::{self, json, show};
use crate::way_back::WayBack;
use crate::{Mode, Run};

/// More problems of one code than this are folded.
const PROBLEMS_SHOWN: usize = 5;
const HURT_FILES_SHOWN: usize = 200;

/// How to show a problem that has not been repaired.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unrepaired {
    Alone,
    /// With what a repair will do.
    WithPlan,
    /// On a disk that is never repaired.
    Lasting,
}

pub fn write(run: &Run<'_>, outcome: &anyhow::Result<Report>) -> io::Result<()> {
    let mut out = cli::stdout();
    let args = run.args;
    let name = show(run.image);
    let way_back = run.way_back.as_ref();
    match outcome {
        Ok(report) if args.json => json::write_line(&mut out, &as_json(&name, report, way_back))?,
        Ok(report) => {
            write_words(&mut out, &name, report, run)?;
            if let Some(WayBack { command, .. }) = way_back {
                writeln!(out, "{name}: to go back: {command}")?;
            }
        }
        Err(error) if args.json => {
            let error = cli::advice::explain_chain(error);
            let object = json!({"image": name, "problems": [], "counts": null, "error": error});
            json::write_line(&mut out, &object)?;
        }
        Err(_) => {}
    }
    out.flush()
}

fn as_json(
    image: &str,
    Report { problems, counts, warnings, .. }: &Report,
    way_back: Option<&WayBack>,
) -> Value {
    let problem = |problem: &Problem| {
        let mut object = json!({"code": problem.code.name(), "message": problem.message, "repaired": problem.repaired});
        json::add(&mut object, "confidence", problem.confidence.map(|it| it.to_string()));
        object["safe"] = problem.is_safe.into();
        object["hurts_file"] = problem.hurts_file.into();
        json::add(&mut object, "inode", problem.file.map(|it| it.get()));
        json::add(&mut object, "block", problem.block.map(|it| it.get()));
        json::add(&mut object, "path", problem.path.as_ref().map(escape));
        json::add(&mut object, "count", (problem.count > 1).then_some(problem.count));
        json::add(&mut object, "remedy", problem.remedy.as_deref());
        object
    };
    let mut object = json!({
        "image": image,
        "problems": problems.iter().map(problem).collect::<Value>(),
        "counts": {
            "files": counts.files,
            "directories": counts.directories,
            "devices": counts.devices,
            "used_blocks": counts.used_blocks,
            "free_blocks": counts.free_blocks,
        },
    });
    let warning = |it: &Warning| json!({"message": it.message, "inode": it.file.get(), "path": it.path.as_ref().map(escape)});
    let warnings: Vec<_> = warnings.iter().map(warning).collect();
    json::add(&mut object, "warnings", (!warnings.is_empty()).then_some(warnings));
    json::add(&mut object, "undo_file", way_back.map(|it| show(&it.undo_file)));
    json::add(&mut object, "undo_command", way_back.map(|it| it.command.as_str()));
    object
}

fn total(problems: &[&Problem]) -> usize {
    problems.iter().map(|problem| problem.count).sum()
}

fn subject(problem: &Problem) -> Option<String> {
    match (&problem.path, problem.file) {
        (Some(path), Some(inode)) => Some(format!("{} (inode {inode})", escape(path))),
        (Some(path), None) => Some(escape(path)),
        (None, inode) => inode.map(|inode| format!("inode {inode}")),
    }
}

pub fn write_problems(
    out: &mut impl Write,
    prefix: &str,
    problems: &[Problem],
    verbose: bool,
    unrepaired: Unrepaired,
) -> io::Result<()> {
    let mut by_code = BTreeMap::<_, Vec<_>>::new();
    problems.iter().for_each(|problem| by_code.entry(problem.code).or_default().push(problem));
    for (code, alike) in by_code {
        let shown =
            if verbose || alike.len() <= PROBLEMS_SHOWN { alike.len() } else { PROBLEMS_SHOWN - 2 };
        for problem in &alike[..shown] {
            let subject = subject(problem).map_or(String::new(), |subject| subject + ": ");
            let fate = match &problem.remedy {
                Some(remedy) if problem.repaired => format!("; {remedy}"),
                Some(_) if unrepaired == Unrepaired::WithPlan => {
                    format!("; will {}", problem.plan().unwrap_or_default())
                }
                Some(_) => String::new(),
                None if unrepaired == Unrepaired::Lasting => String::new(),
                None => "; no room to mend it".into(),
            };
            let sureness = problem.confidence.map_or(String::new(), |it| format!(" ({it})"));
            writeln!(out, "{prefix}{subject}{}{fate}{sureness} [{code}]", problem.message)?;
        }
        if shown < alike.len() {
            writeln!(
                out,
                "{prefix}and {} more like these, {} in all; -v lists them [{code}]",
                total(&alike[shown..]),
                total(&alike)
            )?;
        }
    }
    Ok(())
}

fn write_words(
    out: &mut impl Write,
    image: &str,
    report: &Report,
    run: &Run<'_>,
) -> io::Result<()> {
    let verbose = run.args.verbose;
    let unrepaired = if run.is_only_checked || run.args.parity.is_some() {
        Unrepaired::Lasting
    } else {
        Unrepaired::Alone
    };
    let Report { problems, counts, .. } = report;
    // Against a parity file, the files come first, and the sectors are folded apart from them.
    let files = if run.args.parity.is_some() {
        problems.partition_point(|it| it.file.is_some())
    } else {
        0
    };
    for part in [&problems[..files], &problems[files..]] {
        write_problems(out, &format!("{image}: "), part, verbose, unrepaired)?;
    }

    let hurt: BTreeSet<_> =
        problems.iter().filter(|it| it.hurts_file).filter_map(subject).collect();
    let shown = if verbose { hurt.len() } else { HURT_FILES_SHOWN };
    if !hurt.is_empty() {
        writeln!(out, "{image}: {} may have lost data:", counted(hurt.len(), "file"))?;
        hurt.iter().take(shown).try_for_each(|file| writeln!(out, "    {file}"))?;
    }
    if hurt.len() > shown {
        writeln!(out, "    and {} more; -v lists them", hurt.len() - shown)?;
    }
    if cli::is_quiet() {
        return Ok(());
    }

    let (repaired, left): (Vec<_>, Vec<_>) = problems.iter().partition(|problem| problem.repaired);
    let advice = if run.is_only_checked {
        "this image is never repaired; v6cp -r copies out what can be read"
    } else if run.args.parity.is_some() && left.iter().any(|problem| problem.remedy.is_none()) {
        "the parity cannot restore them"
    } else if run.args.parity.is_some() {
        "v6fsck -y --parity restores"
    } else if left.iter().any(|problem| problem.remedy.is_none()) {
        "there is no room to mend all; see v6fsck(8)"
    } else if left.iter().any(|problem| problem.code == Code::LostSuperblock) {
        "v6fsck -y --rebuild-superblock repairs"
    } else if left.iter().all(|problem| problem.is_safe) {
        "v6fsck -p repairs"
    } else if run.mode == Mode::Preen {
        "nothing was changed, as a repair could lose data; v6fsck -y repairs"
    } else {
        "v6fsck -y repairs"
    };
    let verdict = match (total(&repaired), total(&left)) {
        (0, 0) => "clean".into(),
        (repaired, 0) => format!("{} repaired", counted(repaired, "problem")),
        (0, left) => format!("{} ({advice})", counted(left, "problem")),
        (repaired, left) => {
            format!("{} repaired, {left} left ({advice})", counted(repaired, "problem"))
        }
    };
    writeln!(
        out,
        "{image}: {verdict}; {}, {}, {}; {} used, {} free",
        counted(counts.files, "file"),
        counted(counts.directories, "directory"),
        counted(counts.devices, "device"),
        counted(counts.used_blocks, "block"),
        counts.free_blocks
    )
}
