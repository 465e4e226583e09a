//! Modes, refusals, undo and the crash journal. `src/shell/tests/power_cuts.rs` cuts the power.

use std::io::Write;
use std::process::Stdio;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

#[test]
fn scratch_changes_reach_only_a_saved_copy() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk.vdi 8M --vdi dynamic --mbr");
    let before = here.read("disk.vdi");
    here.write("data", random_bytes(1, 3 << 20));
    here.ok("-s disk.vdi", "put data /; save copy.vdi");
    here.fails(1, "-s disk.vdi", "save copy.vdi", "add --force");
    here.fails(1, "-s disk.vdi", "save --force disk.vdi", "is the open image");
    assert!(
        here.read("disk.vdi") == before && here.bytes("copy.vdi", "cat data") == here.read("data")
    );
    here.is_clean("ext2", "copy.vdi");
}

#[test]
fn what_cannot_be_kept_valid_is_not_written() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    for (make, reason) in [
        ("mke2fs -qF -t ext4 -O bigalloc disk 4M", "bigalloc"),
        (
            "mke2fs -qF -t ext2 disk 4M; debugfs -w -R 'feature needs_recovery' disk",
            "journal needs recovery",
        ),
        ("mke2fs -qF -t ext2 disk 4M; debugfs -w -R 'ssv state 0' disk", "not cleanly unmounted"),
        ("mke2fs -qF -t ext2 disk 4M; truncate -s 3M disk", "truncated"),
        ("mke2fs -qF -t ext2 disk 4M; debugfs -w -R 'set_bg 0 inode_bitmap 2' disk", "overlaps"),
    ] {
        here.sh(make);
        let before = here.read("disk");
        here.fails(2, "-w disk", "touch x", reason);
        here.fails(1, "-s disk", "touch x", reason);
        assert!(here.read("disk") == before);
    }
}

#[test]
fn another_programs_changes_are_noticed_and_kept() {
    if !have("debugfs qemu-img qemu-io") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 300_000));
    here.ok("", "mkfs ext2 disk 8M");
    // The pause lets a host with a coarse clock tell the two writes apart.
    let ran = here.fails(
        1,
        "-w disk",
        "mkdir a; df\n! sleep 0.05; debugfs -w -R 'write data theirs' disk\nmkdir b; undo; undo",
        "nothing to undo",
    );
    assert!(ran.stderr.contains("another program has changed disk"));
    assert_eq!(here.ok("disk", "ls"), "a\nlost+found\ntheirs\n");
    here.is_clean("ext2", "disk");
    if cfg!(target_os = "linux") {
        here.sh("qemu-img convert -O qcow2 disk image");
        here.fails(
            1,
            "-w image",
            "! qemu-img check --force-share image\n! qemu-io -c 'write 0 512' image",
            "line 2",
        );
    }
}

#[test]
fn damage_cannot_steer_a_write() {
    let here = Sandbox::new();
    for (damage, script, cause) in [
        ("iset f block[0] 5", "echo x >> f", "holds the inode table"),
        ("iset f block[0] 3", "rm f", "holds the block bitmap"),
        ("bfree 5", "echo x > new", "holds the inode table"),
        ("ifree 12", "touch new", "in use but marked free"),
        ("iset f block[0] 99999", "rm f", "outside blocks"),
        ("iset 7 mode 100600; iset 7 links 1", "chmod 0 <7>", "belongs to the file system"),
    ] {
        here.ok("", &format!("mkfs ext2 disk 1M --force; echo data > f; {damage}"));
        here.refuses("disk", script, cause);
    }
}

#[test]
fn a_failure_keeps_the_file_that_was_being_replaced() {
    let here = Sandbox::new();
    here.write("old", random_bytes(1, 1 << 20));
    here.write("big", random_bytes(2, 5 << 20));
    here.sh(&format!("mkdir tree; cp old tree/a; ln -s {} tree/z", "x".repeat(2000)));
    here.ok("", "mkfs ext2 disk.vdi 4M --vdi dynamic; put old f; truncate holes 5M");
    here.refuses("disk.vdi", "put big f", "no space left");
    here.refuses("disk.vdi", "cat holes > f", "no space left");
    here.refuses("disk.vdi", "put -r tree /", "at most 1023");
    // Just under the free space, so that only the indirect blocks do not fit.
    let free = here.json("disk.vdi", "df")["free_blocks"].as_u64().unwrap() as usize;
    here.write("snug", random_bytes(3, (free - 2) * 1024));
    here.refuses("disk.vdi", "put snug g", "no space left");
}

#[test]
fn undo_goes_back_through_reused_blocks_and_commits() {
    let here = Sandbox::new();
    (1..=3).for_each(|seed| here.write(&format!("f{seed}"), random_bytes(seed, 3 << 20)));
    here.ok("", "mkfs ext2 disk 5M; put f1 f");
    let before = here.read("disk");
    here.ok("-w disk", "mkdir a; echo x > a/b; sync; mv a c; undo; undo; undo");
    assert!(here.read("disk") == before, "undoing small commands restores every byte");
    here.ok("-w disk", "rm f; sync; put f2 g; sync; put f3 g; undo; get g g; undo; undo");
    assert!(here.read("g") == here.read("f2") && here.bytes("disk", "cat f") == here.read("f1"));
    here.is_clean("ext2", "disk");
    here.fails(1, "-w disk", "ls; undo", "nothing to undo");
    here.fails(
        1,
        "-s disk",
        &format!("{}{}", "touch f\n".repeat(1001), "undo\n".repeat(1001)),
        "line 2002: undo: nothing more to undo: undo keeps the last 1000",
    );
    assert_eq!(here.ok("-s disk", "mkdir d; cd d; open x w; undo; undo; pwd; open f"), "0\n/\n0\n");
}

#[test]
fn a_killed_writer_leaves_the_state_after_a_whole_command() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 1_500_000));
    for delay in [5, 15, 30, 60, 100] {
        here.ok("", "mkfs ext2 disk.vdi 200M --vdi dynamic --force");
        let mut child = here.command("-w disk.vdi").stdin(Stdio::piped()).spawn().unwrap();
        let script: String = (0..100).map(|index| format!("put data {index}; sync\n")).collect();
        child.stdin.as_mut().unwrap().write_all(script.as_bytes()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(delay));
        child.kill().and_then(|()| child.wait()).unwrap();
        let seen = here.ok("disk.vdi", "check; find / -type f -size 1500000");
        assert_eq!(here.ok("-w disk.vdi", "check; find / -type f"), seen);
        here.is_clean("ext2", "disk.vdi");
    }
}

/// A journal written out by hand from `docs/crash-journal.md`: version 1, or 2 if the image is to
/// have a new length. Every later release must go on reading these bytes.
fn journal(image: &[u8], writes: &[(usize, &[u8])], new_length: Option<usize>) -> Vec<u8> {
    let mut bytes = b"FSDIVEJL\x01\0\0\0\0\0\0\0".to_vec();
    if let Some(new_length) = new_length {
        bytes[8] = 2;
        bytes.extend([image.len() as u64, new_length as u64].map(u64::to_le_bytes).concat());
    }
    for (offset, new) in writes {
        bytes.extend((*offset as u64).to_le_bytes());
        bytes.extend((new.len() as u32).to_le_bytes());
        bytes.extend(crc32c::crc32c(&image[*offset..][..new.len()]).to_le_bytes());
        bytes.extend(*new);
    }
    bytes.extend((image.len().min(new_length.unwrap_or(usize::MAX)) as u64).to_le_bytes());
    bytes.extend([0; 4]);
    bytes.extend(crc32c::crc32c(&bytes).to_le_bytes());
    bytes
}

#[test]
fn a_version_1_journal_is_finished_only_if_it_matches() {
    let here = Sandbox::new();
    here.ok("", "mkfs ecs150 disk --blocks 4; echo old > a; echo old > b");
    let (image, name) = (here.read("disk"), "disk.fsdive-journal");
    let whole = journal(&image, &[(4 * 4096, b"new"), (5 * 4096, b"new")], None);
    for (journal, first, second, expected) in [
        (&whole[..], b"new", b"old", "new\nnew\n"),
        (&whole[..], b"old", b"old", "old\nold\n"),
        (&whole[..], b"new", b"odd", "new\nodd\n"),
        (&whole[..whole.len() - 1], b"new", b"old", "new\nold\n"),
    ] {
        here.write(name, journal);
        here.patch("disk", 4 * 4096, first);
        here.patch("disk", 5 * 4096, second);
        let before = here.read("disk");
        assert_eq!(here.ok("disk", "cat a b"), expected);
        assert!(
            here.read("disk") == before && here.path(name).exists(),
            "a reader changes nothing"
        );
        here.ok("-w disk", "");
        assert!(!here.path(name).exists());
        assert_eq!(here.ok("disk", "cat a b"), expected);
    }
    here.write(name, b"FSDIVEJL\x03\0\0\0\0\0\0\0");
    here.fails(2, "-w disk", "", "needs a newer fsdive");
}

#[test]
fn a_version_2_journal_also_gives_the_image_its_length() {
    let here = Sandbox::new();
    here.ok("", "mkfs ecs150 disk --blocks 4; echo old > a; echo old > b");
    let image = here.read("disk");
    let longer = [&image[..], &[7; 512]].concat();

    // The first has been cut but not written to, and the second written to but not cut.
    for (start, first) in [(&image, b"old"), (&longer, b"new")] {
        let writes = [(4 * 4096, &b"new"[..]), (5 * 4096, b"new")];
        here.write("disk.fsdive-journal", journal(&longer, &writes, Some(image.len())));
        here.write("disk", start);
        here.patch("disk", 4 * 4096, first);
        assert_eq!(here.ok("disk", "cat a b"), "new\nnew\n");
        assert_eq!(here.ok("-w disk", "cat a b"), "new\nnew\n");
        assert_eq!(here.read("disk").len(), image.len());
    }
}
