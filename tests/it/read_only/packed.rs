//! SquashFS and ISO 9660, which are made from a folder.

use super::{TREE, has_tree};
use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

const UNIX: &str = "cd tree; ln -s ../short a/link; ln -s /$(printf 'long/%.0s' $(seq 90))./x far
    echo x > $(printf 'n%.0s' $(seq 250)); chmod 4751 short; touch -d 2001-02-03 numbers; cd ..";

fn sandbox() -> Option<Sandbox> {
    let here = have("mksquashfs xorriso setfattr").then(Sandbox::new)?;
    here.sh(TREE);
    Some(here)
}

#[test]
fn squashfs_is_read_in_every_compression() {
    let Some(here) = sandbox() else { return };
    here.sh(UNIX);
    for options in [
        "gzip -nopad",
        "xz -Xbcj x86 -b 1M",
        "lzma -no-fragments",
        "lzo -b 4K",
        "lz4 -always-use-fragments",
        "zstd -Xcompression-level 1",
        "gzip -noI -noD -noF",
    ] {
        here.sh(&format!("mksquashfs tree disk -noappend -quiet -comp {options}"));
        has_tree(&here, "disk");
        here.ok("disk", "diff --meta --with tree");
        assert_eq!(
            here.ok("disk", "tail -n 1 mixed; stat -c %Y numbers"),
            here.sh("tail -n 1 tree/mixed; stat -c %Y tree/numbers")
        );
    }
}

#[test]
fn squashfs_keeps_owners_devices_links_and_attributes() {
    let Some(here) = sandbox() else { return };
    here.sh("ln tree/short tree/twin; setfattr -n user.one -v 1 tree/short
        setfattr -n user.two -v shared-by-two tree/a tree/wide; setfattr -n user.z -v 3 tree/a
        mksquashfs tree disk -quiet -p 'dev c 640 1234 70000 300 70000' \
        -p 'pipe i 600 5 6 f'");
    let device = here.json("disk", "stat dev");
    assert_eq!(
        ["uid", "gid", "major", "minor"].map(|key| device[key].clone()),
        [1234, 70000, 300, 70000]
    );
    assert_eq!(here.json("disk", "stat pipe")["type"], "fifo");
    assert_eq!(here.ok("disk", "stat -c '%i %h' twin"), here.ok("disk", "stat -c '%i 2' short"));
    assert_eq!(
        here.ok("disk", "xattr short; xattr wide"),
        "user.one=\"1\"\nuser.two=\"shared-by-two\"\n"
    );
    assert!(here.ok("disk", "blocks holes").contains("hole"));
}

#[test]
fn rock_ridge_is_read_with_moved_directories_and_zisofs() {
    let Some(here) = sandbox() else { return };
    here.sh(UNIX);
    for (before, after) in
        [("", ""), ("-compliance deep_paths_off -rr_reloc_dir ''", "-set_filter_r --zisofs / --")]
    {
        here.sh(&format!("rm -f disk; xorriso -outdev disk {before} -map tree / {after} 2>&1")
            .replace("", ""));
        has_tree(&here, "disk");
        let each = "stat -c '%a %u %g %Y' short numbers a/b/c/d/e/f/g/h/i a/b/c/d/e/f/g/h/..";
        assert_eq!(here.ok("disk", each), here.sh(&format!("cd tree; {each}")));
    }
    assert!(here.ok("disk", "blocks numbers").contains("zlib"));
}

#[test]
fn without_rock_ridge_names_are_joliets_or_else_plain() {
    let Some(here) = sandbox() else { return };
    here.sh("mkdir few; seq 9 > few/Read.Me; seq 5 > 'few/Caf\u{e9} au lait'
        xorriso -outdev joliet -rockridge off -joliet on -map few / 2>&1; rm few/C*; : > few/NoDot
        xorriso -outdev plain -rockridge off -map few / 2>&1");
    assert_eq!(here.ok("joliet", "ls"), "Caf\u{e9} au lait\nRead.Me\n");
    assert_eq!(here.ok("plain", "ls; wc -l READ.ME"), "nodot\nread.me\n9 READ.ME\n");
}

/// Only a file over 4 GiB gets several extents, so two files are joined by hand.
#[test]
fn a_file_goes_on_in_the_next_record() {
    let Some(here) = sandbox() else { return };
    here.sh(
        "mkdir few; head -c 4096 tree/noise > few/PART1; seq 900 > few/PART2; cat few/* > whole
        xorriso -outdev disk -rockridge off -map few / 2>&1",
    );
    let first = here.find("disk", b"PART1.;1");
    here.patch("disk", first - 8, &[0x80]);
    here.replace("disk", b"PART2.;1", b"PART1.;1");
    assert_eq!(here.ok("disk", "ls"), "part1\n");
    assert!(here.bytes("disk", "cat part1") == here.read("whole"));
}
