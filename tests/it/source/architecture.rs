//! The source keeps to the rules in docs/architecture.md. Code under `#[cfg(test)]` is exempt.

mod imports;
mod source;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use imports::Crate;
use source::{Source, is_inside};

/// From the bottom up.
const LAYERS: [&str; 14] = [
    "base", "disk", "volume", "fs", "analysis", "session", "tools", "view", "commands", "runner",
    "host", "library", "shell", "web",
];

/// The height of a module's layer. `lib.rs` is above them all.
fn height(module: &str) -> usize {
    let Some(layer) = module.split("::").nth(1) else { return LAYERS.len() };
    let known = LAYERS.iter().position(|known| *known == layer);
    known.unwrap_or_else(|| panic!("{module} is in no layer"))
}

fn assert_none(rule: &str, breaches: impl IntoIterator<Item = String>) {
    let breaches: Vec<String> = breaches.into_iter().collect();
    assert!(breaches.is_empty(), "{rule}:\n  {}", breaches.join("\n  "));
}

#[test]
fn no_layer_imports_one_above_it() {
    let all = Crate::read();
    let mut breaches = Vec::new();
    for source in all.sources() {
        for module in all.mentioned_by(source) {
            if module != "crate" && height(&module) > height(&source.module) {
                breaches.push(format!("{} imports {}", source.file, all.file_of(&module)));
            }
        }
    }
    assert_none("imports may point only down", breaches);
}

/// For each module, those that it imports from.
type Graph = BTreeMap<String, BTreeSet<String>>;

/// The circles of imports, each from its first module round to that again. A module and its own
/// children may import each other, so a circle that needs a step each way between them is none.
fn circles(graph: &Graph) -> BTreeSet<Vec<String>> {
    let not_to_a_child: fn(&str, &str) -> bool = |from, to| !is_inside(to, from);
    let not_to_a_parent: fn(&str, &str) -> bool = |from, to| !is_inside(from, to);

    let mut found = BTreeSet::new();
    for may_step in [not_to_a_child, not_to_a_parent] {
        for start in graph.keys() {
            let Some(mut circle) = shortest_circle(graph, start, may_step) else { continue };
            let first = (0..circle.len()).min_by_key(|index| &circle[*index]).unwrap();
            circle.rotate_left(first);
            circle.push(circle[0].clone());
            found.insert(circle);
        }
    }
    found
}

/// Searches breadth first for a way from `start` back to it.
fn shortest_circle(
    graph: &Graph,
    start: &str,
    may_step: fn(&str, &str) -> bool,
) -> Option<Vec<String>> {
    let mut seen = BTreeSet::new();
    let mut ways = VecDeque::from([vec![start.to_owned()]]);
    while let Some(way) = ways.pop_front() {
        let last = way.last().unwrap();
        for next in graph.get(last).into_iter().flatten() {
            if next == last || !may_step(last, next) {
                continue;
            }
            if next == start {
                return Some(way);
            }
            if seen.insert(next) {
                ways.push_back([&way[..], std::slice::from_ref(next)].concat());
            }
        }
    }
    None
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let all = Crate::read();
    let mut graph = Graph::new();
    for source in all.sources() {
        graph.insert(source.module.clone(), all.imported_by(source));
    }
    assert!(graph["crate::shell::prompt"].contains("crate::base::error"), "imports were missed");

    let mut breaches = Vec::new();
    for circle in circles(&graph) {
        let files: Vec<&str> = circle.iter().map(|module| all.file_of(module)).collect();
        breaches.push(files.join(" -> "));
    }
    assert_none("files may not import each other in a circle", breaches);
}

#[test]
fn the_circle_finder_finds_circles_and_only_those() {
    let circles_in = |imports: &str| {
        let mut graph = Graph::new();
        for import in imports.split(' ') {
            let (from, to) = import.split_once('>').unwrap();
            graph.entry(from.into()).or_default().insert(to.into());
        }
        circles(&graph).iter().map(|circle| circle.join(">")).collect::<Vec<_>>().join(" ")
    };

    assert_eq!(circles_in("a>b a>c b>d c>d d>d"), "");
    assert_eq!(circles_in("b>c c>a a>b c>d d>e e>d"), "a>b>c>a d>e>d");
    assert_eq!(circles_in("a>a::x a::x>a::y a::y>a"), "");
    assert_eq!(circles_in("a>ab ab>a"), "a>ab>a");
    assert_eq!(circles_in("a::x>a::y a::y>a::x"), "a::x>a::y>a::x");
    assert_eq!(circles_in("a>a::x a::x>b b>a"), "a>a::x>b>a");
    assert_eq!(circles_in("a::x>a a>b b>a::x"), "a>b>a::x>a");
}

#[test]
fn an_import_leads_to_the_file_that_defines_the_item() {
    let all = Crate::of(vec![
        Source::parse("src/lib.rs", "mod a; mod b;"),
        Source::parse("src/a/mod.rs", "pub use x::{One as Two}; pub use y::*; pub fn own() {}"),
        Source::parse("src/a/x.rs", "pub struct One;"),
        Source::parse("src/a/y.rs", "pub fn three() {}"),
        Source::parse("src/a/z.rs", "pub fn unused() {}"),
        Source::parse(
            "src/b.rs",
            "use crate::a::{self, Two}; fn f() { a::three() } #[cfg(test)] use a::z::unused;",
        ),
    ]);
    let imported = all.imported_by(all.sources().last().unwrap());
    assert_eq!(Vec::from_iter(imported), ["crate::a::x", "crate::a::y"]);
}

/// What a file says that reaches for the process around it.
fn process_globals(source: &Source) -> BTreeSet<String> {
    let words: Vec<&str> = source.words.iter().map(String::as_str).collect();
    let mut found = BTreeSet::new();
    for index in 0..words.len() {
        match &words[index..] {
            [name @ ("signal_hook" | "stdin" | "stdout" | "stderr" | "thread_local"), ..]
            | [name @ ("print" | "println" | "eprint" | "eprintln" | "dbg"), "!", ..] => {
                found.insert((*name).to_owned());
            }
            ["std", "::", "env", ..] | ["env", "::", ..] => {
                found.insert("std::env".to_owned());
            }
            ["static", name, rest @ ..] => {
                let mut declared_type = rest.iter().take_while(|word| **word != "=");
                if *name == "mut" || declared_type.any(|word| can_change(word)) {
                    found.insert(format!("static {name}"));
                }
            }
            _ => {}
        }
    }
    found
}

/// Whether a type lets a `static` change. A `LazyLock` of plain data does not.
fn can_change(type_name: &str) -> bool {
    let cells = ["Mutex", "RwLock", "OnceLock", "OnceCell", "Cell", "RefCell"];
    let ours = ["Cancel", "Clock", "Environment"];
    type_name.starts_with("Atomic") || cells.contains(&type_name) || ours.contains(&type_name)
}

/// What a file says that reaches for the host's files, threads, programs or clock. All of it builds
/// for WebAssembly, and fails only when it runs there.
fn host_calls(source: &Source) -> BTreeSet<String> {
    let words: Vec<&str> = source.words.iter().map(String::as_str).collect();
    let mut found = BTreeSet::new();
    for index in 0..words.len() {
        match &words[index..] {
            ["std", "::", name @ ("fs" | "process" | "net"), ..]
            | ["thread", "::", name @ ("spawn" | "scope" | "sleep" | "Builder"), ..]
            | [name @ ("Instant" | "SystemTime" | "Timestamp"), "::", "now", ..]
            | [name @ ("tempfile" | "getrandom" | "rustix" | "nix"), "::", ..] => {
                found.insert((*name).to_owned());
            }
            _ => {}
        }
    }
    found
}

#[test]
fn nothing_below_the_host_calls_it() {
    let mut breaches = Vec::new();
    let mut is_seen_in_the_host = false;
    for source in Crate::read().sources() {
        for call in host_calls(source) {
            if height(&source.module) < height("crate::host") {
                breaches.push(format!("{} has {call}", source.file));
            } else {
                is_seen_in_the_host = true;
            }
        }
    }
    assert!(is_seen_in_the_host, "the host's own calls were missed");
    assert_none("below `host`, files, threads and the time come from the Environment", breaches);
}

#[test]
fn nothing_below_the_host_touches_the_process() {
    let mut breaches = Vec::new();
    for source in Crate::read().sources() {
        if height(&source.module) < height("crate::host") {
            for global in process_globals(source) {
                breaches.push(format!("{} has {global}", source.file));
            }
        }
    }
    assert_none("below `host`, all must come from the Environment", breaches);
}

#[test]
fn process_globals_are_noticed_outside_tests() {
    let code = "static N: AtomicU8 = X; static T: &'static str = \"stdin\";
        #[cfg(test)] fn f<A, B>() { stdout() } fn g() { println!(); std::env::args(); }";
    let found = process_globals(&Source::parse("src/a.rs", code));
    assert_eq!(Vec::from_iter(found), ["println", "static N", "std::env"]);
}

#[test]
fn no_command_asks_which_output_is_wanted() {
    let all = Crate::read();
    let mut declaring = 0;
    let mut breaches = Vec::new();
    for source in all.sources() {
        if is_inside(&source.module, "crate::commands") && source.has(&["Command", "::", "new"]) {
            declaring += 1;
            if source.has(&[".", "json"]) {
                breaches.push(source.file.clone());
            }
        }
    }
    assert!(declaring > 0, "no declarations of commands were found");
    assert_none("a command returns a report, and does not read `.json`", breaches);
}
