//! Imports run one way.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The code of a file, or of all files in a folder, without comments.
fn code(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| code(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_none_or(|extension| extension != "rs") => String::new(),
        Err(_) => {
            let text = fs::read_to_string(path).unwrap();
            text.lines().filter(|line| !line.trim_start().starts_with("//")).flat_map(|line| [line, "\n"]).collect()
        }
    }
}

/// The service's top-level modules, with their code.
fn modules() -> BTreeMap<String, String> {
    let paths = fs::read_dir(project("shared/service/src")).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.file_stem().unwrap().to_str().unwrap().to_owned(), code(&path))).collect()
}

/// The first word of each path that starts at `crate::`, in groups too.
fn imported(code: &str) -> BTreeSet<&str> {
    let word = |text| str::split(str::trim_start(text), |c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
    let mut names = BTreeSet::new();
    for rest in code.match_indices("crate::").map(|(at, _)| &code[at + "crate::".len()..]) {
        names.insert(word(rest));
        let mut depth = 0;
        for (at, c) in rest.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (depth, c) {
                (0, _) => break,
                (1, '{' | ',') => drop(names.insert(word(&rest[at + 1..]))),
                _ => {}
            }
        }
    }
    names
}

/// The modules that are in a circle, or import one that is.
fn entangled(modules: &BTreeMap<String, String>) -> Vec<&str> {
    let owner = |name| match name {
        "App" => "app",
        "Config" => "config",
        "Error" | "FieldError" | "Result" => "error",
        module => module,
    };
    let mut left: BTreeMap<&str, BTreeSet<&str>> =
        modules.iter().map(|(name, code)| (name.as_str(), imported(code).into_iter().map(owner).collect())).collect();
    while let Some((&leaf, _)) =
        left.iter().find(|(name, imports)| imports.iter().all(|other| other == *name || !left.contains_key(other)))
    {
        left.remove(leaf);
    }
    left.into_keys().collect()
}

#[test]
fn no_modules_of_the_service_import_each_other() {
    let mut modules = modules();
    assert_eq!(entangled(&modules), [""; 0]);

    modules.get_mut("scope").unwrap().push_str("use crate::{Result, access::{Caller, Key}};");
    assert!(entangled(&modules).contains(&"access"), "a circle would not be noticed");
}

#[test]
fn only_authentication_and_the_jobs_make_a_scope() {
    let makers: Vec<_> =
        modules().into_iter().filter(|(_, code)| code.contains("Scope::new(")).map(|one| one.0).collect();
    assert_eq!(makers, ["access", "jobs", "scope"]);
}

#[test]
fn the_log_knows_no_http_and_nothing_of_the_service() {
    let manifest = fs::read_to_string(project("shared/log/Cargo.toml")).unwrap();
    let dependencies: Vec<_> = manifest.lines().filter_map(|line| line.split(['.', ' ']).next()).collect();
    assert!(dependencies.contains(&"indelible-platform"));
    for name in ["axum", "http", "reqwest", "indelible-service"] {
        assert!(!dependencies.contains(&name), "{name}");
    }
}
