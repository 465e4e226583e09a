//! `save` between containers, and one partition out and in, judged by qemu-img.

use super::{is_sound, length, sandbox, two_partitions};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

/// Each ending, and what qemu-img calls that format.
const FORMATS: [(&str, &str); 6] = [
    ("raw", "raw"),
    ("qcow2", "qcow2"),
    ("vdi", "vdi"),
    ("vmdk", "vmdk"),
    ("vhd", "vpc"),
    ("vhdx", "vhdx"),
];

#[test]
fn every_container_converts_to_every_other_at_its_exact_size() {
    let Some(here) = sandbox() else { return };
    here.write(
        "disk",
        [random_bytes(1, 70_000), vec![0; 5 << 20], random_bytes(2, 1_234_576)].concat(),
    );
    here.sh("truncate -s 6554112 disk");

    let mut sources = vec!["disk".to_owned()];
    for (ending, _) in FORMATS.into_iter().chain([("simg", "")]) {
        here.ok("disk", &format!("save from.{ending}"));
        sources.push(format!("from.{ending}"));
    }
    for source in sources {
        for (ending, format) in FORMATS {
            here.ok(&source, &format!("save -f to.{ending}"));
            let info = here.sh(&format!("qemu-img info -f {format} to.{ending}"));
            assert!(info.contains("(6554112 bytes)"), "{source} to {ending}: {info}");
            here.sh(&format!("qemu-img compare -f raw -F {format} disk to.{ending}"));
            if !matches!(ending, "raw" | "vhd") {
                here.sh(&format!("qemu-img check to.{ending}"));
            }
        }
    }
}

#[test]
fn compression_is_the_containers_own_or_that_of_the_name() {
    let Some(here) = sandbox().filter(|_| have("xz zstd gzip")) else { return };
    two_partitions(&here, "gpt");
    here.patch("disk", 30 << 20, &random_bytes(1, 300_000));
    // Past 512 MiB, a qcow2 needs a second L2 table.
    here.sh("cp disk far; dd if=disk of=far bs=1M seek=520 conv=sparse 2>&1");

    for ending in ["qcow2", "vmdk"] {
        here.ok("far", &format!("save plain.{ending}; save --compress small.{ending}"));
        here.sh(&format!("qemu-img check small.{ending}; qemu-img compare far small.{ending}"));
        assert!(
            length(&here, &format!("small.{ending}"))
                < length(&here, &format!("plain.{ending}")) / 2
        );
        here.ok(&format!("small.{ending}"), "diff --all --with far");
    }
    here.ok("-w small.qcow2", "rm /numbers; put root/numbers /again");
    here.sh("qemu-img check small.qcow2");

    here.ok("disk", "save a.xz; save a.img.zst; save a.qcow2.gz; save --format vdi a.disk");
    here.sh("xz -dc a.xz | cmp - disk; zstd -dc a.img.zst | cmp - disk; gzip -d a.qcow2.gz
        qemu-img compare -F qcow2 disk a.qcow2; qemu-img compare -F vdi disk a.disk");
    here.sh(
        "$fsdive a.qcow2 -c 'save -' | cmp - disk; $fsdive disk -c 'save --format vhd -' > piped
        qemu-img compare -F vpc disk piped",
    );
    here.ok("a.xz", "save b.vdi");
    here.sh("qemu-img compare -F vdi disk b.vdi");
    here.fails(1, "disk", "save --compress c.vdi", "only qcow2 and VMDK");
    here.fails(1, "disk", "save --format qed c", "not a format");
    here.fails(1, "--no-host disk", "save -", "--no-host");
}

#[test]
fn trimming_drops_free_blocks_of_sound_file_systems_only() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "dos");
    here.write("secret", "a secret line\n".repeat(200_000));
    here.ok("-w disk", "put secret /; rm /secret; mount -w -p 1; put secret /; rm /secret");
    here.patch("disk", 4096, b"a boot loader");
    let secrets = |image: &str| here.sh(&format!("grep -ac 'a secret line' {image} || true"));

    here.ok("disk", "save --trim trimmed; diff --all --with trimmed --meta --times");
    is_sound(&here, "trimmed");
    assert_eq!(secrets("trimmed"), "0\n");
    assert_eq!(here.find("trimmed", b"a boot loader"), 4096);

    // A block that is wrongly marked free must not be lost.
    let block = here.sh("debugfs -R 'bmap numbers 0' 'disk?offset=9437184' 2>&-");
    let said = here.notices("-s disk", &format!("bfree {}; save --trim damaged", block.trim()));
    assert!(said.contains("partition 2 was copied whole"), "{said}");
    assert!(here.bytes("damaged", "cat /numbers") == here.read("root/numbers"));
    assert_ne!(secrets("damaged"), "0\n");
}

#[test]
fn a_partition_goes_out_and_comes_back_whatever_it_holds() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "gpt");
    here.sh("qemu-img convert -O qcow2 disk vm.qcow2");
    here.write("noise", random_bytes(1, 8 << 20));

    here.ok("-w vm.qcow2", "save --partition 1 boot; put --partition 1 noise; save -p 1 again");
    assert!(here.read("boot") == here.read("disk")[1 << 20..9 << 20]);
    assert!(here.read("again") == here.read("noise"));
    here.ok("-w vm.qcow2", "put --partition 1 boot; put --partition 2 noise; undo; ls /etc");
    here.sh("qemu-img check vm.qcow2; qemu-img compare disk vm.qcow2");

    here.sh("echo >> noise");
    here.refuses("disk", "put --partition 1 noise", "longer than partition 1");
    let said = here.notices("-w disk", "put --partition 2 boot; stat /numbers");
    assert!(said.contains("the last 22 MiB of the partition stay"), "{said}");
}

#[test]
fn an_empty_partition_takes_a_file_with_its_holes_and_nothing_of_a_pipe_that_is_too_long() {
    let Some(here) = sandbox() else { return };
    here.ok("", "mkdisk disk 20M; mkpart 16M");
    let mut bytes = random_bytes(2, 12 << 20);
    bytes[(2 << 20) + 5..11 << 20].fill(0);
    here.write("part", &bytes);

    let (before, too_long) = (here.read("disk"), [&bytes[..], &bytes].concat());
    let fill = |script: &str, input: &[u8]| {
        let mut command = here.command("-w disk");
        command.args(["-c", script]);
        Sandbox::feed(command, input).stderr
    };
    // A host file of this name says nothing of the pipe's length.
    here.write("-", b"short");
    for script in ["put -p 1 -", "put -p 1 '-'"] {
        assert!(fill(script, &too_long).contains("longer than partition 1"));
        assert!(here.read("disk") == before);
    }
    here.write("-", &too_long);
    assert!(!fill("put -p 1 '-'", &[0; 512]).contains("longer"));

    here.ok("-w disk", "put -p 1 part");
    assert!(here.read("disk")[1 << 20..13 << 20] == bytes);
    here.sh("[ $(du -k disk | cut -f1) -lt 4096 ]");
}
