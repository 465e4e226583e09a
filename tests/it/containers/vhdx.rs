//! VHDX, judged by qemu-img. What it cannot make is made by editing what it can.

use crate::rig::logs::{BAT, HEADERS, LOG, LOG_GUID, log_entry, put, seal};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

const TOOLS: &str = "mke2fs e2fsck qemu-img qemu-io";
const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;
/// Where qemu-img puts things in a small file.
const METADATA: usize = 3 * MIB;
const ITEMS: usize = METADATA + 64 * KIB;

/// `raw` holds `tree`, which is one file of three blocks. `image` is a VHDX of it.
fn small_disk() -> Sandbox {
    let here = Sandbox::new();
    here.sh("mkdir tree");
    here.write("tree/data", random_bytes(1, 3 * MIB));
    here.sh("mke2fs -qF -t ext2 -b 4096 -d tree raw 6M
        qemu-img convert -O vhdx -o block_size=1M raw image");
    here
}

/// The disk that we read in `image` is the same as the raw file `expected`.
#[track_caller]
fn reads_as(here: &Sandbox, image: &str, expected: &str) {
    here.ok(&format!("-s {image}"), "save copy --force");
    here.sh(&format!("qemu-img check -q copy; qemu-img compare -f vhdx -F raw copy {expected}"));
}

#[test]
fn what_qemu_img_makes_is_read_explained_and_saved() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    here.sh("mke2fs -qF -t ext4 -d tree raw 20000k");
    for (options, kind) in [
        ("block_size=1M,block_state_zero=off", "dynamic VHDX"),
        ("block_size=32M", "dynamic VHDX"),
        ("subformat=fixed", "fixed VHDX"),
    ] {
        here.sh(&format!("qemu-img convert -O vhdx -o {options} raw image"));
        here.exports("image", "tree");
        assert!(here.ok("image", "container --fields").contains("log_guid"));
        let at =
            here.json("image", "explain a/b/c/300000 299999")["image_offset"].as_u64().unwrap();
        assert_eq!(here.read("image")[at as usize], here.read("tree/a/b/c/300000")[299_999]);

        reads_as(&here, "image", "raw");
        here.ok("-s image", "echo new > new; save saved --force");
        here.sh("qemu-img convert -f vhdx saved flat; e2fsck -fn flat");
        assert_eq!(here.ok("flat", "cat new"), "new\n");
        assert!(here.ok("saved", "info").contains(kind), "{options}");
    }
    here.fails(2, "-w image", "", "use -s");
}

#[test]
fn a_terabyte_is_read_past_its_first_chunk_in_little_memory() {
    if !have(TOOLS) {
        return;
    }
    let here = small_disk();
    here.sh(
        "qemu-img create -q -f vhdx -o block_size=1M big 1T; qemu-img convert -n -O vhdx raw big
        qemu-io -c 'write -P 0x5a 900G 512' big",
    );
    assert!(here.peak_memory("big", "ls /") < 32);
    assert!(here.ok("big", "hex --disk 900G 16").contains("ZZZZZZZZ"));
}

#[test]
fn the_sector_size_decides_where_a_blocks_entry_is() {
    if !have(TOOLS) {
        return;
    }
    let here = small_disk();
    here.sh(
        "qemu-img create -q -f vhdx -o block_size=1M big 5G; qemu-img convert -n -O vhdx raw big
        qemu-io -c 'write -P 0x5a 4G 512' big",
    );
    here.ok("-s big", "save copy");
    here.sh("qemu-io -r -c 'read -P 0x5a 4G 512' copy");

    // The first chunk is now 32 GiB, so entry 4097 is that of block 4097 and not 4096.
    here.patch("big", ITEMS as u64 + 32, &4096_u32.to_le_bytes());
    here.ok("-s big", "save copy --force");
    for image in ["big", "copy"] {
        assert!(here.ok(image, "hex --disk 4097M 16").contains("ZZZZZZZZ"));
        assert!(!here.ok(image, "hex --disk 4096M 16").contains("ZZ"));
    }
}

#[test]
fn a_pending_log_is_replayed_in_memory() {
    if !have(TOOLS) {
        return;
    }
    let here = small_disk();
    let mut image = here.read("image");
    let size = image.len();
    let table = image[BAT..][..4 * KIB].to_vec();
    image[BAT + 8..][..24].fill(0);
    for at in HEADERS {
        put(&mut image, at + 48, &LOG_GUID);
        seal(&mut image[at..][..4 * KIB]);
    }

    // An old entry, the live sequence with its head going round the end, and a torn entry.
    let tail = MIB - 8 * KIB;
    let head = log_entry(9, tail, Some(&table), size);
    image[LOG..BAT].fill(0);
    put(&mut image, LOG + 64 * KIB, &log_entry(3, 64 * KIB, None, size));
    put(&mut image, LOG + tail, &log_entry(8, tail, None, size));
    put(&mut image, BAT - 4 * KIB, &head[..4 * KIB]);
    put(&mut image, LOG, &head[4 * KIB..]);
    put(&mut image, LOG + 4 * KIB, &log_entry(10, tail, Some(&[0; 4096]), size)[..4 * KIB]);
    here.write("image", &image);

    here.exports("image", "tree");
    let ran = here.run("image", "explain data 2000000");
    assert!(ran.stderr.contains("log of 2 updates is replayed"), "{}", ran.stderr);
    assert!(ran.text().contains("as the log has it"));
    reads_as(&here, "image", "raw");
    assert!(here.read("image") == image);

    here.write("cut", &image[..size - MIB]);
    assert!(here.run("cut", "info").stderr.contains("the VHDX is truncated"));
}

#[test]
fn a_log_that_qemu_left_is_replayed_as_qemu_does() {
    if !have(TOOLS) {
        return;
    }
    let here = small_disk();
    here.sh(
        "qemu-img create -q -f vhdx -o block_size=1M big 16M; qemu-img convert -n -O vhdx raw big",
    );
    let stale_table = here.read("big")[BAT..][..4 * KIB].to_vec();
    here.sh("qemu-io -c 'write -P 0x5a 12M 512' big");

    // Go back to the moment at which that write's entry had reached the log and nothing else.
    let mut image = here.read("big");
    let guid = image[LOG + 32..][..16].to_vec();
    put(&mut image, BAT, &stale_table);
    for at in HEADERS {
        put(&mut image, at + 48, &guid);
        seal(&mut image[at..][..4 * KIB]);
    }
    here.write("big", &image);

    assert!(here.ok("big", "hex --disk 12M 16").contains("ZZZZZZZZ"));
    here.sh("cp big theirs; qemu-img check -q -r all theirs; qemu-img convert theirs flat");
    reads_as(&here, "big", "flat");
}

#[test]
fn damage_is_named_and_the_rest_is_served() {
    if !have(TOOLS) {
        return;
    }
    let here = small_disk();
    let image = here.read("image");
    for (first, name) in [(64, "header"), (192, "region table")] {
        for number in [1, 2] {
            here.write("bad", &image);
            here.patch("bad", (first + 64 * (number - 1)) * 1024 + 900, b"x");
            let ran = here.run("bad", "cat data");
            assert!(ran.stderr.contains(&format!("{name} {number} is damaged")));
            assert!(ran.stdout == here.read("tree/data"));
        }
        here.patch("bad", first * 1024 + 900, b"x");
        here.fails(2, "bad", "ls", &format!("both VHDX {name}s"));
    }

    let with_entry = |entry: u64| {
        here.write("bad", &image);
        here.patch("bad", BAT as u64 + 8, &entry.to_le_bytes());
    };
    for state in [0, 1, 2, 3, 5] {
        with_entry(9 << 20 | state);
        assert!(here.bytes("bad", "cat data")[MIB..][..4 * KIB] == [0; 4 * KIB]);
    }
    for (entry, cause) in [
        (4, "impossible state 4"),
        (9 << 20 | 7, "impossible state 7"),
        (2 << 20 | 6, "points into its own tables"),
        (1 << 63 | 6, "the VHDX ends at byte"),
    ] {
        with_entry(entry);
        let ran = here.fails(1, "bad", "cat data", cause);
        assert!(here.read("tree/data").starts_with(&ran.stdout));
    }
}

/// A parent locator with these keys and values.
fn locator(pairs: [(&str, &str); 2]) -> Vec<u8> {
    let mut bytes = 0x1359_44e9_b825_89b7_4a81_d19e_b04a_efb7_u128.to_le_bytes().to_vec();
    bytes.extend([0, 0, 2, 0]);
    bytes.resize(44, 0);
    for (index, (key, value)) in pairs.into_iter().enumerate() {
        for (half, text) in [key, value].into_iter().enumerate() {
            let (pair, at) = (20 + 12 * index, bytes.len() as u32);
            put(&mut bytes, pair + 4 * half, &at.to_le_bytes());
            put(&mut bytes, pair + 8 + 2 * half, &(2 * text.len() as u16).to_le_bytes());
            bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes));
        }
    }
    bytes
}

#[test]
fn a_differencing_disk_is_read_through_its_parent() {
    if !have(TOOLS) {
        return;
    }
    let here = small_disk();
    let mut parent = here.read("image");
    for at in HEADERS {
        put(&mut parent, at + 32, &[0xab; 16]);
        seal(&mut parent[at..][..4 * KIB]);
    }
    here.write("image", &parent);

    let link = ("parent_linkage", "{ABABABAB-ABAB-ABAB-ABAB-ABABABABABAB}");
    let locator = locator([link, ("relative_path", r"..\image")]);
    let mut child = parent[..4 * MIB].to_vec();
    child[ITEMS + 4] = 2;
    child[METADATA + 10] = 6;
    let id = 0x0cab_3448_d8d3_f7ab_454d_b30b_a8d3_5f2d_u128.to_le_bytes();
    let place = [65 * KIB as u32, locator.len() as u32, 4].map(u32::to_le_bytes);
    put(&mut child, METADATA + 6 * 32, &[&id, place.as_flattened()].concat());
    put(&mut child, ITEMS + KIB, &locator);

    // Of block 1, the child has sectors 1, 2 and 63 to 65.
    child[BAT..METADATA].fill(0);
    put(&mut child, BAT + 8, &(4_u64 << 20 | 7).to_le_bytes());
    put(&mut child, BAT + 8 * 4096, &(5_u64 << 20 | 6).to_le_bytes());
    child.resize(5 * MIB, b'c');
    child.resize(6 * MIB, 0);
    for sector in [2049, 2050, 2111, 2112, 2113] {
        child[5 * MIB + sector / 8] |= 1 << (sector % 8);
        here.patch("raw", 512 * sector as u64, &[b'c'; 512]);
    }
    here.sh("mkdir sub");
    here.write("sub/child", &child);
    here.write("beside", &child);

    here.fails(2, "sub/child", "ls", "--follow-backing");
    reads_as(&here, "--follow-backing sub/child", "raw");
    reads_as(&here, "beside", "raw");

    here.sh("qemu-io -c 'write 5M 512' image");
    here.fails(2, "--follow-backing sub/child", "ls", "has changed since");
}
