//! Holds the library's modules to the order that `docs/architecture.md` gives them, so that data flows one way.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};

const ARCHITECTURE: &str = include_str!("../../../docs/architecture.md");

fn modules_in_order() -> Vec<&'static str> {
    let section = ARCHITECTURE.split("\n## ").find(|section| section.starts_with("Modules of the library")).unwrap();
    let cells = section.lines().filter_map(|row| row.split('|').nth(2));
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
}

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => path.extension().filter(|ending| *ending == "rs").map(|_| path.into()).into_iter().collect(),
    }
}

/// The first name of each path from the crate's root, as in `crate::a::B` and `crate::{a, b}`.
fn imports(source: &str) -> Vec<&str> {
    let paths = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| path.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next()).collect()
}

#[test]
fn a_module_imports_only_those_before_it() {
    let order = modules_in_order();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if module == "lib" {
            continue;
        }
        let place = order.iter().position(|listed| *listed == module);
        let later = &order[place.unwrap_or_else(|| panic!("docs/architecture.md does not list {module}")) + 1..];
        for file in files(&path) {
            let source = fs::read_to_string(&file).unwrap();
            let wrong: Vec<_> = imports(&source).into_iter().filter(|name| later.contains(name)).collect();
            assert!(wrong.is_empty(), "{} imports {wrong:?}", file.display());
        }
    }
}

#[test]
fn imports_are_found_in_both_spellings() {
    assert_eq!(imports("use crate::api::Api;\nuse crate::{cli, net::Socket};"), ["api", "cli", "net"]);
}
