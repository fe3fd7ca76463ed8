//! Keeps the daemons' source in the shape that docs/architecture.md describes. It reads the source
//! as text, which is enough for code that rustfmt has laid out.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

const DAEMONS: [&str; 2] = ["agent", "controller"];
const MOST_FILES_FOR_A_TYPE: usize = 4;
const MOST_HIDDEN_ITEMS: usize = 30;

type Imports = BTreeMap<String, BTreeSet<String>>;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Each Rust file under a folder, by its path from there, without its comments.
fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let (mut found, mut paths) = (Vec::new(), vec![folder.to_owned()]);
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
            found
                .push((path.strip_prefix(folder).unwrap().into(), Vec::from_iter(code).join("\n")));
        }
    }
    found
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The first segments of a path, or of a group of paths in braces, at the start of a text.
fn heads(text: &str) -> Vec<&str> {
    let (mut heads, mut depth) = (vec![first_word(text)], 0);
    for (at, character) in text.char_indices() {
        depth += i32::from(character == '{') - i32::from(character == '}');
        match (depth, character) {
            (0, _) => break,
            (1, '{' | ',') => heads.push(first_word(&text[at + 1..])),
            _ => {}
        }
    }
    heads.into_iter().filter(|head| !head.is_empty()).collect()
}

/// What each top-level module takes from the crate's root.
fn imports(sources: &[(PathBuf, String)]) -> Imports {
    let mut imports = Imports::new();
    for (path, code) in sources.iter().filter(|it| it.0.file_name().unwrap() != "lib.rs") {
        let module = Path::new(path.iter().next().unwrap()).with_extension("");
        let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
        let upwards = format!("\nuse {}", "super::".repeat(depth));
        let paths = code.split("crate::").skip(1).chain(code.split(&upwards).skip(1));
        let module = module.to_str().unwrap();
        let others = paths.flat_map(heads).filter(|&it| it != module).map(String::from);
        imports.entry(module.into()).or_default().extend(others);
    }
    imports
}

/// The modules that are in a ring of imports, or between two rings.
fn in_rings(mut imports: Imports) -> Vec<String> {
    let is_end = |all: &Imports, name: &String| {
        all[name].iter().all(|it| !all.contains_key(it))
            || all.values().all(|it| !it.contains(name))
    };
    while let Some(end) = imports.keys().find(|name| is_end(&imports, name)).cloned() {
        imports.remove(&end);
    }
    imports.into_keys().collect()
}

#[test]
fn a_ring_is_found_however_its_imports_are_written() {
    let files = [
        ("a.rs", "use crate::{\n    b::{self, d},\n    e,\n};"),
        ("b/mod.rs", "\nuse super::c::C;"),
        ("c/inner.rs", "fn f() { crate::a::f() }"),
        ("d.rs", "use crate::a;"),
        ("e.rs", ""),
    ];
    let sources = files.map(|(path, code)| (path.into(), code.into()));
    assert_eq!(in_rings(imports(&sources)), ["a", "b", "c"]);
}

#[test]
fn no_ring_of_imports_joins_two_top_level_modules() {
    for daemon in DAEMONS {
        let imports = imports(&sources(&root().join(daemon).join("src")));
        for (module, used) in &imports {
            let from_root = Vec::from_iter(used.iter().filter(|it| !imports.contains_key(*it)));
            assert!(
                from_root.is_empty(),
                "{daemon}: {module} must take {from_root:?} from its module"
            );
        }
        assert_eq!(in_rings(imports), [""; 0], "{daemon}");
    }
}

#[test]
fn no_type_is_spread_over_many_files() {
    for daemon in DAEMONS {
        let (sources, mut files) =
            (sources(&root().join(daemon).join("src")), BTreeMap::<_, BTreeSet<_>>::new());
        for (path, code) in &sources {
            let blocks = code.lines().filter(|it| it.starts_with("impl") && !it.contains(" for "));
            for name in blocks.filter_map(|it| it.trim_end_matches(" {").split_once(' ')) {
                let name = name.1.rsplit("> ").next().unwrap();
                files.entry(first_word(name)).or_default().insert(path);
            }
        }
        assert!(files.len() > 20, "{daemon}: {files:?}");
        files.retain(|_, files| files.len() > MOST_FILES_FOR_A_TYPE);
        assert!(files.is_empty(), "{daemon}: {files:?}");
    }
}

#[test]
fn few_items_are_public_but_hidden() {
    let crates = ["agent", "cli", "common", "controller", "dashboard", "lab", "proto", "routing"];
    let all = crates.into_iter().flat_map(|name| sources(&root().join(name).join("src")));
    let hidden: usize = all.map(|(_, code)| code.matches("doc(hidden)").count()).sum();
    assert!((1..=MOST_HIDDEN_ITEMS).contains(&hidden), "{hidden} are hidden");
}
