//! A progress bar, which shows only on a terminal, and only once the work has taken a while.

use std::io::IsTerminal;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const PATIENCE: Duration = Duration::from_millis(300);

pub struct Progress {
    total: u64,
    done: AtomicU64,
    /// Absent if the bar is never to show.
    started: Option<Instant>,
    bar: OnceLock<ProgressBar>,
}

impl Progress {
    pub fn new(total_bytes: u64) -> Self {
        let started = (!super::is_quiet() && std::io::stderr().is_terminal()).then(Instant::now);
        Self { total: total_bytes, done: 0.into(), started, bar: OnceLock::new() }
    }

    pub fn advance(&self, bytes: u64) {
        let done = bytes + self.done.fetch_add(bytes, Ordering::Relaxed);
        if self.started.is_some_and(|started| started.elapsed() > PATIENCE) {
            self.bar.get_or_init(|| self.new_bar()).set_position(done);
        }
    }

    fn new_bar(&self) -> ProgressBar {
        let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        ProgressBar::new(self.total).with_style(style).with_finish(ProgressFinish::AndClear)
    }
}
