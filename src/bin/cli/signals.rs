//! Holding back the signals that end a tool, for as long as something is half written.

use std::ffi::c_int;
use std::fs::File;
use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Once, OnceLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::{flag, low_level};

/// Whether a signal may end the process at once.
static IS_IDLE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));
/// The last signal that came, or 0.
static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
static INTERRUPT_CODE: OnceLock<u8> = OnceLock::new();
static HANDLERS: Once = Once::new();

/// The handlers are installed at the first write, so that a reader pays nothing.
pub(super) fn defer_during_writes() {
    v6fs::watch_writes(|is_writing| {
        HANDLERS.call_once(install);
        IS_IDLE.store(!is_writing, SeqCst);
        // A handler notes its signal before it looks at the flag, so none is missed.
        let signal = CAUGHT.load(SeqCst) as c_int;
        if !is_writing && signal != 0 {
            end(signal);
        }
    });
}

/// Makes SIGINT end the tool with this exit code.
pub fn exit_on_interrupt(code: u8) {
    INTERRUPT_CODE.get_or_init(|| code);
    HANDLERS.call_once(install);
}

/// For a tool that has handlers of its own, which never end it in the middle of a write.
pub fn leave_to_tool() {
    HANDLERS.call_once(|| ());
}

fn install() {
    let ignored = ignored_signals();
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT] {
        if ignored & (1 << (signal - 1)) == 0 || exit_code(signal).is_some() {
            // Without a handler, the undo file still leads back.
            let _ = handle(signal);
        }
    }
}

fn handle(signal: c_int) -> io::Result<()> {
    flag::register_usize(signal, CAUGHT.clone(), signal as usize)?;
    match exit_code(signal) {
        Some(code) => flag::register_conditional_shutdown(signal, code, IS_IDLE.clone())?,
        None => flag::register_conditional_default(signal, IS_IDLE.clone())?,
    };
    Ok(())
}

fn exit_code(signal: c_int) -> Option<c_int> {
    INTERRUPT_CODE.get().filter(|_| signal == SIGINT).map(|&code| code.into())
}

/// Whether we were started to ignore a signal.
pub fn is_ignored(signal: c_int) -> bool {
    ignored_signals() & (1 << (signal - 1)) != 0
}

/// A bit for each signal that we were started to ignore, as by nohup. Only Linux tells.
fn ignored_signals() -> u64 {
    // With room for all of it, this takes one read.
    let mut status = String::with_capacity(4096);
    let _ = File::open("/proc/self/status").and_then(|mut file| file.read_to_string(&mut status));
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0)
}

fn end(signal: c_int) {
    super::say("interrupted; the write under way was first finished or rolled back");
    match exit_code(signal) {
        Some(code) => low_level::exit(code),
        None => _ = low_level::emulate_default_handler(signal),
    }
}
