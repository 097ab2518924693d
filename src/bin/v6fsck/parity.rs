//! `--protect` and `--parity`.

use std::path::Path;

use anyhow::{Result, ensure};
use v6fs::check::Report;
use v6fs::parity::{self, Comparison};

use crate::cli::operand::STDIN;
use crate::cli::plural::counted;
use crate::cli::{self, say, show};
use crate::way_back::{WayBack, named_after};
use crate::{FAILED, Mode, PROBLEMS_REMAIN, REPAIRED, Run};

impl Run<'_> {
    /// Writes `IMAGE.parity`.
    pub fn protect(&self, percent: u32) -> Result<()> {
        ensure!(self.image != Path::new(STDIN), "--protect needs an image that has a name");
        let path = named_after(self.image, ".parity", None);
        let mut options = self.args.opening.options(self.image);
        options.sync(!self.args.writing.no_sync);
        // The old file may be the only way back from rot.
        if path.exists() && !self.args.force {
            let is_safe = Comparison::new(&options, self.image, &path)
                .is_ok_and(|it| it.is_intact() || it.looks_edited());
            ensure!(
                is_safe,
                "{0}: does not match the image, which may have rotted; --parity {0} shows how, and -f replaces it",
                show(&path)
            );
        }
        let it = parity::protect(&options, self.image, &path, percent)?;
        let in_a_row = if it.restorable_in_a_row > it.restorable {
            format!(", or {} in a row", it.restorable_in_a_row)
        } else {
            String::new()
        };
        if !cli::is_quiet() {
            say(format_args!(
                "{}: {} bytes, which restore any {} of {}{in_a_row}",
                show(&path),
                it.bytes,
                it.restorable,
                counted(it.sectors, "sector")
            ));
        }
        Ok(())
    }

    /// Holds the image against a parity file, and restores it if that is asked for.
    pub fn compare(&mut self, parity: &Path) -> Result<Report> {
        let (args, name) = (self.args, show(self.image));
        let restores = self.mode == Mode::Yes || args.output.is_some();
        let mut options = args.writing.options(&args.opening, self.image);
        if !restores || args.output.is_some() {
            options.write(false);
        }
        let comparison = Comparison::new(&options, self.image, parity)?;
        let mut report = comparison.report();
        if !comparison.is_parity_whole() {
            say(format_args!(
                "warning: {} is damaged itself; once the image is sound, --protect writes it anew",
                show(parity)
            ));
        }
        if comparison.looks_edited() {
            say(format_args!(
                "{name}: warning: it looks edited, and not rotten; restoring takes the edit back, and --protect accepts it"
            ));
        }
        if let Err(error) = comparison.require_restorable() {
            say(format_args!("{error}; nothing was changed"));
            self.code |= PROBLEMS_REMAIN | FAILED;
            return Ok(report);
        }
        match &args.output {
            Some(output) => comparison.save_as(output)?,
            None if !restores || report.is_clean() => {}
            None if args.no_undo => comparison.restore(None)?,
            None => {
                let undo_file = self.undo_file();
                comparison.restore(Some(&undo_file))?;
                self.way_back = Some(WayBack::new(
                    self.image,
                    undo_file,
                    None,
                    args.opening.undo_dir.as_deref(),
                ));
            }
        }
        for problem in &mut report.problems {
            problem.repaired = restores;
            problem.hurts_file &= !restores;
            self.code |= if restores { REPAIRED } else { PROBLEMS_REMAIN };
        }
        Ok(report)
    }
}
