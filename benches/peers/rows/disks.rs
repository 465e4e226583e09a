//! Containers, and work on whole disks.

use super::{Contender, Row, contender, gets, row};
use crate::inputs::{INODES, Inputs, SIZE};

pub fn packed() -> Vec<Row> {
    let reads_note = |run| contender("", run, "cmp - text/note");
    let reads_deep = |run| contender("", run, "cmp - text/37/file-3737");
    let unpacks = |run| contender("", run, "cmp - text.img");
    let unpacks_to_file = |run| contender("rm -f out.img", run, "cmp out.img text.img");
    let archives =
        contender("", "fsdive,text.qcow2,-c,get --tar / -", "tar -xO note | cmp - text/note");
    let two_steps =
        gets("sh,-c,xz -T2 -dc text.img.xz > out.img; $fsdive out.img -c 'get -r / out'", "text");

    vec![
        row("xz, one file", Inputs::Packed, 5, reads_note("fsdive,text.img.xz,-c,cat /note"))
            .beside(unpacks("xz,-T2,-dc,text.img.xz")),
        row(
            "xz, one deep file",
            Inputs::Packed,
            5,
            reads_deep("fsdive,text.img.xz,-c,cat /37/file-3737"),
        )
        .beside(unpacks("xz,-T2,-dc,text.img.xz")),
        row("xz, get -r", Inputs::Packed, 3, gets("fsdive,text.img.xz,-c,get -r / out", "text"))
            .beside(two_steps.named("xz, then fsdive")),
        row("zstd, one file", Inputs::Packed, 5, reads_note("fsdive,text.img.zst,-c,cat /note"))
            .beside(unpacks_to_file("zstd,-qd,text.img.zst,-o,out.img")),
        row("gzip, one file", Inputs::Packed, 3, reads_note("fsdive,text.img.gz,-c,cat /note"))
            .beside(unpacks("gzip,-dc,text.img.gz")),
        row("zstd qcow2, get --tar", Inputs::Packed, 5, archives)
            .beside(unpacks_to_file("qemu-img,convert,text.qcow2,out.img")),
    ]
}

pub fn whole(scale: usize) -> Vec<Row> {
    // The tree is written behind a file that is then removed, so all of it must move.
    let (size, inodes, small) = (4 * SIZE * scale, 2 * INODES * scale, 2 * SIZE * scale);
    let far = format!(
        "[ -e far.img ] || {{ mke2fs -qF -t ext4 -b 4096 -N {inodes} far.tmp {size}M
         head -c {small}M /dev/zero | tr '\\0' x > pad; $fsdive -w far.tmp -c 'put pad /; put -r tree/. /; rm /pad'
         e2image -ra far.tmp far.img; rm pad far.tmp; }}
         cp --sparse=always far.img out.img"
    );
    let resizes = |run: &str| {
        contender(&far, run, "e2fsck -fn out.img && $fsdive out.img -c 'diff --with tree'")
    };
    let checked = format!("sh,-c,e2fsck -fp out.img && resize2fs out.img {small}M");

    let converts = |run: &str| {
        contender("rm -f out.raw out.qcow2", run, "qemu-img compare text.img out.qcow2")
    };
    let unpacks = |run: &str| {
        let prepare =
            "[ -e plain.qcow2 ] || qemu-img convert -O qcow2 text.img plain.qcow2; rm -f out.raw";
        contender(prepare, run, "cmp text.img out.raw")
    };
    let flushed = |it: Contender| it.named("qemu-img, flushing");
    let blob = "[ -e blob ] || cat large large large large large empty4.img large > blob";

    vec![
        row(
            "resize, shrinking",
            Inputs::Tree,
            7,
            resizes(&format!("fsdive,-w,out.img,-c,resize {small}M")),
        )
        .beside(resizes(&checked).named("e2fsck, resize2fs")),
        row("resize, to 1 TiB", Inputs::Tree, 7, resizes("fsdive,-w,out.img,-c,resize 1T"))
            .beside(resizes("resize2fs,-f,out.img,1T")),
        row(
            "convert, raw to qcow2",
            Inputs::Packed,
            7,
            converts("fsdive,text.img,-c,save out.qcow2"),
        )
        .beside(converts("qemu-img,convert,-O,qcow2,text.img,out.qcow2"))
        .beside(flushed(converts("qemu-img,convert,-t,writeback,-O,qcow2,text.img,out.qcow2"))),
        row(
            "convert, qcow2 to raw",
            Inputs::Packed,
            7,
            unpacks("fsdive,plain.qcow2,-c,save out.raw"),
        )
        .beside(unpacks("qemu-img,convert,plain.qcow2,out.raw"))
        .beside(flushed(unpacks("qemu-img,convert,-t,writeback,plain.qcow2,out.raw"))),
        row(
            "convert, compressing",
            Inputs::Packed,
            3,
            converts("fsdive,text.img,-c,save --compress out.qcow2"),
        )
        .beside(converts("qemu-img,convert,-c,-O,qcow2,text.img,out.qcow2")),
        row("scan", Inputs::Large, 7, contender(blob, "fsdive,blob,-c,scan", "grep -q ext4"))
            .beside(contender(blob, "dd,if=blob,of=/dev/null,bs=1M", "")),
    ]
}

/// A disk with a GPT, whose one partition starts at 1 MiB and holds the tree.
pub fn partitioned(scale: usize) -> Vec<Row> {
    let (size, inodes) = (SIZE * scale, INODES * scale);
    let table =
        |image: &str| format!("truncate -s {}M {image}; sgdisk -n 1:0:+{size}M {image}", size + 2);
    let holds_tree = "sgdisk -v out.img | grep 'No problems'; e2fsck -fn 'out.img?offset=1048576'
        $fsdive out.img -c 'diff --with tree'";
    let builds = |run: String| contender("rm -f out.img", &run, holds_tree);
    let by_fsdive = format!(
        "fsdive,-c,mkdisk out.img {}M; mkpart {size}M
         mkfs ext4 -p 1 --block-size 4096 --inodes {inodes} --from tree",
        size + 2
    );
    let by_mke2fs = format!(
        "sh,-c,{}; mke2fs -qF -t ext4 -b 4096 -N {inodes} -E offset=1048576 -d tree out.img {size}M",
        table("out.img")
    );

    let empty = format!("rm -f out.img; {}", table("out.img"));
    let fills = |run| contender(&empty, run, holds_tree);
    let copy = "dd if=tree4.img of=out.img bs=1M seek=1 conv=notrunc,fdatasync";
    let by_dd = Contender { run: copy.split(' ').map(String::from).collect(), ..fills("dd") };
    let disk = format!("[ -e gpt.img ] || {{ {empty}; {copy}; mv out.img gpt.img; }}");
    let trims = |run| contender("rm -f out.img", run, "e2fsck -fn out.img");

    vec![
        row("mkdisk, mkfs --from", Inputs::Tree, 5, builds(by_fsdive))
            .beside(builds(by_mke2fs).named("sgdisk, mke2fs")),
        row("put --partition", Inputs::Tree, 5, fills("fsdive,-w,out.img,-c,put -p 1 tree4.img"))
            .beside(by_dd),
        row(
            "check --all",
            Inputs::Tree,
            11,
            contender(&disk, "fsdive,gpt.img,-c,check --all", "grep -q consistent"),
        )
        .beside(contender(&disk, "e2fsck,-fn,gpt.img?offset=1048576", "grep -q files")),
        row("save --trim", Inputs::Tree, 5, trims("fsdive,tree4.img,-c,save --trim out.img"))
            .beside(trims("e2image,-ra,tree4.img,out.img")),
    ]
}
