//! Running the tools in a scratch directory.

pub mod aged;
pub mod faults;
pub mod hostile;
pub mod raw;
pub mod raw7;
pub mod workload;
pub mod wrap;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
pub const TOOLS: [&str; 8] =
    ["mkv6fs", "v6cp", "v6diff", "v6edit", "v6fsck", "v6ls", "v6mount", "v6stat"];

/// The folder of real disks and of `tools/v6sim`, which are not part of the project.
pub fn shared() -> PathBuf {
    let shared =
        std::env::var_os("V6FS_SHARED").map_or(Path::new(PROJECT).join("../shared"), PathBuf::from);
    shared.canonicalize().expect("this test needs the real disks; set V6FS_SHARED")
}

pub fn tools_directory() -> &'static Path {
    Path::new(env!("CARGO_BIN_EXE_v6ls")).parent().unwrap()
}

/// Bytes that never repeat, and are the same for the same seed.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A count from the environment, for running a property test at length.
pub fn cases(usual: u64) -> u64 {
    std::env::var("V6FS_CASES").map_or(usual, |count| count.parse().unwrap())
}

pub struct Sandbox(TempDir);

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// One with a writable copy of each of these real disks.
    pub fn with_disks(names: &[&str]) -> Self {
        let sandbox = Self::new();
        for name in names {
            sandbox.write(name, fs::read(shared().join("images").join(name)).unwrap());
        }
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// A bash script that has the tools on its path, and stops at the first failure.
    pub fn command(&self, script: &str) -> Command {
        let path = format!(
            "{}:{}:/usr/sbin:/sbin",
            tools_directory().display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = Command::new("bash");
        command.args(["-e", "-o", "pipefail", "-c", &format!("umask 022\n{script}")]);
        command
            .current_dir(self.0.path())
            .env("PATH", path)
            .env("LC_ALL", "C")
            .stdin(Stdio::null());
        for variable in ["SOURCE_DATE_EPOCH", "V6FS_UNDO_DIR", "V6FS_LOCK_TIMEOUT", "BASH_ENV"] {
            command.env_remove(variable);
        }
        command
    }

    pub fn run(&self, script: &str) -> Ran {
        let output = self.command(script).output().unwrap();
        let [out, err] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        assert!(!err.contains("panicked"), "{script}\n{err}");
        Ran { code: output.status.code().unwrap_or(-1), out, err }
    }

    /// Runs a script that must exit with this code.
    #[track_caller]
    pub fn exits(&self, code: i32, script: &str) -> Ran {
        let ran = self.run(script);
        assert_eq!(ran.code, code, "{script}\n{}{}", ran.out, ran.err);
        ran
    }

    /// The output of a script that must succeed.
    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        self.exits(0, script).out
    }

    #[track_caller]
    pub fn json(&self, code: i32, script: &str) -> Value {
        serde_json::from_str(&self.exits(code, script).out).unwrap()
    }

    /// Runs a script that must exit with this code, say all of `words`, and leave `image` as it was.
    #[track_caller]
    pub fn refuses(&self, code: i32, image: &str, script: &str, words: &[&str]) {
        let before = fs::read(self.path(image)).ok();
        self.exits(code, script).says(words);
        assert!(fs::read(self.path(image)).ok() == before, "{script} changed {image}");
    }

    /// Asserts that both our checker and the tests' own find nothing.
    #[track_caller]
    pub fn assert_clean(&self, image: &str) {
        self.ok(&format!("v6fsck -n {image}"));
        let complaints = match self.raw7(image) {
            Some(raw) => raw.complaints(),
            None => raw::Raw(self.read(image)).complaints(),
        };
        assert_eq!(complaints, [""; 0]);
    }

    /// The image, if it is one of V7 or a BSD.
    pub fn raw7(&self, image: &str) -> Option<raw7::Raw7> {
        let dialect = self.json(0, &format!("v6stat --json {image}"))["dialect"].clone();
        let system = raw7::SYSTEMS.into_iter().find(|it| dialect == it.name())?;
        Some(raw7::Raw7 { system, bytes: self.read(image) })
    }
}

impl Ran {
    #[track_caller]
    pub fn says(&self, words: &[&str]) -> &Self {
        for word in words {
            assert!(
                self.out.contains(word) || self.err.contains(word),
                "no {word:?} in\n{}{}",
                self.out,
                self.err
            );
        }
        self
    }
}
