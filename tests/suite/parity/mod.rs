//! Parity files.

use fastrand::Rng;

use crate::support::{PROJECT, Sandbox, cases, noise};

const RESTORE: &str = "v6fsck -y --parity a.dsk.parity a.dsk";

/// A protected RK05 as `a.dsk`, and a copy as `good`.
fn with_protected_disk() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/d/big", noise(1, 900_000));
    sandbox.write("t/small", noise(2, 700));
    sandbox
        .exits(0, "mkv6fs a.dsk --from t; cp a.dsk good; v6fsck --protect a.dsk")
        .says(&["any 244 of 4872 sectors"]);
    sandbox
}

fn rot(sandbox: &Sandbox, file: &str, sectors: impl IntoIterator<Item = usize>, rng: &mut Rng) {
    let mut bytes = sandbox.read(file);
    for sector in sectors {
        let len = 512.min(bytes.len() - 512 * sector);
        match rng.bool() {
            true => bytes[512 * sector + rng.usize(..len)] ^= 1 << rng.u8(..8),
            false => rng.fill(&mut bytes[512 * sector..][..len]),
        }
    }
    sandbox.write(file, bytes);
}

#[test]
fn rot_up_to_the_stated_number_of_sectors_is_undone_and_one_more_changes_nothing() {
    let sandbox = with_protected_disk();
    for seed in 0..cases(6) {
        let mut rng = Rng::with_seed(seed);
        let count = if seed < 2 { 244 } else { rng.usize(1..=244) };
        let first = rng.usize(..4872 - count) * (seed as usize / 2 % 2);
        let sectors = if seed % 2 == 0 {
            rng.choose_multiple(0..4872, count)
        } else {
            (first..first + count).collect()
        };
        rot(&sandbox, "a.dsk", sectors, &mut rng);
        sandbox.refuses(4, "a.dsk", "v6fsck -n --parity a.dsk.parity a.dsk", &["changed"]);
        sandbox.exits(1, RESTORE);
        sandbox.ok("cmp a.dsk good");
    }
    rot(&sandbox, "a.dsk", 100..345, &mut Rng::with_seed(0));
    sandbox.refuses(12, "a.dsk", RESTORE, &["beyond the parity"]);
    sandbox.refuses(8, "a.dsk.parity", "v6fsck --protect a.dsk", &["may have rotted"]);
}

#[test]
fn the_files_are_named_and_a_lost_superblock_and_a_lost_end_come_back() {
    let sandbox = with_protected_disk();
    let block = sandbox.json(0, "v6stat --json a.dsk:/small")["addr"][1].as_u64().unwrap() as usize;
    rot(&sandbox, "a.dsk", [block], &mut Rng::with_seed(1));
    sandbox.ok("dd if=/dev/zero of=a.dsk seek=1 count=1 conv=notrunc; truncate -s 2000001 a.dsk; cp a.dsk rotten");
    let report = sandbox.json(4, "v6fsck -n --json --parity a.dsk.parity a.dsk");
    assert!(
        report["problems"][0]["path"] == "/small" && report["problems"][1]["path"].is_null(),
        "{report}"
    );
    sandbox.refuses(1, "rotten", "v6fsck -o copy --parity a.dsk.parity rotten", &[]);
    sandbox.exits(1, RESTORE).says(&["a.dsk.before-fsck"]);
    sandbox
        .ok("cmp a.dsk good; cmp copy good; v6edit a.dsk undo a.dsk.before-fsck; cmp a.dsk rotten");
}

#[test]
fn an_edit_is_told_from_rot_and_another_image_is_left_alone() {
    let sandbox = with_protected_disk();
    sandbox
        .ok("echo new | v6cp - a.dsk:/new; v6fsck -y a.dsk; v6ls a.dsk:/new; cp a.dsk other.dsk");
    sandbox.exits(4, "v6fsck -n --parity a.dsk.parity a.dsk").says(&["looks edited"]);
    sandbox.refuses(
        8,
        "other.dsk",
        "v6fsck -y --parity a.dsk.parity other.dsk",
        &["another image, a.dsk"],
    );
    sandbox.ok("v6fsck --protect=1 a.dsk; v6fsck -n --parity a.dsk.parity a.dsk");
    sandbox.refuses(8, "a.dsk", "v6fsck -y --parity good a.dsk", &["no parity file"]);
}

#[test]
fn a_parity_file_survives_rot_of_its_own_and_never_gives_wrong_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("good", noise(1, 200_100));
    sandbox.ok("cp good a.dsk; v6fsck --protect a.dsk; cp a.dsk.parity sound");
    let sectors = sandbox.read("sound").len() / 512;
    for seed in 0..cases(20) {
        let mut rng = Rng::with_seed(seed);
        sandbox.ok("cp good a.dsk; cp sound a.dsk.parity");
        rot(&sandbox, "a.dsk", [3, 200, 390], &mut rng);
        let lost = if seed == 0 {
            vec![0, 1, 6, 7]
        } else {
            rng.choose_multiple(0..sectors, seed as usize % sectors)
        };
        rot(&sandbox, "a.dsk.parity", lost, &mut rng);
        let (before, code) =
            (sandbox.read("a.dsk"), sandbox.run(&format!("{RESTORE} --no-undo")).code);
        assert!(code == 1 || seed > 1 && code >= 8, "seed {seed}: {code}");
        assert!(
            sandbox.read("a.dsk") == if code == 1 { sandbox.read("good") } else { before },
            "seed {seed}"
        );
    }
}

#[test]
fn stripes_share_a_long_burst() {
    let sandbox = Sandbox::new();
    sandbox.write("good", noise(1, 17_000_000));
    sandbox
        .exits(0, "cp good a.dsk; v6fsck --protect=1 a.dsk")
        .says(&["any 167 of 33204 sectors, or 320 in a row"]);
    rot(&sandbox, "a.dsk", 5001..5321, &mut Rng::with_seed(1));
    sandbox.exits(1, RESTORE);
    sandbox.ok("cmp a.dsk good");
}

/// The stored file stands for those that users have kept, so it is never made anew.
#[test]
fn format_1_is_written_and_read() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!(
        "seq 5000 > a.dsk; v6fsck --protect a.dsk; cmp a.dsk.parity '{PROJECT}/tests/suite/parity/format_1.parity'
         seq 4800 > a.dsk; {RESTORE} || test $? = 1; seq 5000 | cmp - a.dsk"
    ));
}
