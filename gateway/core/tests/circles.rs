//! Keeps the modules of some folders from importing each other in a circle.
//!
//! A folder's `mod.rs` or `lib.rs` is a module like the others, and a re-export is an import. So a child takes a name
//! from the sibling that defines it, and not through the parent.
#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// From `gateway/`.
const FOLDERS: &[&str] = &["origin/src", "core/src/hybridcast/receiver", "core/src/sources/stream"];
/// Stands for a folder's `mod.rs` or `lib.rs`.
const PARENT: &str = "(parent)";

/// A module's path from the root of its crate.
type ModulePath = Vec<String>;
/// What each module of a folder imports of the others.
type Graph = BTreeMap<String, BTreeSet<String>>;

/// The source of each module under `folder`.
fn read_modules(folder: &Path, module: &[String]) -> Vec<(ModulePath, String)> {
    let mut modules = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let child = [module, &[name.into()]].concat();
        if path.is_dir() {
            modules.extend(read_modules(&path, &child));
        } else if path.extension().is_some_and(|ending| ending == "rs") && name != "tests" {
            let own = if matches!(name, "mod" | "lib") { module.to_vec() } else { child };
            modules.push((own, fs::read_to_string(&path).unwrap()));
        }
    }
    modules
}

/// Names, `::` and other single marks, without comment lines and the tests at the end.
fn tokens(source: &str) -> Vec<&str> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut tokens = Vec::new();
    for mut rest in code.lines().map(str::trim).filter(|line| !line.starts_with("//")) {
        while let Some(first) = rest.chars().next() {
            let name = rest.find(|one: char| !one.is_alphanumeric() && one != '_').unwrap_or(rest.len());
            let length = if rest.starts_with("::") { 2 } else { name.max(first.len_utf8()) };
            tokens.push(&rest[..length]);
            rest = rest[length..].trim_start();
        }
    }
    tokens
}

/// Takes the path at the start of `tokens`. `a::{b, c::d}` adds `a::b` and `a::c::d` to `found`.
fn take_path<'a>(tokens: &mut &[&'a str], mut path: Vec<&'a str>, found: &mut Vec<Vec<&'a str>>) {
    path.extend(tokens.split_off_first());
    match **tokens {
        ["::", "{", ..] => {
            *tokens = &tokens[2..];
            while tokens[0] != "}" {
                take_path(tokens, path.clone(), found);
                // This passes over `as Name` too.
                while tokens[0] != "}" && tokens.split_off_first() != Some(&",") {}
            }
            *tokens = &tokens[1..];
        }
        ["::", ..] => {
            *tokens = &tokens[1..];
            take_path(tokens, path, found);
        }
        _ => found.push(path),
    }
}

/// Each path in a module's source, from the root of the crate.
fn paths(module: &[String], source: &str) -> Vec<ModulePath> {
    let tokens = tokens(source);
    let mut rest = &tokens[..];
    let mut found = Vec::new();
    while !rest.is_empty() {
        let is_visibility = rest.starts_with(&["(", "in"]);
        if is_visibility {
            rest = &rest[2..];
            take_path(&mut rest, Vec::new(), &mut Vec::new());
        } else {
            take_path(&mut rest, Vec::new(), &mut found);
        }
    }
    let resolve = |written: Vec<&str>| {
        let mut path = module.to_vec();
        for name in written {
            match name {
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                "self" => {}
                name => path.push(name.into()),
            }
        }
        path
    };
    found.into_iter().filter(|path| path.len() > 1).map(resolve).collect()
}

fn graph(parent: &[String], modules: &[(ModulePath, String)]) -> Graph {
    let children: BTreeSet<_> = modules.iter().filter_map(|(module, _)| module.get(parent.len())).collect();
    let owner = |path: &[String]| {
        let child = path.strip_prefix(parent)?.first().filter(|name| children.contains(name));
        Some(child.map_or(PARENT, String::as_str).to_owned())
    };
    let mut graph = Graph::new();
    for (module, source) in modules {
        let own = owner(module).unwrap();
        let imported = paths(module, source).into_iter().filter_map(|path| owner(&path));
        graph.entry(own.clone()).or_default().extend(imported.filter(|other| *other != own));
    }
    graph
}

/// One circle, if there is any, with its first module again at its end.
fn circle(mut graph: Graph) -> Option<Vec<String>> {
    // A module that imports none of those that are left is on no circle.
    while let Some(leaf) = graph.keys().find(|name| graph[*name].iter().all(|other| !graph.contains_key(other))) {
        graph.remove(&leaf.clone());
    }
    let mut walk = vec![graph.keys().next()?.clone()];
    loop {
        let next = graph[walk.last()?].iter().find(|other| graph.contains_key(*other))?;
        let start = walk.iter().position(|name| name == next);
        walk.push(next.clone());
        if let Some(start) = start {
            return Some(walk.split_off(start));
        }
    }
}

#[test]
fn no_modules_import_each_other() {
    let mut circles = Vec::new();
    for folder in FOLDERS {
        let parent: ModulePath = folder.split('/').skip(2).map(String::from).collect();
        let modules = read_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder), &parent);
        let subfolders = modules.iter().filter_map(|(module, _)| module.split_last().map(|(_, above)| above));
        for parent in subfolders.filter(|above| above.starts_with(&parent)).collect::<BTreeSet<_>>() {
            let inside: Vec<_> = modules.iter().filter(|(module, _)| module.starts_with(parent)).cloned().collect();
            circles.extend(circle(graph(parent, &inside)).map(|names| format!("{folder}: {}", names.join(" -> "))));
        }
    }
    assert!(circles.is_empty(), "{circles:#?}");
}

#[test]
fn a_circle_is_found_in_every_spelling() {
    let find = |child: &str| {
        let sources = [("top", "pub use a::A;"), ("top/a", "use super::b::B;"), ("top/b", child)];
        let modules = sources.map(|(path, source)| (path.split('/').map(String::from).collect(), source.into()));
        circle(graph(&["top".into()], &modules)).map(|names| names.join(" "))
    };
    for import in ["use super::a::A;", "use crate::{x::Y as Z, top::{a::{self, A},},};", "fn f() { super::a::g() }"] {
        assert_eq!(find(import).unwrap(), "a b a", "{import}");
    }
    assert_eq!(find("use super::Top;").unwrap(), "(parent) a b (parent)");
    for other in ["use crate::a::A;", "// super::a::A", "pub(super) fn f() {}", "pub(in crate::top) fn f() {}"] {
        assert_eq!(find(other), None, "{other}");
    }
}
