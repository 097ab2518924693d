//! The seeded tree of the benchmark, which the tests of the mount use too.

use std::fs;
use std::path::Path;

/// Log-normal sizes with a median of 3 KB and this spread make 3,000 files about 19 MiB.
const MEDIAN: f64 = 3000.0;
const SPREAD: f64 = 1.28;
const LARGE_FILE: usize = 7_000_000;

/// 3,000 files in 60 directories, and one of 7 MB: 26 MiB in all.
pub fn standard(root: &Path) {
    let mut rng = fastrand::Rng::with_seed(1975);
    let mut write = |path: &Path, len: Option<usize>| {
        let normal =
            (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
        let mut bytes = vec![0; len.unwrap_or((MEDIAN * (SPREAD * normal).exp()) as usize)];
        rng.fill(&mut bytes);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    };
    (0..3000).for_each(|file| write(&root.join(format!("d{:02}/f{file:04}", file % 60)), None));
    write(&root.join("large"), Some(LARGE_FILE));
}
