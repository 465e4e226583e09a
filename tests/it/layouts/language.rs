//! The manual's example, as it is written, as editors save it, and with mistakes in it.

use crate::support::sandbox::Sandbox;

const MANUAL: &str = include_str!("../../../docs/layouts.md");
const OPEN: &str = "--layout tinyfs.toml new.img";

fn fenced(tag: &str) -> &'static str {
    MANUAL.split("```").find_map(|block| block.strip_prefix(tag)?.strip_prefix('\n')).unwrap()
}

/// A folder with the manual's `tinyfs.toml`, and the `new.img` that its commands make.
fn tinyfs() -> Sandbox {
    let here = Sandbox::new();
    here.write("tinyfs.toml", fenced("toml"));
    here.ok("", fenced("fsdive"));
    here
}

#[test]
fn the_manuals_header_gives_the_fields_of_its_description() {
    let here = tinyfs();
    here.write("tinyfs.h", fenced("c"));
    let fields = |text: &str| -> Vec<String> {
        let lists = text.split("\"\"\"").skip(1).step_by(2);
        lists.flat_map(str::split_whitespace).map(String::from).collect()
    };
    assert_eq!(fields(&here.ok("", "layout --from tinyfs.h")), fields(fenced("toml")));
    assert!(here.ok(OPEN, "inode docs/a --fields").contains("0 free, 1 file, 2 directory"));
}

#[test]
fn a_file_loads_as_any_editor_saves_it() {
    let (here, text) = (tinyfs(), fenced("toml"));
    let survey = "info; inode / --fields; check";
    let right = here.ok(OPEN, survey);

    let marked = format!("\u{feff}{text}");
    let wide: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let edits = [text.replace('\n', "\r\n"), text.replace("  ", "\t"), text.replace('\n', " \n")];
    for saved in edits.map(String::into_bytes).into_iter().chain([marked.into_bytes(), wide]) {
        here.write("tinyfs.toml", saved);
        assert_eq!(here.ok(OPEN, survey), right);
    }
}

#[test]
fn a_mistake_gets_its_line_its_cause_and_a_suggestion() {
    let (here, text) = (tinyfs(), fenced("toml"));
    for (right, wrong, said) in [
        ("version = 1", "version = 2", "reads only version 1"),
        ("in_use =", "inuse =", "did you mean `in_use`?"),
        ("[map]", "[mpa]", "did you mean `map`?"),
        ("count = \"ninodes\"", "count = \"ninode\"", "did you mean `ninodes`?"),
        ("count = \"ninodes\"", "count = ninodes", "goes in quotes"),
        ("count = \"ninodes\"", "count = “ninodes”", "curly quotes"),
        ("type == 1", "type = 1", "`==` to compare"),
        ("2  u16  nlink", "2  uint16_t  nlink", "did you mean `u16`?"),
        ("2  u16  nlink", "3  u16  nlink", "`size` (bytes 4-7) overlaps `nlink` (bytes 3-4)"),
        ("addrs[7]", "addrs[8]", "runs past the record's 36 bytes"),
        ("addrs[6]", "addrs[7]", "addrs[0] to addrs[6]"),
        ("dots = \"both\"", "dots = \"boht\"", "did you mean `both`?"),
        ("block_size = 1024", "block_size = \"block_size\"", "worked out from itself"),
        ("links = \"nlink\"", "dots = \"both\"", "[directory] has one"),
    ] {
        here.write("tinyfs.toml", text.replacen(right, wrong, 1));
        let line = 1 + text.lines().position(|line| line.contains(right)).unwrap();
        // An overlap is found at the later of the two fields.
        let line = line + usize::from(said.contains("overlaps"));
        let error = here.fails(2, OPEN, "ls", said).stderr;
        assert!(error.contains(&format!("tinyfs.toml: line {line}: ")), "{wrong}: {error}");
    }
}

#[test]
fn a_description_that_does_not_fit_is_told_so_with_the_values() {
    let (here, text) = (tinyfs(), fenced("toml"));
    for (right, wrong, said) in [
        ("0x54494e59", "0x54494e58", "where magic is 0x54494e59"),
        ("2 + ceil", "1 + ceil", "the data (blocks 4-255) overlaps the inode table"),
        ("block = 1\n", "block = 2\n", "overlaps the inode table"),
        ("count = \"ninodes\"", "count = \"ninodes * 999\"", "runs past the end"),
        ("ninodes / 28", "28 / (ninodes - 64)", "divides by 0, where ninodes is 64"),
        ("ninodes / 28", "(ninodes << 63) / 28", "more than 64 bits"),
        ("block_size = 1024", "block_size = 1000", "must be a power of two"),
    ] {
        here.write("tinyfs.toml", text.replacen(right, wrong, 1));
        let error = here.fails(2, OPEN, "ls", said).stderr;
        assert!(error.contains("does not fit the layout tinyfs"), "{error}");
    }
}

/// The files in `tests/layout-1` were stored by the first release with layouts, and never change.
#[test]
fn a_layout_of_version_1_still_opens_its_image() {
    let (here, stored) = (Sandbox::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/layout-1"));
    for name in ["tinyfs.toml", "new.img.gz"] {
        here.write(name, std::fs::read(format!("{stored}/{name}")).unwrap());
    }
    let said = here.ok("--layout tinyfs.toml new.img.gz", "cat docs/a; check");
    assert!(said.starts_with("hello\nconsistent: 0 errors, 0 notes; 3 inodes"), "{said}");
}

#[test]
fn a_length_that_is_far_too_large_takes_no_memory() {
    let here = Sandbox::new();
    let layout = include_str!("../../layouts/chains.toml");
    here.write("huge.toml", layout.replace("20 * size", "0x7fffffffffffffff * size"));
    let ran = here.sh("ulimit -v 500000; $fsdive -c 'mkfs --layout huge.toml a.img 256K; mkdir a' 2>&1 || echo status $?");
    assert!(ran.contains("corrupt") && ran.ends_with("status 1\n"), "{ran}");
}
