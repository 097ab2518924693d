//! The library's folders are its layers, and no import runs against them.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::PROJECT;

fn sources(directory: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

#[test]
fn each_layer_uses_only_those_before_it() {
    let src = Path::new(PROJECT).join("src");
    let root = fs::read_to_string(src.join("lib.rs")).unwrap();
    let declared = root
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'));
    let layers: Vec<_> = declared.filter(|&layer| layer != "crash_tests").collect();
    assert_eq!((layers[0], layers.len()), ("base", 22));
    for (height, layer) in layers.iter().enumerate() {
        for path in sources(&src.join(layer)) {
            let text = fs::read_to_string(&path).unwrap();
            // To export a later layer's type is not to use it.
            let code = text.lines().filter(|line| {
                !line.trim_start().starts_with("//") && !line.starts_with("pub use")
            });
            for used in code
                .flat_map(|line| line.split("crate::").skip(1))
                .map(|rest| rest.split(|it: char| !it.is_alphabetic()).next().unwrap())
            {
                assert!(layers[..=height].contains(&used), "{} uses {used}", path.display());
            }
            assert!(!text.contains("anyhow"), "{}", path.display());
        }
    }
}
