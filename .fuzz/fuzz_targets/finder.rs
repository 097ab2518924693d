//! Any bytes as a container: each filesystem that the search lists can be asked for.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| common::use_container(bytes));
