//! v6fsck as a program: modes, exit codes, questions and reports.

use std::io::Write;
use std::process::Stdio;

use super::damage::{DAMAGES, Sound, Victim};
use crate::support::raw::{ISIZE, LINKS, Raw, block_at, inode_at};
use crate::support::{Sandbox, noise};

fn with_damage(sound: &Sound, names: &[&str]) -> Sandbox {
    let (sandbox, mut victim) = (Sandbox::new(), Victim::new(sound, 1));
    names.iter().for_each(|name| DAMAGES.iter().find(|it| it.0 == *name).unwrap().2(&mut victim));
    sandbox.write("a.dsk", &victim.raw.0);
    sandbox.write("clean.dsk", &sound.raw.0);
    sandbox
}

fn damaged(names: &[&str]) -> Sandbox {
    with_damage(&Sound::new(0, 1500, None), names)
}

#[test]
fn exit_codes_are_those_of_fsck() {
    let sandbox = damaged(&["wrong_link_count"]);
    for (code, arguments) in [
        (0, "clean.dsk"),
        (4, "a.dsk"),
        (4, "-nf a.dsk clean.dsk"),
        (8, "gone.dsk"),
        (12, "gone.dsk a.dsk"),
        (0, "--help"),
        (16, ""),
        (16, "-x a.dsk"),
        (16, "-ny a.dsk"),
        (16, "--blocks 9 a.dsk"),
        (16, "-y -o x a.dsk clean.dsk"),
    ] {
        sandbox.refuses(code, "a.dsk", &format!("v6fsck {arguments}"), &[]);
    }
    sandbox.exits(4, "v6fsck a.dsk | true");
    sandbox.exits(1, "v6fsck -a -f a.dsk clean.dsk").says(&["1 problem repaired"]);
    sandbox.assert_clean("a.dsk");
}

#[test]
fn preening_leaves_alone_what_could_lose_data() {
    let sandbox = damaged(&["wrong_link_count", "direct_pointer_out_of_range"]);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["v6fsck -y", "1 file may have lost data"]);
    sandbox.refuses(1, "a.dsk", "v6fsck -y -o copy.dsk a.dsk", &["pointed it there"]);
    sandbox.assert_clean("copy.dsk");
    sandbox.refuses(8, "copy.dsk", "v6fsck -y -o copy.dsk a.dsk", &["exists"]);
}

#[test]
fn json_is_a_line_an_image_and_names_inode_block_and_path() {
    let sandbox = damaged(&["used_block_on_the_chain"]);
    let lines = sandbox.exits(12, "v6fsck --json a.dsk clean.dsk gone.dsk").out;
    let reports: Vec<serde_json::Value> =
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(
        reports.iter().map(|it| &it["image"]).collect::<Vec<_>>(),
        ["a.dsk", "clean.dsk", "gone.dsk"]
    );
    let (problem, raw) = (&reports[0]["problems"][0], Raw(sandbox.read("clean.dsk")));
    let inode = raw.inode_of(problem["path"].as_str().unwrap());
    assert!(problem["code"] == "used-and-free" && problem["repaired"] == false, "{problem}");
    assert!(
        problem["inode"] == inode && problem["block"] == raw.blocks(inode).data[&0],
        "{problem}"
    );
}

#[test]
fn thousands_of_like_problems_are_folded() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk -N 12100; seq -f 'touch %g' 12000 | v6edit a.dsk -f -");
    let mut raw = Raw(sandbox.read("a.dsk"));
    (2..12_002).for_each(|inode| raw.put(inode_at(inode) + LINKS, &[3]));
    sandbox.write("a.dsk", raw.0);
    assert_eq!(
        sandbox.exits(4, "v6fsck -v a.dsk").says(&["2000 more"]).out.lines().count(),
        10_002
    );
    assert!(sandbox.exits(1, "v6fsck -p a.dsk").says(&["12000 in all"]).out.lines().count() <= 6);
    sandbox.assert_clean("a.dsk");
}

#[test]
fn a_garbage_first_block_costs_a_directory_only_its_childrens_names() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir -p t/d/sub; echo one > t/d/one; echo two > t/d/sub/two; mkv6fs a.dsk --from t");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.put(block_at(raw.blocks(2).data[&0]).start, &noise(1, 512));
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6fsck -y a.dsk").says(&["garbage", "'.' is missing", "'..' is missing"]);
    sandbox.assert_clean("a.dsk");
    assert_eq!(
        sandbox.ok("v6cp 'a.dsk:/lost+found/#3' 'a.dsk:/lost+found/#4/two' -; v6ls a.dsk:/d"),
        "one\ntwo\n"
    );
}

#[test]
fn lost_and_found_respects_the_link_limit_and_a_file_of_its_name() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; echo mine | v6cp - a.dsk:/lost+found; v6edit a.dsk mkdir -p {1..125} {1..3}/{1..100}");
    let mut raw = Raw(sandbox.read("a.dsk"));
    for parent in ["/1", "/2", "/3"].map(|path| raw.inode_of(path)) {
        raw.entries(parent)
            .iter()
            .filter(|it| !it.is_dots())
            .for_each(|entry| raw.set_word(entry.at, 0));
    }
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6fsck -p a.dsk");
    sandbox.assert_clean("a.dsk");
    assert_eq!(sandbox.ok("v6cp a.dsk:/lost+found/lost+found -"), "mine\n");
    assert_eq!(sandbox.json(0, "v6fsck --json a.dsk")["counts"]["directories"], 1 + 425 + 3);
}

#[test]
fn without_room_nothing_is_thrown_away_and_a_larger_size_makes_room() {
    let full = Sound::new(0, 1500, Some(0));
    for damage in ["inode_copied_over_another", "file_without_a_name"] {
        let sandbox = with_damage(&full, &[damage]);
        sandbox.refuses(4, "a.dsk", "v6fsck -y a.dsk", &["no room"]);
        sandbox.exits(1, "v6fsck -y --rebuild-superblock --blocks 2500 a.dsk");
        sandbox.assert_clean("a.dsk");
    }
}

#[test]
fn a_lost_superblock_is_rebuilt_only_on_request() {
    let sandbox = damaged(&["superblock_of_noise"]);
    sandbox.refuses(8, "a.dsk", "v6fsck -y a.dsk", &["--rebuild-superblock"]);
    sandbox.refuses(
        4,
        "a.dsk",
        "v6fsck -n --rebuild-superblock a.dsk",
        &["chose 1500 blocks and 256 inodes"],
    );
    sandbox.refuses(
        8,
        "a.dsk",
        "v6fsck -y --rebuild-superblock --inodes 16 a.dsk",
        &["do not fit"],
    );
    sandbox.exits(1, "v6fsck -y --rebuild-superblock --blocks 1400 --inodes 240 a.dsk");
    sandbox.ok("v6diff a.dsk clean.dsk");
    assert_eq!(Raw(sandbox.read("a.dsk")).0[ISIZE..][..4], [15, 0, 0x78, 5]);
    sandbox.refuses(0, "clean.dsk", "v6fsck -y --rebuild-superblock clean.dsk", &["clean"]);
}

#[test]
fn times_rise_from_the_newest_entry() {
    let sandbox = Sandbox::new();
    sandbox.ok("export SOURCE_DATE_EPOCH=0; mkv6fs a.dsk; v6edit a.dsk mkdir -p /a/b /empty; v6edit a.dsk touch -t 70 /a/b/f
                v6edit a.dsk touch -t 50 /a/g; v6fsck -y a.dsk");
    sandbox.exits(1, "v6fsck -p --times a.dsk");
    let list = sandbox.json(0, "v6ls --json -d a.dsk a.dsk:/a a.dsk:/empty");
    assert_eq!([&list[0]["mtime"], &list[1]["mtime"], &list[2]["mtime"]], [70, 70, 0]);
}

#[test]
#[ignore = "needs script(1)"]
fn on_a_terminal_it_asks() {
    for (answers, code) in
        [("y\ny\n", 1), ("what\na\n", 1), ("n\n", 4), ("y\nn\n", 5), ("y\nq\n", 36)]
    {
        let sandbox = damaged(&["chain_cut_short", "wrong_link_count"]);
        let before = sandbox.read("a.dsk");
        let mut command = sandbox.command("script -qec 'v6fsck a.dsk' /dev/null");
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut keyboard = child.stdin.take().unwrap();
        keyboard.write_all(answers.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(
            output.status.code(),
            Some(code),
            "{answers:?}: {}",
            String::from_utf8_lossy(&output.stdout)
        );
        assert!(String::from_utf8_lossy(&output.stdout).contains("will rebuild the free list"));
        assert_eq!(sandbox.read("a.dsk") != before, code & 1 == 1, "{answers:?}");
        sandbox.exits(code & 4, "v6fsck -n a.dsk");
    }
}
