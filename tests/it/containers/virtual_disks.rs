//! Containers and partition tables, judged by qemu-img and sfdisk.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

const TOOLS: &str = "mke2fs e2fsck qemu-img sfdisk gzip xz zstd";
const CONVERSIONS: [&str; 12] = [
    "vdi",
    "vdi -o static=on",
    "qcow2",
    "qcow2 -o compat=0.10,cluster_size=512",
    "qcow2 -c",
    "qcow2 -c -o compression_type=zstd,cluster_size=2M",
    "qcow2 -o extended_l2=on",
    "vmdk",
    "vmdk -o zeroed_grain=on",
    "vmdk -o subformat=streamOptimized",
    "vpc",
    "vpc -o subformat=fixed",
];

/// `raw`: a GPT disk whose second partition holds `tree`.
fn disk(here: &Sandbox, kind: &str) {
    here.make_tree();
    here.sh(&format!(
        "truncate -s 24M raw; printf 'label: gpt\\nfirst-lba: 34\\n40,1000,U\\n2048,40000,L\\n' | sfdisk -q raw; mke2fs -qF -t {kind} -E offset=1048576 -d tree raw 20000k"
    ));
}

#[test]
#[ignore = "slow"]
fn ext4_comes_through_every_container() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    disk(&here, "ext4");
    let conversions = CONVERSIONS.map(|options| format!("qemu-img convert -O {options} raw image"));
    let packings = [
        "gzip -1 < raw > image",
        "xz -1 < raw > image",
        "zstd -q < raw > image",
        "split -b 5M --filter 'gzip -1' raw > image; head -c 512 /dev/zero >> image",
        "split -b 5M --filter 'zstd -q' raw > image",
        "qemu-img convert -O qcow2 raw q; xz -1 < q > image",
    ];
    for make in conversions.iter().map(String::as_str).chain(packings) {
        here.sh(&format!("rm -f image; {make}"));
        here.exports("image", "tree");
        let found = here.json("image", "explain a/b/c/300000 299999");
        match found["image_offset"].as_u64() {
            Some(offset) => assert_eq!(
                here.read("image")[offset as usize],
                here.read("tree/a/b/c/300000")[299_999],
                "{make}"
            ),
            None => assert_eq!(found["location"], "compressed", "{make}"),
        }
    }
}

#[test]
#[ignore = "slow"]
fn save_keeps_the_container() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    disk(&here, "ext2");
    let edit = "echo new > new; rm -r many; save saved --force";
    for options in CONVERSIONS {
        let format = options.split(' ').next().unwrap();
        here.sh(&format!("qemu-img convert -O {options} raw image"));
        here.ok("-s image", edit);
        here.sh(&format!("qemu-img convert -f {format} saved flat; e2fsck -fn flat?offset=1048576; sfdisk -V flat"));
        assert_eq!(
            here.ok("flat", "cat new") + &here.ok("saved", "cat new"),
            "new\nnew\n",
            "{options}"
        );
    }
    for tool in ["gzip", "xz", "zstd"] {
        here.sh(&format!("{tool} -1 < raw > image"));
        here.fails(2, "-w image", "", "use -s");
        here.ok("-s image", edit);
        here.sh(&format!("{tool} -d < saved > flat; e2fsck -fn flat?offset=1048576"));
        assert_eq!(here.ok("flat", "cat new"), "new\n");
    }
}

#[test]
#[ignore = "slow"]
fn qcow2_that_we_wrote_passes_qemu_img_check() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    disk(&here, "ext2");
    here.write("data", random_bytes(1, 12 << 20));
    let raw = here.read("raw");
    for make in [
        "convert -O qcow2 raw",
        "convert -O qcow2 -c raw",
        "convert -O qcow2 -o cluster_size=512,refcount_bits=64 raw",
        "convert -O qcow2 -o cluster_size=1024,refcount_bits=1 raw",
        "convert -O qcow2 -c -o cluster_size=4096,compat=0.10 raw",
        "convert -O qcow2 -o preallocation=metadata raw",
        "create -q -f qcow2 -b raw -F raw",
    ] {
        here.sh(&format!("rm -f disk.qcow2; qemu-img {make} disk.qcow2"));
        here.ok("-w disk.qcow2", "put data /; echo more >> tiny; sync; rm -r many; cp -r a b");
        here.is_clean("ext2", "disk.qcow2");
        here.sh("debugfs -R 'cat data' disk.qcow2.raw?offset=1048576 | cmp - data");
    }
    assert!(here.read("raw") == raw, "a backing file is never written");
    here.sh("qemu-img snapshot -c before disk.qcow2");
    here.fails(2, "-w disk.qcow2", "", "internal snapshots");
}

#[test]
fn a_backing_file_outside_the_folder_needs_the_option() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 base 1M; echo below > f");
    here.sh("mkdir in; cd in; ln -s ../base link; new='qemu-img create -q -f qcow2'
        $new -b ../base -F raw up; $new -b $PWD/../base -F raw absolute; $new -b link -F raw linked; $new -b up -F qcow2 chained
        $new -u -b loop -F qcow2 new 1M; mv new loop; $new -u -b gone -F raw orphan 1M");
    for image in ["in/up", "in/absolute", "in/linked", "in/chained"] {
        here.fails(2, image, "", "add --follow-backing");
        assert_eq!(here.ok(&format!("--follow-backing {image}"), "cat f"), "below\n");
    }
    here.fails(2, "in/loop", "", "loops back");
    here.fails(2, "in/orphan", "", "\"gone\": no such file");
}

/// A differencing VDI on `parent` that holds one block of `newer`, laid out as VirtualBox does.
fn snapshot(parent: &[u8], newer: &[u8], block: usize, id: u8) -> Vec<u8> {
    let mut file = parent[..512].to_vec();
    file.copy_within(0x188..0x1a8, 0x1a8);
    file[0x188..0x1a8].fill(id);
    for (at, value) in
        [(0x48, 400_u32), (0x4c, 4), (0x154, 1 << 20), (0x158, 2 << 20), (0x17c, 512), (0x184, 1)]
    {
        file[at..at + 4].copy_from_slice(&value.to_le_bytes());
    }
    file.resize(1 << 20, 0);
    file.resize((2 << 20) + 512, 0xff);
    file[(1 << 20) + 4 * block..][..4].fill(0);
    [&file, &newer[block << 20..][..1 << 20]].concat()
}

#[test]
fn virtualbox_snapshots_find_their_parents_by_uuid() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 1 << 20));
    here.ok("", "mkfs ext2 raw 4M; echo one > f; put data pad; echo one > g");
    here.sh("qemu-img convert -O vdi raw any-name; mkdir Snapshots");
    here.ok("-w raw", "open f; write 0 two; open g; write 1 six");
    here.write("Snapshots/first", snapshot(&here.read("any-name"), &here.read("raw"), 0, 1));
    here.write(
        "Snapshots/second",
        snapshot(&here.read("Snapshots/first"), &here.read("raw"), 1, 2),
    );
    assert_eq!(
        ["any-name", "Snapshots/first", "Snapshots/second"].map(|image| here.ok(image, "cat f g")),
        ["one\none\n", "two\none\n", "two\nsix\n"]
    );
    let found = here.json("Snapshots/second", "explain f 1");
    let holder = std::fs::read(found["image_file"].as_str().unwrap()).unwrap();
    assert_eq!(holder[found["image_offset"].as_u64().unwrap() as usize], b'w');
    here.fails(2, "-w Snapshots/second", "", "use -s");
    here.fails(2, "-w any-name", "", "would ruin the snapshot");
    here.ok("-s Snapshots/second", "rm pad; save flat.vdi");
    here.is_clean("ext2", "flat.vdi");
    here.sh("rm any-name");
    here.fails(2, "Snapshots/second", "", "whose parent");
}

#[test]
fn a_ruined_gpt_is_read_from_its_backup() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    disk(&here, "ext4");
    let sound = here.ok("raw", "parts");
    for (offset, cause) in [(1024 + 200, "entries fail"), (512 + 30, "header fails")] {
        here.patch("raw", offset, b"?");
        let ran = here.run("raw", "parts");
        assert!(
            ran.text() == sound && ran.stderr.contains("backup GPT") && ran.stderr.contains(cause),
            "{ran:?}"
        );
    }
    here.patch("raw", (24 << 20) - 500, b"?");
    here.fails(2, "raw", "ls", "both copies");
    here.exports("--offset 1M raw", "tree");
}

#[test]
fn look_alikes_are_told_apart() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.sh("qemu-img create -q -f vpc inner 1M; tail -c 512 inner > footer; head -c 3584 /dev/zero | cat - footer > file");
    here.ok("", "mkfs ecs150 ends-like-vhd --blocks 2; put file /");
    assert_eq!(here.json("ends-like-vhd", "info")["container"], "raw");

    here.ok("", "mkfs ext2 large-sectors 9M --mbr; echo found > f");
    here.patch("large-sectors", 454, &[0, 1, 0, 0, 0, 8, 0, 0]);
    assert_eq!(here.ok("large-sectors", "cat f"), "found\n");

    here.sh("qemu-img convert -O vmdk large-sectors snapshot");
    here.replace("snapshot", b"ddb.adapterType = \"ide\"", b"ddb.uuid.parent = \"1-2\"");
    here.fails(2, "snapshot", "", "is a VMDK snapshot");
}

#[test]
fn a_compressed_image_is_never_held_in_memory() {
    if !have("gzip") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 256).repeat(400_000));
    here.ok("", "mkfs ext2 disk 128M; put data /");
    here.sh("gzip -1 disk");
    assert!(here.peak_memory("disk.gz", "cat data | cmp - data") < 32);
}
