//! VMDKs of several files, their snapshots, and OVAs, judged by qemu-img and tar.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

/// `raw`: an ext4 disk of 8 MiB that holds `tree`.
fn with_disk() -> Option<Sandbox> {
    if !have("mke2fs debugfs qemu-img qemu-io tar gzip iconv") {
        return None;
    }
    let here = Sandbox::new();
    here.sh("mkdir -p tree/a; echo early > tree/a/small");
    here.write("tree/big", random_bytes(1, 3_000_000));
    here.sh("mke2fs -qF -t ext4 -O ^has_journal -d tree raw 8M");
    Some(here)
}

/// The tree comes out, `explain` finds the host's byte, and qemu-img accepts what `save` writes.
#[track_caller]
fn check_all(here: &Sandbox, image: &str) {
    here.exports(image, "tree");
    let found = here.json(image, "explain big 2999999");
    match found["image_offset"].as_u64() {
        Some(offset) => {
            let file = here.read(found["image_file"].as_str().unwrap());
            assert_eq!(file[offset as usize], here.read("tree/big")[2_999_999], "{image}");
        }
        None => assert_eq!(found["location"], "compressed", "{image}"),
    }
    here.ok(&format!("-s {image}"), "info; container --fields; save --force copy");
    here.sh("qemu-img compare copy raw");
}

#[test]
fn every_layout_that_qemu_makes_is_read() {
    let Some(here) = with_disk() else { return };
    for layout in ["monolithicFlat", "twoGbMaxExtentFlat", "twoGbMaxExtentSparse"] {
        here.sh(&format!("qemu-img convert -O vmdk -o subformat={layout} raw d.vmdk"));
        check_all(&here, "d.vmdk");
    }
    here.fails(2, "-w d.vmdk", "", "read-only");
    here.fails(2, "d-s001.vmdk", "", "/d.vmdk");

    // The file system lies across the end of the first extent.
    here.sh("truncate -s 3G wide; dd if=raw of=wide bs=1M seek=2046 conv=notrunc,sparse
             qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse wide w.vmdk");
    here.exports("--offset 2145386496 w.vmdk", "tree");
}

#[test]
fn extents_of_every_type_join_in_any_encoding() {
    let Some(here) = with_disk() else { return };
    here.sh("(head -c 1536 /dev/zero; head -c 1049088 raw) > 'é 1'
             tail -c +1049089 raw | head -c 1048576 > two; tail -c +2097665 raw | head -c 5242368 > three
             qemu-img convert -f raw -O vmdk -o subformat=streamOptimized three three.vmdk");
    here.write(
        "plain",
        "# Disk DescriptorFile\r\nversion=1\r\nencoding=\"windows-1252\"\r\nparentCID=ffffffff\r\n\
         RW 2049 FLAT \"é 1\" 3\r\nRDONLY 2048 VMFS \"two\"\r\nRW 10239 SPARSE \"three.vmdk\"\r\n\
         RW 2048 ZERO\r\n",
    );
    for encoding in ["UTF-8", "CP1252", "UTF-16"] {
        here.sh(&format!("iconv -f UTF-8 -t {encoding} plain > d.vmdk"));
        check_all(&here, "d.vmdk");
    }

    here.sh("rm three.vmdk");
    assert_eq!(here.run("d.vmdk", "ls a").text(), "small\n");
    here.fails(1, "d.vmdk", "get big out", "three.vmdk");
    here.replace("plain", b"RDONLY", b"RDOMLY");
    here.fails(2, "plain", "", "impossible line");
}

#[test]
fn names_in_east_asian_code_pages_are_found() {
    let Some(here) = with_disk() else { return };
    // In GBK, the first name happens to be valid UTF-8.
    for (name, label, code_page) in [
        ("系统", "GBK", "CP936"),
        ("디스크", "windows-949-2000", "CP949"),
        ("表 1", "Shift_JIS", "CP932"),
    ] {
        here.write(
            "plain",
            format!("version=1\nencoding=\"{label}\"\nRW 16384 FLAT \"{name}\" 0\n"),
        );
        here.sh(&format!("ln raw '{name}'; iconv -f UTF-8 -t {code_page} plain > d.vmdk"));
        assert_eq!(here.ok("d.vmdk", "cat a/small"), "early\n");
    }
}

/// Adds lines to the descriptor inside a sparse extent that qemu-img made.
fn add_settings(here: &Sandbox, image: &str, lines: &str) {
    let length = here.read(image)[512..].iter().position(|byte| *byte == 0).unwrap();
    here.patch(image, 512 + length as u64, lines.as_bytes());
}

#[test]
fn a_descriptor_inside_an_extent_is_heeded() {
    let Some(here) = with_disk() else { return };
    here.sh("qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse raw d.vmdk
             qemu-img convert -O vmdk raw one.vmdk; head -c 64k one.vmdk > carrier.vmdk");
    here.patch("carrier.vmdk", 12, &[0; 8]);
    here.patch("carrier.vmdk", 512, &[here.read("d.vmdk"), vec![0]].concat());
    here.sh("qemu-img compare carrier.vmdk raw");
    check_all(&here, "carrier.vmdk");

    add_settings(&here, "one.vmdk", "encryption.keySafe = \"vmware:key/list\"\n");
    here.fails(2, "one.vmdk", "ls", "encrypted");
}

#[test]
fn virtualboxs_snapshots_find_their_parents_by_uuid() {
    let Some(here) = with_disk() else { return };
    here.sh("qemu-img convert -O vmdk -o subformat=monolithicFlat raw base.vmdk; mkdir Snapshots
             for name in mid top; do qemu-img create -f vmdk Snapshots/$name.vmdk 8M; done
             head -c 64k tree/big > new; dd if=new of=raw bs=1M seek=7 conv=notrunc
             qemu-io -c 'write -s new 7M 64k' Snapshots/mid.vmdk");
    let uuids = |numbers: [u8; 4]| {
        let keys = ["image", "modification", "parent", "parentmodification"];
        let line = |(key, n)| format!("ddb.uuid.{key}=\"{n:08}-0000-0000-0000-000000000000\"\n");
        keys.into_iter().zip(numbers).map(line).collect::<String>()
    };
    here.write("more", uuids([1, 2, 0, 0]));
    here.sh(r"tr -d '\0' < base.vmdk | cat - more > whole; mv whole base.vmdk");
    add_settings(&here, "Snapshots/mid.vmdk", &uuids([3, 4, 1, 2]));
    add_settings(&here, "Snapshots/top.vmdk", &uuids([5, 6, 3, 4]));

    check_all(&here, "Snapshots/top.vmdk");
    assert_eq!(here.run("Snapshots/top.vmdk", "ls").stderr, "");
    here.sh("sed -i s/00000002-/00000009-/ base.vmdk");
    here.fails(0, "Snapshots/top.vmdk", "ls", "base.vmdk has changed since the snapshot");
    here.sh("rm base.vmdk");
    here.fails(2, "Snapshots/top.vmdk", "ls", "neither beside it nor one folder up");
}

#[test]
fn extents_are_guarded_like_the_image_itself() {
    let Some(here) = with_disk() else { return };
    here.sh("qemu-img convert -O vmdk -o subformat=monolithicFlat raw d.vmdk
             mkdir sub; sed 's,d-flat,../d-flat,' d.vmdk > sub/up.vmdk
             cp d.vmdk sub; ln -s ../d-flat.vmdk sub");
    for image in ["sub/up.vmdk", "sub/d.vmdk"] {
        here.fails(2, image, "", "add --follow-backing");
        here.exports(&format!("--follow-backing {image}"), "tree");
    }
    here.fails(0, "d-flat.vmdk", "ls", "open its descriptor");

    for script in ["save --force d-flat.vmdk", "get a/small d-flat.vmdk"] {
        assert_eq!(here.run("d.vmdk", script).status, 1, "{script}");
    }
    here.sh("cmp raw d-flat.vmdk");
    let script = "ls\n!debugfs -w -R 'mkdir theirs' d-flat.vmdk\nls";
    assert!(here.run("d.vmdk", script).text().contains("theirs"));
}

#[test]
fn snapshots_are_read_through_their_parents() {
    let Some(here) = with_disk() else { return };
    here.sh("qemu-img convert -O vmdk -o subformat=monolithicFlat raw base.vmdk
             echo new > tree/new; debugfs -w -R 'write tree/new new' raw
             qemu-img create -f vmdk -o subformat=twoGbMaxExtentSparse -b base.vmdk -F vmdk mid.vmdk
             qemu-io -c 'write -s raw 0 1M' -c 'write -P 7 7M 64k' mid.vmdk
             qemu-img create -f vmdk -o zeroed_grain=on -b mid.vmdk -F vmdk top.vmdk
             qemu-io -c 'write -z 7M 64k' top.vmdk; qemu-img convert top.vmdk raw");
    here.ok("-s top.vmdk", "save copy");
    here.sh("qemu-img compare copy raw; ! qemu-img info copy | grep backing");

    here.sh(r#"sed -i 's,"base.vmdk","C:\\VMs\\base.vmdk",' mid.vmdk"#);
    assert_eq!(here.ok("top.vmdk", "cat a/small"), "early\n");
    here.sh("sed -i 's/^CID=.*/CID=1/' base.vmdk");
    here.fails(0, "top.vmdk", "ls", "base.vmdk has changed since the snapshot");
    here.sh("rm base.vmdk");
    here.fails(2, "top.vmdk", "", "base.vmdk");
}

#[test]
fn disks_are_read_inside_archives() {
    let Some(here) = with_disk() else { return };
    let long = "n".repeat(90);
    here.sh(&format!(
        "qemu-img convert -O vmdk -o subformat=streamOptimized raw s.vmdk; echo > m.ovf
         mkdir {long}; qemu-img convert -O vmdk -o subformat=monolithicFlat raw {long}/{long}.vmdk
         gzip -1k s.vmdk; split -d -a 9 -b 1000000 s.vmdk s.vmdk."
    ));
    for members in [
        "--format=ustar m.ovf s.vmdk",
        "--format=ustar m.ovf nnn*",
        "--format=gnu m.ovf nnn*",
        "--format=pax m.ovf nnn*",
        "m.ovf s.vmdk.gz",
        "m.ovf s.vmdk.0*",
        "./raw",
    ] {
        here.sh(&format!("tar -cf m.ova {members}"));
        check_all(&here, "m.ova");
    }
    here.fails(2, "-w m.ova", "", "read-only");
    here.sh("tar -cSf holes.tar --transform s/raw/d.raw/ raw; tar -cf none.tar tree");
    here.fails(2, "holes.tar", "", "without its holes");
    here.fails(2, "none.tar", "ls", "no disk image in it");
}

#[test]
fn one_of_several_disks_is_chosen() {
    let Some(here) = with_disk() else { return };
    here.ok("", "mkfs ext2 two.img 1M; echo second > f");
    here.sh("cp raw one.img; echo > m.ovf; tar -cf m.ova m.ovf one.img two.img");
    here.fails(0, "m.ova", "cat a/small", "--disk N");
    assert_eq!(here.ok("--disk 2 m.ova", "cat f; mount -s; cat f"), "second\nsecond\n");
    assert_eq!(here.ok("--disk two.img m.ova", "mount --disk 1; cat a/small"), "early\n");
    assert_eq!(here.json("--disk 2 m.ova", "info")["archive_member"], "two.img");
    here.fails(2, "--disk 3 m.ova", "", "two.img");
    here.fails(2, "--disk 1 raw", "", "is not an OVA");
}

#[test]
fn a_broken_download_serves_what_arrived() {
    let Some(here) = with_disk() else { return };
    here.sh("qemu-img convert -O vmdk -o subformat=streamOptimized raw s.vmdk");
    // As VMware writes it, with the directory's place left to the footer.
    here.patch("s.vmdk", 56, &[0xff; 8]);
    here.sh("echo > m.ovf; tar -c m.ovf s.vmdk > m.ova; truncate -s 2000000 m.ova");

    let ran = here.fails(1, "m.ova", "cat big", "breaks off");
    assert!(ran.stderr.contains("lacks its last"), "{}", ran.stderr);
    assert!(ran.stdout.len() > 1_000_000 && here.read("tree/big").starts_with(&ran.stdout));
}

#[test]
fn what_stays_unread_comes_with_a_tool() {
    let here = Sandbox::new();
    for (start, tool) in [(&b"LUKS\xba\xbe"[..], "cryptsetup"), (b"PK\x03\x04", "unzip")] {
        here.write("image", [start, &[0; 9000]].concat());
        here.fails(2, "image", "ls", tool);
    }
}
