//! `-p` mends what a forgotten sync leaves, and tells that from a pointer that has gone wrong.

use fastrand::Rng;

use super::listing::list_of;
use super::restoring::with_texts;
use crate::simh::{MOUNT, assert_v6_agrees, v6};
use crate::support::faults::contents;
use crate::support::raw::{ADDR, Raw, block_at, inode_at};
use crate::support::{Sandbox, cases};

/// Makes a change, and then puts back the superblock from before it, as a crash would.
fn crash_after(sandbox: &Sandbox, script: &str) -> Raw {
    let before = sandbox.read("a.dsk");
    sandbox.ok(script);
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.put(512, &before[block_at(1)]);
    raw
}

#[test]
fn a_crash_is_mended_and_the_files_that_were_being_written_are_listed() {
    let (sandbox, sound) = with_texts("");
    let raw = crash_after(&sandbox, "seq 900 | v6cp - a.dsk:/new; v6edit a.dsk rm /d0/f009");
    sandbox.write("a.dsk", &raw.0);
    assert_eq!(list_of(&sandbox, 1, "v6fsck -p a.dsk"), ["/new"]);
    sandbox.assert_clean("a.dsk");
    // What the removed file held is still there, for whoever wants it back.
    let mended = Raw(sandbox.read("a.dsk"));
    for block in sound.blocks(sound.inode_of("/d0/f009")).all() {
        assert_eq!(mended.0[block_at(block)], raw.0[block_at(block)]);
    }
}

#[test]
fn a_pointer_that_lands_on_top_of_the_free_list_is_still_restored() {
    let (sandbox, mut raw) = with_texts("");
    let top = raw.chain().unwrap().1[0];
    raw.set_word(inode_at(raw.inode_of("/d0/f003")) + ADDR + 2, top);
    sandbox.write("a.dsk", raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["restored-pointer"]);
    sandbox.exits(1, "v6fsck -y a.dsk");
    sandbox.ok("v6diff a.dsk t");
}

#[test]
fn a_name_past_a_stale_size_is_found_before_an_old_one_is_revived() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/{a,b}; echo old > t/a/gone; echo x > t/a/kept; echo y > t/b/y; mkv6fs a.dsk --from t
                v6edit a.dsk mv /a/gone /gone; v6edit a.dsk ln /gone /b/new; v6edit a.dsk rm /gone");
    let mut raw = Raw(sandbox.read("a.dsk"));
    // The inode is a power of two, so the 0 of a removed entry is one bit from it.
    let (old, inode) = (raw.entry_of("/b/new"), 8);
    let stored = raw.0[inode_at(old.inode)..][..32].to_vec();
    raw.put(inode_at(inode), &stored);
    raw.put(inode_at(old.inode), &[0; 32]);
    raw.set_word(old.at, inode);
    let (directory, before) = (raw.inode_of("/b"), contents(&raw));
    raw.set_size(directory, raw.size(directory) - 16);
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6fsck -p a.dsk").says(&["directory-size"]);
    assert!(contents(&Raw(sandbox.read("a.dsk"))) == before);
}

const OF_A_PLAIN_CRASH: [&str; 11] = [
    "bad-free-count",
    "bad-free-block",
    "free-chain-loop",
    "free-twice",
    "used-and-free",
    "missing-blocks",
    "link-count",
    "directory-size",
    "orphan",
    "dangling-entry",
    "suspect-file",
];

/// Some everyday commands, with a sync among them.
fn session(rng: &mut Rng) -> Vec<String> {
    let mut commands = Vec::new();
    for _ in 0..rng.usize(5..12) {
        let [one, other] = [(); 2].map(|()| rng.char('a'..='e'));
        let source = rng.choice(["/lib/c2", "/bin/as", "/etc/passwd", "/bin/cat"]).unwrap();
        commands.push(match rng.u8(..10) {
            0..3 => format!("cp {source} {one}"),
            3..6 => format!("rm -f {one}"),
            6 => format!("ls -l /bin >{one}"),
            7 => format!("ln {one} {one}{other}"),
            8 => format!("echo more >>{one}"),
            _ => "sync".into(),
        });
    }
    commands
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn real_crashes_are_mended_by_preening() {
    let (mut plain, mut refused) = (0, Vec::new());
    let known = ["cp /lib/c2 a", "sync", "cp /bin/as b", "rm a", "ls -l /bin >c", "ls -l /usr/bin"];
    for seed in 0.. {
        if plain == cases(32) {
            break;
        }
        let sandbox = Sandbox::new();
        sandbox.ok("mkdir t; for n in a b c; do seq 3000 > t/$n; done; mkv6fs a.dsk 1000 --from t");
        let session = match seed {
            0 => known.map(String::from).into(),
            _ => session(&mut Rng::with_seed(seed)),
        };
        let commands = [MOUNT, "chdir /mnt"].into_iter().chain(session.iter().map(String::as_str));
        v6(&sandbox, "--cut 0 a.dsk", &commands.collect::<Vec<_>>());

        // What is a plain crash is judged by the usual codes, whatever has been made of them.
        let report: serde_json::Value =
            serde_json::from_str(&sandbox.run("v6fsck -n --json a.dsk").out).unwrap();
        let problems = report["problems"].as_array().unwrap();
        let codes = problems.iter().map(|it| it["code"].as_str().unwrap());
        let mut codes =
            codes.filter(|code| !code.starts_with("restored-") && *code != "lost-blocks");
        if problems.is_empty() || !codes.all(|code| OF_A_PLAIN_CRASH.contains(&code)) {
            assert!(seed > 0 && seed < 5 * cases(32), "{report}");
            continue;
        }
        plain += 1;
        let crashed = Raw(sandbox.read("a.dsk"));
        let ran = sandbox.run("v6fsck -p a.dsk");
        if ran.code != 1 {
            refused.push(format!("{session:?}\n{}", ran.out));
            assert!(seed > 0, "{}", ran.out);
            continue;
        }
        assert_v6_agrees(&sandbox, "a.dsk");
        let mended = Raw(sandbox.read("a.dsk"));
        for file in crashed.allocated().filter(|&it| !crashed.is_directory(it)) {
            assert!(mended.content(file) == crashed.content(file), "{session:?}");
        }
    }
    println!("{} of {plain} were refused\n{}", refused.len(), refused.join("\n"));
    assert!(10 * refused.len() as u64 <= plain);
}
