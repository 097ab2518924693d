//! Timing whole processes.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::Sandbox;

const RUNS: std::ops::RangeInclusive<usize> = 11..=301;
/// Past the least number of runs, they go on for this long.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Clone, Copy)]
pub struct Job {
    /// A script that runs before each run, untimed.
    pub setup: &'static str,
    /// Plain words, which run without a shell.
    pub command: &'static str,
}

/// The median milliseconds of each job. They take turns, after a first run each to warm the cache.
pub fn median_times<const N: usize>(sandbox: &Sandbox, jobs: [Job; N]) -> [f64; N] {
    let programs = jobs.map(|job| {
        PathBuf::from(
            sandbox.ok(&format!("command -v {}", job.command.split(' ').next().unwrap())).trim(),
        )
    });
    let (mut times, started) = ([const { Vec::new() }; N], Instant::now());
    for run in 0..=*RUNS.end() {
        for ((job, program), times) in jobs.iter().zip(&programs).zip(&mut times) {
            if !job.setup.is_empty() {
                // What the last run left unwritten is not this one's to pay for.
                sandbox.ok(&format!("{}; sync -f .", job.setup));
            }
            let mut command = Command::new(program);
            command.args(job.command.split(' ').skip(1)).current_dir(sandbox.path(""));
            command.env("LC_ALL", "C.UTF-8").stdout(Stdio::null()).stderr(Stdio::null());
            let before = Instant::now();
            assert!(command.status().unwrap().success(), "{}", job.command);
            times.extend((run > 0).then(|| before.elapsed().as_secs_f64() * 1000.0));
        }
        if run >= *RUNS.start() && started.elapsed() > PATIENCE {
            break;
        }
    }
    times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    })
}

pub fn peak_mib(sandbox: &Sandbox, job: Job) -> f64 {
    sandbox.ok(job.setup);
    once_capped(sandbox, job.command).1
}

/// The seconds and peak MiB of a script that may fail, but not for lack of 512 MiB.
pub fn once_capped(sandbox: &Sandbox, script: &str) -> (f64, f64) {
    let quoted = shlex::try_quote(script).unwrap();
    let ran = sandbox.run(&format!(
        "ulimit -v 524288; command time -qo used -f '%e %M' sh -c {quoted} > /dev/null 2>&1"
    ));
    assert!((0..=13).contains(&ran.code), "{script}: {ran:?}");
    let used = String::from_utf8(sandbox.read("used")).unwrap();
    let (seconds, kib) = used.trim().split_once(' ').unwrap();
    (seconds.parse().unwrap(), kib.parse::<f64>().unwrap() / 1024.0)
}
