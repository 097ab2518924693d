//! Any bytes as a disk of V7, 2.9BSD or 2.11BSD.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| common::use_descendant(bytes));
