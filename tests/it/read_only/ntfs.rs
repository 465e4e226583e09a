//! NTFS as ntfs-3g writes it.

use super::{TREE, has_tree};
use crate::support::sandbox::Sandbox;
use crate::support::tools::{have, is_root, say_skipped};

/// Makes `disk`, and runs `job` with that on `mnt`. FUSE is not to be had everywhere.
fn make(here: &Sandbox, options: &str, job: &str) -> Option<()> {
    let said = here.sh(&format!(
        "rm -f disk; truncate -s 60M disk; mkntfs -qFQ {options} disk 2>&1; mkdir -p mnt
         ntfs-3g -o compression,streams_interface=windows disk mnt 2>&1 || {{ echo no FUSE; exit; }}
         trap 'cd /; umount $top/mnt' EXIT; top=$PWD; {job}"
    ));
    if said.contains("no FUSE") {
        say_skipped("ntfs-3g cannot mount here");
        return None;
    }
    // It writes its last changes after `umount` has returned.
    here.sh("while ls -l /proc/[0-9]*/fd 2>&- | grep -q \"$PWD/disk\"; do sleep 0.05; done");
    Some(())
}

fn sandbox() -> Option<Sandbox> {
    let here = have("mkntfs ntfs-3g setfattr").then(Sandbox::new).filter(|_| is_root())?;
    here.sh(TREE);
    Some(here)
}

#[test]
fn files_are_read_with_any_cluster_plain_or_compressed() {
    let Some(here) = sandbox() else { return };
    here.sh("ln -s ../short tree/a/link; for i in $(seq 60); do ln tree/short tree/a/another-name-$i; done");
    for (options, first) in [
        ("-c 512", ":"),
        ("-c 4096", "setfattr -n system.ntfs_attrib_be -v 0x00000810 mnt"),
        ("-c 1024", "setfattr -n system.ntfs_attrib_be -v 0x00000810 mnt"),
        ("-c 65536 -s 4096", ":"),
    ] {
        if make(
            &here,
            options,
            &format!("{first}; cp -a --sparse=never tree/. mnt; touch -d 1999-01-01 mnt/noise"),
        )
        .is_none()
        {
            return;
        }
        has_tree(&here, "disk");
        assert_eq!(here.ok("disk", "blocks numbers").contains("LZNT1"), first != ":", "{options}");
        assert_eq!(
            here.ok("disk", "stat -c %h SHORT; stat -c %Y noise"),
            here.sh("echo 61; date -d 1999-01-01 +%s")
        );
    }
}

#[test]
fn streams_links_and_the_volumes_own_files_can_be_named() {
    let Some(here) = sandbox() else { return };
    // To \??\C:\a
    let junction = "0x030000a01c00000000001000120000005c003f003f005c0043003a005c00610000000000";
    let job = format!(
        "cd mnt; mkdir a j; mkfifo a/pipe; echo in > a/f; echo one > a/f:small; cp ../tree/numbers a/f:large
         for i in $(seq 1 2 1600); do echo $i | dd of=pieces bs=4K seek=$i conv=notrunc status=none; done; cp pieces ..
         setfattr -h -n system.ntfs_reparse_data -v {junction} j
         truncate -s 9000 wof; setfattr -h -n system.ntfs_reparse_data -v 0x170000801000000001000000020000000100000000000000 wof"
    );
    if make(&here, "", &job).is_none() {
        return;
    }

    assert_eq!(here.ok("disk", "ls; cat j/f a/f:SMALL"), "a\nj\npieces\nwof\nin\none\n");
    assert!(here.bytes("disk", "cat a/f:large") == here.read("tree/numbers"));
    assert_eq!(here.json("disk", "stat a/pipe")["type"], "fifo");
    let listed = here.ok("disk", "xattr a/f");
    assert!(listed.contains("user.small=\"one") && listed.contains("stream.large"), "{listed}");

    assert!(here.ok("disk", "inode pieces").contains("$ATTRIBUTE_LIST"));
    assert!(here.bytes("disk", "cat pieces") == here.read("pieces"));
    assert_eq!(here.bytes("disk", "head -c 4 '$MFT'"), b"FILE");
    assert_eq!(here.fails(1, "disk", "cat wof", "WOF").text(), "");
}
