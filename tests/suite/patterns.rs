//! Patterns for `--exclude`, with brackets, classes, escapes, stars and blanks.

use std::collections::BTreeSet;

use v6fs::tree::Excludes;

use crate::support::{Sandbox, cases};

#[test]
fn brackets_and_stars_match_as_in_rsync() {
    for (pattern, covered, others) in [
        ("[[:print:]]", &["a", " ", "d/]"][..], &["ab", "\t", "p]"][..]),
        (r"[a\]]", &["a", "]"], &["a]", r"\"]),
        (r"[a\-c]", &["a", "-", "c"], &["b"]),
        (r"[\!a]", &["!", "a"], &["b"]),
        ("[[:digit:]-a]", &["1", "-", "a"], &["A"]),
        ("***/*", &["a", "d/a"], &[]),
        ("notes ", &["notes "], &["notes"]),
    ] {
        let mut excludes = Excludes::default();
        excludes.add(pattern).unwrap();
        let covers = |path: &&str| excludes.covers(path.as_bytes(), false);
        assert!(covered.iter().all(covers) && !others.iter().any(covers), "{pattern}");
    }
}

#[test]
fn a_pattern_that_may_be_a_slip_is_refused_before_anything_is_deleted() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir s; mkv6fs d.dsk; v6edit d.dsk touch '/notes ' '/ draft'");
    let sync = "v6cp -r --delete --exclude-from list s/. d.dsk:/";
    for (line, why) in [
        ("notes ", "blank"),
        (" draft", "blank"),
        ("*.o\t", "blank"),
        ("[[:word:]]", "class"),
        (r"*\", "backslash"),
    ] {
        sandbox.write("list", format!("# spared\n{line}\n"));
        sandbox.refuses(1, "d.dsk", sync, &["list:2", why]);
    }
    sandbox.write("list", "notes[ ]\n  # a comment [\n \n[ ]draft\n");
    assert_eq!(sandbox.ok(&format!("{sync} -v -c")), "");
}

const NAMES: [&str; 22] = [
    "a", "b", "c", "B", "7", "-", "]", "[", "!", "^", ":", r"\", " ", "\t", "*", "é", "ab", "a ",
    " a", "a]", r"\a", "a b",
];
const OUTSIDE: [&str; 18] = [
    "a", "b", "*", "*", "?", "**", "***", "/", "/", " ", r"\", r"\a", r"\*", r"\[", "]", "[", "-",
    "é",
];
const INSIDE: [&str; 17] = [
    "a", "c", "-", "-", "a-c", " -7", "]", "[", r"\]", r"\-", r"\\", "!", "^", " ", "/", "[:", "é",
];
const CLASSES: [&str; 13] = [
    "alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space",
    "upper", "xdigit", "word",
];

fn random_pattern(rng: &mut fastrand::Rng) -> String {
    let pick = |rng: &mut fastrand::Rng, from: &[&str]| from[rng.usize(..from.len())].to_owned();
    let mut pattern = pick(rng, &["", "", "", "", "/", "+ ", "- "]);
    for _ in 0..[1, 1, 2, 2, 3, 4][rng.usize(..6)] {
        if rng.u8(..3) > 0 {
            pattern += &pick(rng, &OUTSIDE);
            continue;
        }
        pattern += &pick(rng, &["[", "[", "[", "[!", "[^"]);
        for _ in 0..rng.usize(1..=3) {
            pattern += &match rng.u8(..4) {
                0 => format!("[:{}:]", pick(rng, &CLASSES)),
                _ => pick(rng, &INSIDE),
            };
        }
        pattern += "]";
    }
    pattern + &pick(rng, &["", "", "", "", "", "/", "/***"])
}

/// Each case asks both programs what they would delete from a folder, given an empty source.
#[test]
#[ignore = "needs rsync"]
fn random_patterns_spare_what_they_spare_in_rsync() {
    let sandbox = Sandbox::new();
    for name in NAMES {
        for directory in ["", "aa/", "aa/b /"] {
            sandbox.write(&format!("out/{directory}{name}"), "");
        }
        sandbox.write(&format!("out/d/{name}/a"), "");
    }
    sandbox.ok("mkdir empty; mkv6fs empty.dsk");
    let deleted = |listing: &str, start: &str, tab: &str| -> BTreeSet<String> {
        let paths = listing.lines().filter_map(|line| line.strip_prefix(start));
        paths.map(|path| path.trim_end_matches('/').replace(tab, "\t")).collect()
    };
    let (mut compared, mut outcomes) = (0, BTreeSet::new());
    for seed in 0..cases(300) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let patterns: Vec<_> = (0..rng.usize(1..=2)).map(|_| random_pattern(&mut rng)).collect();
        sandbox.write("list", patterns.join("\n"));
        let quoted = |it: &String| format!("--exclude='{it}' ");
        let flags = match rng.bool() {
            true => patterns.iter().map(quoted).collect(),
            false => String::from("--exclude-from=list"),
        };
        let ours = sandbox.run(&format!("v6cp -rc --dry-run --delete {flags} empty.dsk:/. out"));
        if ours.code != 0 {
            ours.says(&["the pattern '"]);
            continue;
        }
        let theirs = sandbox.ok(&format!("rsync -rnv8 --delete {flags} empty/. out"));
        // Its dry run also lists directories that it has just said it cannot delete.
        let kept = deleted(&theirs, "cannot delete non-empty directory: ", "\\#011");
        let theirs = &deleted(&theirs, "deleting ", "\\#011") - &kept;
        let ours = deleted(&ours.out.replace(r"\134", r"\"), "deleting out/", &v6fs::escape("\t"));
        let differences: Vec<_> = ours.symmetric_difference(&theirs).collect();
        assert!(differences.is_empty(), "seed {seed}, {patterns:?}: {differences:?}");
        compared += 1;
        outcomes.insert(theirs);
    }
    assert!(compared > cases(300) / 2 && outcomes.len() > 30, "{compared}, {}", outcomes.len());
}
