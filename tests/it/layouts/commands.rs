//! Every command, on every layout.

use crate::support::layouts::{ALL, BUILT_IN, Declared};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::Judge;

const OPEN: &str = "--layout layout.toml disk";

/// A new `disk` with the files 3 and 4, and its `layout.toml`.
fn disk_of(layout: &Declared) -> Sandbox {
    let here = Sandbox::new();
    here.write("layout.toml", layout.text());
    here.write("data", random_bytes(1, layout.largest_file.min(30_000)));
    here.ok("", "mkfs --layout layout.toml disk 2M; echo hello > 3; put data 4");
    here
}

#[test]
fn every_view_works_and_fits_80_columns() {
    let script = "ls -l; du; df; info; check; map; owner 9; dirents; dirents --fields; block 0 --fields
        block 1 --fields; btest 9; stat 4; inode /4; inode /4 --fields; blocks 4; explain 4 3000; map 4
        trace cp 3 7; changes; crash 1 rm 7; undo; deleted; diff 3 7";
    for layout in &ALL {
        let (here, arguments) = (disk_of(layout), format!("-s {OPEN}"));
        assert!(here.objects(&arguments, script).len() > 30);
        let text = here.ok(&arguments, script);
        assert_eq!(text.lines().find(|line| line.chars().count() > 80), None, "{}", layout.name);

        here.ok(&arguments, "quiz --seed 1 --answers");
        here.ok(&arguments, "echo more >> 3; save other");
        let differences = here.run(OPEN, "diff --with other");
        assert!(differences.status == 1 && differences.text().contains("/3"), "{differences:?}");
    }
}

#[test]
fn explain_ends_at_the_byte_of_the_image_that_has_the_data() {
    for layout in &ALL {
        let here = disk_of(layout);
        let data = here.read("data");
        let offset = data.len() - 9;
        let said = here.ok(OPEN, &format!("explain 4 {offset}"));
        let at = here.find("disk", &data[offset..][..8]).to_string();
        assert!(said.split(|c: char| !c.is_ascii_digit()).any(|word| word == at), "{at}: {said}");
    }
}

#[test]
fn what_a_layout_cannot_do_is_refused_by_name() {
    for (layout, command, cause) in [
        ("easyfs", "mkdir d", "easyfs has no subdirectories"),
        ("simplefs", "touch name", "called by its inode number"),
        ("simplefs", "balloc", "keeps no record of free blocks"),
        ("ufs", "ln hello again", "no hard links"),
        ("ufs", "ln -s hello again", "no symbolic links"),
        ("ufs", "chmod 600 hello", "no owners or modes"),
        ("ufs", "truncate hello 1M", "at most"),
        ("pennfat", "chown 5 hello", "pennfat stores no uid"),
        ("nachos", "touch a b c d e f g h", "holds at most 10 entries"),
        ("nachos", "touch abcdefghij", "at most 9"),
        ("pintos", "super", "pintos has no superblock"),
        ("jos", "ialloc", "taken by giving it a name"),
    ] {
        Sandbox::new().fails(1, &format!("--sample {layout}"), command, cause);
    }
}

#[test]
fn each_built_in_layout_has_a_sample_and_a_file_that_loads() {
    let here = Sandbox::new();
    let listed = here.objects("", "layout");
    let names: Vec<&str> = listed.iter().map(|row| row["name"].as_str().unwrap()).collect();
    assert_eq!(names, BUILT_IN.iter().map(|layout| layout.name).collect::<Vec<_>>());

    for name in names {
        assert!(
            include_str!("../../../docs/formats/courses.md").contains(&format!("**`{name}`**"))
        );
        here.write("layout.toml", here.ok("", &format!("layout {name}")));
        here.ok(&format!("--sample {name}"), "check; save disk --force");
        Judge::of(name).accepts(&here.path("disk"));

        let survey = "find /; map; check";
        assert_eq!(here.ok(OPEN, survey), here.ok(&format!("-t {name} disk"), survey));
    }
}

#[test]
fn a_layout_opens_in_a_partition_and_a_container() {
    let here = Sandbox::new();
    here.ok("", "mkfs pintos disk.vdi 4M --mbr --vdi dynamic; echo hello > a");
    assert_eq!(here.ok("disk.vdi", "cat a"), "hello\n");
    assert!(here.ok("disk.vdi", "parts").contains("21"));
}

#[test]
fn the_library_takes_a_layout() {
    let layout = &ALL[12];
    let here = disk_of(layout);
    let image = fsdive::Image::options().layout(here.read("layout.toml")).open(here.path("disk"));
    assert_eq!(image.unwrap().read("/3").unwrap(), b"hello\n");
}

#[test]
fn a_block_that_is_wrongly_free_is_never_given_out_again() {
    for layout in ["ufs", "easyfs", "pintos", "ucore"] {
        let here = Sandbox::new();
        here.ok("", &format!("mkfs {layout} disk; echo hello > a"));
        let arguments = format!("-w -t {layout} disk");
        let block = &here.json(&arguments, "blocks a")["block"];
        here.ok(&arguments, &format!("bfree {block}"));
        here.fails(1, &arguments, "echo x > b", "calls it free");
    }
}

#[test]
fn an_open_file_whose_entry_straddles_two_blocks_outlasts_a_failed_command() {
    let here = Sandbox::new();
    here.write("layout.toml", include_str!("../../layouts/nested-chains.toml"));
    here.ok("", "mkfs --layout layout.toml disk 256K; touch a b c; echo sixth > d");

    // The failure makes it forget the directory, and `test` then reads only the first block.
    let ran = here.run("-wk --layout layout.toml disk", "open d; mkdir x a; test -e a; read 0 5");
    assert!(ran.text().contains("sixth"), "{}", ran.stderr);
}

#[test]
fn a_write_that_fills_the_disk_keeps_what_fits_beside_the_spare_blocks() {
    let (here, data) = (Sandbox::new(), random_bytes(1, 3 << 20));
    here.write("data", &data);

    // Of the disk's 4096 blocks, the bitmap and two inodes take 3, and the root 4, 6 or 100.
    for (holds, kept) in [
        ("size / 512 + 1", 4089 * 512 - 1),
        ("ceil(size / 512) + 3", (4087 - 3) * 512),
        ("ceil(size / 51200) * 100", 3900 * 512),
    ] {
        let layout = include_str!("../../layouts/preallocated.toml");
        here.write("layout.toml", layout.replace("size / 512 + 1", holds));
        here.ok("", "mkfs --layout layout.toml disk 2M --force");

        let ran = here.run(&format!("-w {OPEN}"), "open f w; write 0 --from data");
        assert!(ran.stderr.contains("no space left"), "{holds}: {}", ran.stderr);
        assert_eq!(ran.text(), format!("0\n{kept}\n"), "{holds}");
        assert!(here.bytes(OPEN, "cat f") == data[..kept], "{holds}");
        here.ok(OPEN, "check");
    }
}
