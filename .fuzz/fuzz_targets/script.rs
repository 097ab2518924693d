//! A v6edit script, parsed as v6edit parses it.
#![no_main]

#[allow(unused_imports, reason = "nothing is carried out")]
#[path = "../../src/bin/cli/mod.rs"]
mod cli;
#[allow(dead_code, reason = "nothing is carried out")]
#[path = "../../src/bin/v6edit/commands.rs"]
mod commands;
#[allow(dead_code, reason = "nothing is carried out")]
#[path = "../../src/bin/v6edit/values.rs"]
mod values;

use commands::{Command, ScriptParser};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(script) = v6fs::Script::read("in", bytes) else { return };
    let mut parser = ScriptParser::new();
    for (_, words) in script.commands().flatten() {
        match parser.parse(words).map(|(command, _)| command) {
            Ok(Command::Truncate { size, .. }) => drop(size.apply(5000)),
            Ok(Command::Chmod { mode, .. }) => drop(mode.apply(0o644, false)),
            _ => {}
        }
    }
});
