//! `--ignore-checksums`, on an ext4 image that mke2fs made and debugfs damaged.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

/// A way to make each kind of checksum fail, while all that it covers can still be understood.
const DAMAGE: [(&str, &str); 6] = [
    ("the superblock", "printf x | dd of=disk bs=1 seek=1150 conv=notrunc"),
    ("the descriptor of group 0", "debugfs -w -R 'set_bg 0 checksum 1' disk"),
    ("inode 13", "debugfs -w -R 'sif /d/f checksum 1' disk"),
    ("directory block", "debugfs -w -R 'zap_block -f /d -o 900 -l 1 -p 7 0' disk"),
    ("extent block", "debugfs -w -R \"zap_block -o 900 -l 1 -p 7 $(place ETB0.:)\" disk"),
    ("attribute block", "debugfs -w -R \"zap_block -o 200 -l 1 -p 7 $(place 'ACL: ')\" disk"),
];

/// A file with enough holes to need an extent block, and an attribute that needs a block too.
const MODEL: &str = "mkdir -p tree/d
    for n in 0 1 2 3 4 5 6; do echo piece $n | dd of=tree/d/f bs=8192 seek=$n; done
    mke2fs -q -t ext4 -O metadata_csum -b 1024 -d tree model 16M
    debugfs -w -R \"ea_set /d/f user.note $(printf %0300d 7)\" model";
const PLACE: &str =
    r#"place() { debugfs -R 'stat /d/f' disk | grep -o "$1[0-9]*" | grep -o '[0-9]*$'; }"#;

#[test]
fn each_bad_checksum_names_the_option_that_reads_past_it() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.sh(MODEL);
    let script = "cat /d/f; xattr /d/f";
    let expected = here.bytes("model", script);

    for (structure, damage) in DAMAGE {
        here.sh(&format!("{PLACE}; cp model disk; {damage}"));
        let refusal = here.run("disk", script);
        assert_ne!(refusal.status, 0, "{structure}");
        assert!(refusal.stderr.contains("--ignore-checksums"), "{}", refusal.stderr);

        let read = here.run("--ignore-checksums disk", format!("{script}; {script}"));
        assert_eq!(read.status, 0, "{structure}: {}", read.stderr);
        assert_eq!(read.stdout, expected.repeat(2), "{structure}");
        assert!(read.stderr.contains(structure), "{structure}: {}", read.stderr);
        assert_eq!(read.stderr.matches("read all the same").count(), 1, "{}", read.stderr);

        let checked = here.run("--ignore-checksums disk", "cat /d/f; check");
        assert_eq!(checked.status, 1, "check must still object to {structure}");
    }
}

#[test]
fn bad_checksums_are_never_ignored_while_writing() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 8M");
    let refusal = here.run("-w --ignore-checksums disk", "mkdir a");
    assert_eq!(refusal.status, 2);
    assert!(refusal.stderr.contains("--ignore-checksums"), "{}", refusal.stderr);

    // Mounting again keeps the earlier options, so this too would write past a bad checksum.
    let refusal = here.run("--ignore-checksums disk", "mount -w; mkdir a");
    assert!(refusal.stderr.contains("--ignore-checksums"), "{}", refusal.stderr);
    assert_eq!(here.ok("--ignore-checksums -s disk", "mkdir a; ls"), "a\nlost+found\n");
}
