//! Images from the courses' own tools.

use std::fs;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{Judge, folder_from, have};

/// Each image, its layout, and whether that has a signature.
const IMAGES: [(&str, &str, bool); 14] = [
    ("easyfs", "easyfs", true),
    ("jos", "jos", true),
    ("nachos-empty", "nachos", true),
    ("os161-empty", "os161", true),
    ("pennfat", "pennfat", false),
    ("pennfat-leaky", "pennfat", false),
    ("pintos", "pintos", true),
    ("simplefs-20", "simplefs", true),
    ("ucore", "ucore", true),
    ("ufs-davis", "ufs-davis", false),
    ("ufs-davis-wide", "ufs-davis", false),
    ("ufs-empty", "ufs", false),
    ("uvic", "uvic", true),
    ("wfs", "wfs", false),
];

fn unpacked() -> Option<Sandbox> {
    let folder = folder_from("FSDIVE_CORPUS").filter(|_| have("xz"))?.join("layouts");
    let here = Sandbox::new();
    for (image, ..) in IMAGES {
        let packed = folder.join(image).display().to_string();
        here.sh(&format!("xz -dc '{packed}.img.xz' > {image}"));
        here.write(&format!("{image}.sums"), fs::read(format!("{packed}.sha256")).unwrap());
    }
    Some(here)
}

fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = text.lines().filter(|line| !line.is_empty()).collect();
    lines.sort();
    lines
}

#[test]
fn each_image_gives_its_recorded_files_and_verdict() {
    let Some(here) = unpacked() else { return };
    for (image, layout, has_signature) in IMAGES {
        let arguments = format!("-t {layout} {image}");
        if has_signature {
            assert_eq!(here.json(image, "info")["file_system"], layout);
            assert_eq!(here.notices(image, "ls"), "", "{image}");
        } else {
            let said = here.fails(2, image, "ls", "would open with").stderr;
            assert_eq!(said.split("-t ").skip(1).map(str::trim).collect::<Vec<_>>(), [layout]);
        }

        let files = here.ok(&arguments, "find / -type f");
        let script: String = files.lines().map(|path| format!("sha256sum '{path}'\n")).collect();
        let recorded = String::from_utf8(here.read(&format!("{image}.sums"))).unwrap();
        assert_eq!(sorted(&here.ok(&arguments, &script)), sorted(&recorded), "{image}");

        let right: &[&str] = if image == "pennfat-leaky" { &["leaked_block"] } else { &[] };
        assert_eq!(here.errors(&arguments, ""), right, "{image}");
    }
}

#[test]
fn a_new_disk_is_what_the_courses_own_tool_makes() {
    let Some(here) = unpacked() else { return };
    for layout in ["nachos", "os161"] {
        here.ok("", &format!("mkfs {layout} new --force"));
        assert!(here.read("new") == here.read(&format!("{layout}-empty")), "{layout}");
    }

    // This tool leaves uninitialised memory in the free inodes, which follow the root's.
    here.ok("", "mkfs ufs new --force");
    let (ours, theirs) = (here.read("new"), here.read("ufs-empty"));
    let (garbage, data) = (3 * 4096 + 128, 4 * 4096);
    assert!(ours[..garbage] == theirs[..garbage] && ours[data..] == theirs[data..]);
}

#[test]
fn what_they_wrote_can_be_changed() {
    let Some(here) = unpacked() else { return };
    here.write("data", random_bytes(1, 3000));
    for (image, layout, _) in IMAGES {
        let (arguments, judge) = (format!("-w -t {layout} {image}"), Judge::of(layout));
        let before = here.read(image);
        here.ok(&arguments, "check --repair");
        assert_eq!(here.read(image) == before, image != "pennfat-leaky", "{image}");

        // Every file grows, over whatever lay past its end, and then the first goes.
        let files = here.ok(&arguments, "find / -type f");
        let files: Vec<&str> = files.lines().take(3).collect();
        for path in &files {
            let old = here.bytes(&arguments, &format!("cat '{path}'"));
            here.ok(&arguments, &format!("open '{path}' a; write 0 --from data"));
            let new = here.bytes(&arguments, &format!("cat '{path}'"));
            assert!(new == [old, here.read("data")].concat(), "{image}: {path}");
        }
        judge.accepts(&here.path(image));

        files.first().inspect(|path| _ = here.ok(&arguments, &format!("rm '{path}'")));
        here.ok(&arguments, "put data 20; mv 20 21; truncate 21 2000; check");
        judge.accepts(&here.path(image));
    }
}
