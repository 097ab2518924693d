//! A progress bar, which shows only on a terminal, and only once the work has taken a while.
//!
//! A thread draws it, so it appears even while the tool waits for a pipe or a lock. It counts bytes
//! where a step tells of them, and otherwise only shows that time passes.

use std::io::{self, IsTerminal, Read};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

const PATIENCE: Duration = Duration::from_millis(500);
const FRAME: Duration = Duration::from_millis(100);

/// The bytes of the present step: those done, and those in all or else 0.
static DONE: AtomicU64 = AtomicU64::new(0);
static TOTAL: AtomicU64 = AtomicU64::new(0);
/// Absent once nothing more is to be drawn.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn bar() -> MutexGuard<'static, Option<ProgressBar>> {
    BAR.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts the clock.
pub(super) fn begin() {
    if super::is_quiet() || !io::stderr().is_terminal() {
        return;
    }
    *bar() = Some(ProgressBar::hidden());
    // Without a thread there is just no bar.
    let _ = std::thread::Builder::new().spawn(|| {
        std::thread::sleep(PATIENCE);
        while bar().as_ref().map(draw).is_some() {
            std::thread::sleep(FRAME);
        }
    });
}

/// Clears the bar for good, as the terminal is wanted for something else.
pub fn end() {
    if let Some(bar) = bar().take() {
        bar.finish_and_clear();
    }
}

/// Runs `print` with the bar out of its way.
pub(super) fn aside(print: impl FnOnce()) {
    match &*bar() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

/// Starts a step of this many bytes, or of an unknown number for 0.
pub fn step(total: u64) {
    DONE.store(0, Relaxed);
    TOTAL.store(total, Relaxed);
}

pub fn advance(bytes: u64) {
    DONE.fetch_add(bytes, Relaxed);
}

fn draw(bar: &ProgressBar) {
    let (done, total) = (DONE.load(Relaxed), TOTAL.load(Relaxed));
    let template = match (done, total) {
        (_, 1..) => "{wide_bar} {bytes}/{total_bytes} {elapsed}",
        (1.., 0) => "{spinner} {bytes} {elapsed}",
        (0, 0) => "{spinner} {elapsed}",
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    bar.set_length(total);
    bar.set_position(done);
    if bar.is_hidden() {
        bar.set_draw_target(indicatif::ProgressDrawTarget::stderr());
    }
    bar.tick();
}

/// A reader or writer whose bytes count as progress.
pub struct Counted<T>(pub T);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).inspect(|&len| advance(len as u64))
    }
}

impl<W: io::Write> io::Write for Counted<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&len| advance(len as u64))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
