//! The formats that are only read, on images that their own tools and Linux have made.

mod choosing;
mod inside;
mod linux;
mod ntfs;
mod packed;

use crate::support::sandbox::Sandbox;
use crate::support::tools::folder_from;

const SAMPLES: [&str; 5] = ["squashfs", "iso9660", "exfat", "xfs", "ntfs"];

/// Files of many sizes in `tree`: some that compress, some that do not, and one with holes.
const TREE: &str =
    "mkdir -p tree/a/b/c/d/e/f/g/h/i/j tree/wide; cd tree; : > empty; echo hi > short
    seq 400000 > numbers; head -c 300001 /dev/urandom > noise; cat noise numbers > mixed
    seq 170 > 'caf\u{e9} \u{1f600}.txt'; echo deep > a/b/c/d/e/f/g/h/i/j/deep
    for at in 3 700 701 2000; do echo data | dd of=holes bs=1K seek=$at conv=notrunc 2>&1; done
    for i in $(seq 400); do seq $i > wide/a-rather-long-name-number-$i; done; cd ..";

/// `image` passes `check`, and has the names and bytes of `tree`.
#[track_caller]
fn has_tree(here: &Sandbox, image: &str) {
    here.sh("rm -rf out");
    here.ok(image, "check; get -r / out; diff --with tree");
    here.sh("diff -r --no-dereference tree out");
}

#[test]
fn images_by_other_authors_give_their_recorded_sums() {
    let here = Sandbox::new();
    let Some(corpus) = folder_from("FSDIVE_CORPUS") else { return };
    let images = here.sh(&format!("ls {}/read-only/*.img.xz", corpus.display()));
    assert!(images.lines().count() >= 11);

    for image in images.lines() {
        let sums = image.replace(".img.xz", ".sha256");
        here.ok(image, "check; get -r / out");
        here.sh(&format!(
            "cd out; sed 's#  /#  ./#' {sums} | sha256sum -c --quiet
             [ $(find . -type f -size -20000k | wc -l) = $(wc -l < {sums}) ]; cd ..; rm -rf out"
        ));
    }
}

#[test]
fn every_view_works_and_every_change_is_refused() {
    let here = Sandbox::new();
    for sample in SAMPLES {
        here.ok(&format!("--sample {sample}"), "save --raw --force disk; save --force disk.qcow2");
        let views = "info; df; super; super --fields; map; owner 0; block 0 --fields; tree; du
            dirents many; dirents many --fields; blocks big.txt --svg -; inode big.txt --fields
            trace cat hello.txt; grep -r line /docs; cd docs; ls ../many; quiz --seed 1 --answers";
        here.ok("disk.qcow2", views);
        here.ok("--json disk", views.replace("--svg -", "").as_str());
        assert!(here.ok("disk", "check").contains("checked only that"), "{sample}");
        assert_eq!(
            here.objects("disk", "scan").iter().map(|it| it["type"].clone()).collect::<Vec<_>>(),
            [sample]
        );

        let before = here.read("disk");
        for line in ["touch new", "rm hello.txt", "poke 0 0 00", "bfree 1", "check --repair"] {
            let ran = here.run("-w disk", line);
            assert!(ran.status != 0 && ran.stderr.contains("but cannot"), "{line}: {}", ran.stderr);
        }
        assert!(here.read("disk") == before, "{sample}");

        // What `explain` finds is there, unless it is compressed.
        let answer = here.objects("disk", "explain hello.txt 7").pop().unwrap();
        assert_eq!(answer["byte"], b'w');
        let found = answer["image_offset"].as_u64().map(|at| before[at as usize]);
        assert_eq!(found, (sample != "squashfs").then_some(b'w'), "{sample}");
    }
}

#[test]
fn damage_is_an_error_and_never_other_bytes() {
    let here = Sandbox::new();
    for (sample, place, path, cause) in [
        ("squashfs", 200, "big.txt", "compressed data"),
        ("iso9660", 460_900, "docs/notes.txt", "compressed data"),
        ("xfs", 1393 * 4096 + 90, "pieces", "checksum"),
        ("exfat", 131_846 / 2 * 32 + 12, "hello.txt", "checksum"),
        ("ntfs", 28 * 4096 + 1024 + 510, "hello.txt", "partly written"),
    ] {
        here.ok(&format!("--sample {sample}"), "save --raw --force disk");
        here.patch("disk", place, b"\x5a\xa5");
        assert_eq!(here.fails(1, "disk", &format!("cat {path}"), cause).text(), "", "{sample}");
        assert!(here.fails(1, "disk", "check", "found 1 error").text().contains("INCONSISTENT"));
    }
}

#[test]
fn the_library_reads_and_checks_them() {
    for sample in SAMPLES {
        let path = format!("{}/sample-images/{sample}.img.xz", env!("CARGO_MANIFEST_DIR"));
        let image = fsdive::Image::open(path).unwrap();
        assert_eq!(image.read("/big.txt").unwrap().len(), 80 * 4096, "{sample}");
        assert!(image.check().unwrap().is_consistent(), "{sample}");
    }
}
