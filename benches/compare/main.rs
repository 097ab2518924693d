//! Our tools and Debian's, side by side: `cargo bench [-- speed|bsd|parity|scaling|hostile|mount|descendant|rescue]`.
//!
//! docs/performance.md gives the method and the current figures.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/suite/support/mod.rs"]
mod support;
mod timing;

use std::process::ExitCode;

use support::{Sandbox, faults, hostile, workload};
use timing::{Job, median_times, peak_mib};

const MEMORY_MIB: f64 = 16.0;
const DESCENDANT_MIB: f64 = 48.0;
const BSD_MIB: f64 = 24.0;
const PARITY_MIB: f64 = 64.0;
const LISTING_MIB: f64 = 8.0;
const HOSTILE_MIB: f64 = 350.0;
const HOSTILE_SECONDS: f64 = 8.0;
/// How much longer ten times the files may take. A step that is quadratic would make it 100.
const GROWTH: f64 = 25.0;

/// Prints its figures, and returns whether they meet their targets.
type Part = fn() -> bool;

fn main() -> ExitCode {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let parts: [(&str, Part); 8] = [
        ("speed", speed),
        ("bsd", bsd),
        ("parity", parity),
        ("scaling", scaling),
        ("hostile", hostile),
        ("mount", mount),
        ("descendant", descendant),
        ("rescue", rescue),
    ];
    let parts = parts
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|it| it == name));
    let missed = parts.filter(|(_, part)| !part()).count();
    ExitCode::from(u8::from(missed > 0))
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "" } else { " MISSED" }
}

fn with_workload() -> Sandbox {
    let sandbox = Sandbox::new();
    workload::standard(&sandbox.path("tree"));
    sandbox
}

fn speed() -> bool {
    let sandbox = with_workload();
    sandbox.ok("head -c 3000 /dev/urandom > small; mkv6fs full.dsk 65535 --from tree; mkv6fs empty.dsk 65535
                mke2fs -q -t ext2 -d tree full.ext2 32M; mkfs.fat -C empty.fat 40000; cp empty.fat full.fat; mcopy -s -i full.fat tree/* ::
                cp -r tree twin");
    let job = |setup, command| Job { setup, command };
    let make = job("rm -f out.dsk", "mkv6fs -q out.dsk 65535 --from tree");
    let make_unsynced = job("rm -f out.dsk", "mkv6fs -q out.dsk 65535 --from tree --no-sync");
    let pairs = [
        (make_unsynced, job("rm -f out.tar", "tar cf out.tar tree"), Some(1.7)),
        (make, job("rm -f out.ext2", "mke2fs -q -t ext2 -d tree out.ext2 32M"), Some(0.7)),
        (job("", "v6fsck -n full.dsk"), job("", "e2fsck -fn full.ext2"), Some(0.5)),
        (
            job("v6edit full.dsk rm -f /small", "v6cp --no-sync small full.dsk:/"),
            job("mdel -i full.fat ::small || true", "mcopy -i full.fat small ::"),
            Some(2.4),
        ),
        (
            job("rm -rf out", "v6cp -r full.dsk:/ out"),
            job("rm -rf out", "cp -r tree out"),
            Some(1.0),
        ),
        (make_unsynced, job("rm -f out.ext2", "genext2fs -b 32768 -N 4000 -d tree out.ext2"), None),
        (
            job("cp empty.dsk out.dsk", "v6cp --no-sync -r tree out.dsk:/"),
            job("cp empty.fat out.fat", "mcopy -s -i out.fat tree ::"),
            Some(1.2),
        ),
        (job("", "v6cp -rc tree/. full.dsk:/"), job("", "rsync -rc tree/ twin"), Some(0.9)),
    ];
    race(&sandbox, &pairs, MEMORY_MIB)
}

/// The same jobs on 2.11BSD, and making an FFS. The large disk is an RA81 that holds ten of the usual trees.
fn bsd() -> bool {
    let sandbox = with_workload();
    sandbox.ok("head -c 3000 /dev/urandom > small; mkdir big; for n in $(seq 10); do cp -r tree big/$n; done
                mkv6fs --dialect 2.11bsd empty.dsk 80000 -N 4000; mkfs.fat -C empty.fat 40000
                mkv6fs --dialect 2.11bsd large.dsk ra81 --from big; mke2fs -q -t ext2 -d big large.ext2 435M");
    let job = |setup, command| Job { setup, command };
    let check = job("", "v6fsck -n large.dsk");
    let pairs = [
        (
            job("rm -f out.dsk", "mkv6fs -q --dialect 2.11bsd out.dsk 80000 --from tree --no-sync"),
            job("rm -f out.ffs", "makefs -t ffs -s 40m out.ffs tree"),
            Some(0.8),
        ),
        (
            job("cp empty.dsk out.dsk", "v6cp --no-sync -r tree out.dsk:/"),
            job("cp empty.fat out.fat", "mcopy -s -i out.fat tree ::"),
            Some(1.4),
        ),
        (
            job("rm -f out.dsk", "mkv6fs -q --dialect ffs out.dsk 40M --from tree --no-sync"),
            job("rm -f out.ffs", "makefs -t ffs -s 40m out.ffs tree"),
            Some(0.8),
        ),
        (check, job("", "e2fsck -fn large.ext2"), Some(0.7)),
        (
            job("v6edit large.dsk rm -f /small", "v6cp --no-sync small large.dsk:/"),
            check,
            Some(0.8),
        ),
    ];
    race(&sandbox, &pairs, BSD_MIB)
}

/// Protecting the full image at 5%, and the memory that an RA81 takes.
fn parity() -> bool {
    let sandbox = with_workload();
    sandbox
        .ok("mkv6fs a.dsk 65535 --from tree; mkv6fs --dialect 2.11bsd large.dsk ra81 --from tree");
    let ours = Job { setup: "rm -f a.dsk.parity", command: "v6fsck -q --protect a.dsk" };
    let theirs = Job { setup: "rm -f *.par2", command: "par2 create -q -r5 a.dsk" };
    let mib = peak_mib(&sandbox, Job { setup: "", command: "v6fsck -q --protect large.dsk" });
    println!("\nprotecting an RA81: {mib:.1} MiB{}", verdict(mib < PARITY_MIB));
    race(&sandbox, &[(ours, theirs, Some(0.15))], PARITY_MIB) && mib < PARITY_MIB
}

/// Times each of our jobs against its rival, and holds the ratio to its limit if it has one.
fn race(sandbox: &Sandbox, pairs: &[(Job, Job, Option<f64>)], most_mib: f64) -> bool {
    println!(
        "\n| ours | ms | against | ms | ratio | at most | our MiB |\n|---|--:|---|--:|--:|--:|--:|"
    );
    let mut all_met = true;
    for &(ours, theirs, target) in pairs {
        let ([our_ms, their_ms], mib) =
            (median_times(sandbox, [ours, theirs]), peak_mib(sandbox, ours));
        let ratio = our_ms / their_ms;
        let is_met = target.is_none_or(|target| ratio <= target) && mib < most_mib;
        let target = target.map_or(String::new(), |target| format!("{target:.2}"));
        println!(
            "| `{}` | {our_ms:.1} | `{}` | {their_ms:.1} | {ratio:.2} | {target}{} | {mib:.1} |",
            ours.command,
            theirs.command,
            verdict(is_met)
        );
        all_met &= is_met;
    }
    all_met
}

/// Ten times the files should take about ten times as long.
fn scaling() -> bool {
    let jobs = [
        (
            "build",
            Job {
                setup: "rm -f out.dsk",
                command: "mkv6fs -q out.dsk 65535 --from tree --no-sync",
            },
        ),
        (
            "copy in",
            Job {
                setup: "mkv6fs -f out.dsk 65535 -N 32000",
                command: "v6cp --no-sync -r tree out.dsk:/",
            },
        ),
        ("copy out", Job { setup: "rm -rf out", command: "v6cp -r a.dsk:/ out" }),
        ("check", Job { setup: "", command: "v6fsck -n a.dsk" }),
        ("compare", Job { setup: "", command: "v6diff a.dsk tree" }),
    ];
    println!(
        "\n| job | directories | 3,000 files, ms | 30,000 files, ms | factor |\n|---|--:|--:|--:|--:|"
    );
    let (mut listing_mib, mut all_met) = (0f64, true);
    for directories in [60, 1] {
        let sandboxes = [3000, 30_000].map(|files| {
            let sandbox = Sandbox::new();
            (0..files).for_each(|n| {
                sandbox.write(&format!("tree/d{}/f{n}", n % directories), support::noise(n, 300))
            });
            sandbox.ok("mkv6fs a.dsk 65535 --from tree");
            listing_mib = listing_mib
                .max(peak_mib(&sandbox, Job { setup: "", command: "v6ls -l a.dsk:/d0" }));
            sandbox
        });
        for (name, job) in jobs {
            let [few, many] = sandboxes.each_ref().map(|sandbox| median_times(sandbox, [job])[0]);
            let (factor, is_met) = (many / few, many <= GROWTH * few);
            println!(
                "| {name} | {directories} | {few:.1} | {many:.1} | {factor:.1}{} |",
                verdict(is_met)
            );
            all_met &= is_met;
        }
    }
    let is_met = listing_mib < LISTING_MIB;
    println!(
        "\n`v6ls -l` of 30,000 files in one directory: {listing_mib:.1} MiB{}",
        verdict(is_met)
    );
    all_met && is_met
}

fn hostile() -> bool {
    println!("\n| image | slowest command | s | largest command | MiB |\n|---|---|--:|---|--:|");
    let mut all_met = true;
    for (name, build) in hostile::IMAGES {
        let sandbox = Sandbox::new();
        sandbox.write("a.dsk", build().0);
        sandbox.ok("mkv6fs b.dsk 65535 -N 65520");
        let runs =
            hostile::COMMANDS.map(|(command, _)| (command, timing::once_capped(&sandbox, command)));
        let (slowest, (seconds, _)) =
            runs.iter().max_by(|one, other| one.1.0.total_cmp(&other.1.0)).unwrap();
        let (largest, (_, mib)) =
            runs.iter().max_by(|one, other| one.1.1.total_cmp(&other.1.1)).unwrap();
        let is_met = *seconds <= HOSTILE_SECONDS && *mib <= HOSTILE_MIB;
        println!(
            "| {name} | `{slowest}` | {seconds:.1} | `{largest}` | {mib:.0}{} |",
            verdict(is_met)
        );
        all_met &= is_met;
    }
    all_met
}

fn mount() -> bool {
    let sandbox = with_workload();
    let mounted = Job {
        setup: "mkdir -p mnt; fusermount3 -uq mnt || true; mkv6fs -f a.dsk 65535; v6mount a.dsk mnt",
        command: "cp -r tree mnt/out",
    };
    if sandbox.run(mounted.setup).code != 0 {
        println!("\nv6mount: not measured, as there is no FUSE here");
        return true;
    }
    let [ours, theirs] =
        median_times(&sandbox, [mounted, Job { setup: "rm -rf out", command: "cp -r tree out" }]);
    sandbox.ok("fusermount3 -u mnt; v6diff tree a.dsk:/out");
    let is_met = ours / theirs <= 5.0;
    println!(
        "\n`cp -r` into a mount: {ours:.0} ms; to the host: {theirs:.0} ms; ratio {:.2}{}",
        ours / theirs,
        verdict(is_met)
    );
    is_met
}

/// Extracting ten of the usual trees from a Fast File System of 300 MB.
fn descendant() -> bool {
    let sandbox = with_workload();
    sandbox.ok("mkdir big; for n in $(seq 10); do cp -r tree big/$n; done
                makefs -t ffs -o version=1,bsize=8192,fsize=1024 -s 320m a.dsk big");
    let extract = Job { setup: "rm -rf out", command: "v6cp -r a.dsk:/ out" };
    let [ours, theirs] =
        median_times(&sandbox, [extract, Job { setup: "rm -rf out", command: "cp -r big out" }]);
    let mib = peak_mib(&sandbox, extract);
    sandbox.ok("diff -r big out");
    let is_met = ours <= 1.2 * theirs && mib < DESCENDANT_MIB;
    println!(
        "\n`v6cp -r` of an FFS: {ours:.0} ms, {mib:.1} MiB; `cp -r`: {theirs:.0} ms; ratio {:.2}{}",
        ours / theirs,
        verdict(is_met)
    );
    is_met
}

/// How much a repair brings back, after one fault at a time.
fn rescue() -> bool {
    const RUNS: u64 = 1000;
    let fresh = faults::real_disks();
    let indexes_last = fresh.iter().map(faults::with_indexes_last).collect();
    // The tests age their disks from other seeds.
    let aged = (101..=110).map(support::aged::aged).collect();
    let sorts = [("fresh", fresh, 0), ("indexes last", indexes_last, 0), ("aged", aged, 1)];
    println!("\n| damage | disks | exact | at least | restorations | wrong | harmed | unlisted |");
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    let mut all_met = true;
    for (name, fault, least) in faults::FAULTS {
        // Nothing is timed here, so the three sorts of disk can be scored side by side.
        let scores = std::thread::scope(|scope| {
            let threads = sorts
                .each_ref()
                .map(|(_, disks, _)| scope.spawn(move || faults::score(disks, fault, RUNS)));
            threads.map(|it| it.join().unwrap())
        });
        for ((sort, _, age), score) in sorts.iter().zip(scores) {
            let wrong = 100.0 * f64::from(score.wrong) / f64::from(score.restorations);
            let is_met = score.share() >= least[*age]
                && wrong < [1.0, 10.0][*age]
                && score.harmed == 0
                && 100 * score.silent <= score.detected;
            println!(
                "| {name} | {sort} | {:.1}% | {:.0}% | {} | {wrong:.2}% | {} | {}{} |",
                100.0 * score.share(),
                100.0 * least[*age],
                score.restorations,
                score.harmed,
                score.silent,
                verdict(is_met)
            );
            all_met &= is_met;
        }
    }
    all_met
}
