//! `edit`, through an editor and through a filter.

use crate::support::sandbox::{Ran, Sandbox};

/// Runs a script with an editor that is these shell commands, and with its own temporary folder.
fn with_editor(here: &Sandbox, arguments: &str, editor: &str, script: &str) -> Ran {
    here.sh("mkdir -p temporary");
    here.write("editor", editor);
    let mut command = here.command(arguments);
    command.env("VISUAL", "sh editor").env("EDITOR", "false").env("TMPDIR", here.path("temporary"));
    Sandbox::feed(command, script.as_bytes())
}

#[test]
fn a_filter_changes_a_file_on_every_format() {
    let here = Sandbox::new();
    here.sh("seq 3000 > text");
    for format in ["ext2", "ext4", "fat", "minix", "xv6", "v6", "ecs150"] {
        here.ok("", &format!("mkfs {format} {format} 4M; put text /f"));
        let mut expected = "cat text".to_owned();
        for filter in ["sed s/1/one/", "cat - /dev/zero | head -c 30000", "tr o 0", "head -n 7"] {
            expected += &format!(" | {filter}");
            let script = format!("edit f --with '{filter}'; cat f");
            assert!(here.ok(&format!("-w {format}"), &script) == here.sh(&expected), "{format}");
        }
        here.is_clean(format, format);
    }
}

#[test]
fn the_file_keeps_all_but_its_contents() {
    let here = Sandbox::new();
    let name = "'a $(touch run); b.c'";
    here.ok("", &format!("mkfs ext4 disk 8M; echo old > {name}; ln {name} hard; ln -s hard soft"));
    here.ok("-w disk", "chown 5:6 hard; chmod 4750 hard; setxattr hard user.a b; truncate hard 1T");
    let before = here.json("disk", "stat hard");

    let editor = r#"ls -ld "${1%/*}" > seen; printf new | dd of="$1" conv=notrunc status=none"#;
    assert_eq!(with_editor(&here, "-w disk", editor, &format!("edit {name}")).status, 0);
    assert!(here.read("seen").starts_with(b"drwx------") && !here.path("run").exists());

    let after = here.json("disk", "stat hard");
    for field in ["inode", "mode", "uid", "gid", "links", "size", "blocks"] {
        assert!(!before[field].is_null() && before[field] == after[field], "{field}");
    }
    assert!(here.ok("disk", "xattr hard").contains("user.a"));
    let script = "truncate hard 4; edit soft --with 'tr n N'; cat hard; undo; cat hard";
    assert_eq!(here.ok("-w disk", script), "New\nnew\n");
    assert_eq!(here.sh("ls temporary"), "");
    here.is_clean("ext4", "disk");
}

#[test]
fn nothing_is_written_unless_the_editor_changed_it_and_succeeded() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; echo old > f");
    let before = here.read("disk");
    for (editor, script, status) in [
        ("touch $1", "edit f; edit new", 0),
        ("echo new > $1; exit 3", "edit f", 1),
        ("touch ran", "edit none/new", 1),
        ("touch ran", "edit /", 1),
    ] {
        assert_eq!(with_editor(&here, "-w disk", editor, script).status, status, "{script}");
        assert!(here.read("disk") == before && !here.path("ran").exists(), "{script}");
    }
    assert_eq!(here.sh("ls temporary"), "");

    here.refuses("disk", "edit f --with 'echo new; false'", "failed with status 1");
    here.refuses("disk", "edit f --with yes", "larger than the disk");
    here.refuses("disk", "edit f --with ''", "needs a command");
    here.refuses("disk", "edit new --with cat", "no such file");
    here.fails(1, "disk", "edit f --with cat", "read-only");
    here.fails(1, "-w disk --no-host", "edit f --with cat", "--no-host");

    let ran = with_editor(&here, "-w disk", "echo first > $1", "edit new\ncat new");
    assert_eq!(ran.text(), "first\n");
}

#[test]
fn a_copy_that_cannot_be_written_back_is_kept_and_named() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; echo old > notes.txt");
    let before = here.read("disk");

    let ran = with_editor(&here, "-w disk", "seq 400000 > $1", "edit notes.txt");
    let kept = here.sh("seq 400000 | cmp - temporary/*/notes.txt; ls temporary/*/notes.txt");
    assert!(ran.status == 1 && ran.stderr.contains(kept.trim()), "{}", ran.stderr);
    assert!(ran.stderr.contains("no space left") && here.read("disk") == before);
}
