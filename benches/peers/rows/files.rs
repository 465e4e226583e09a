//! Reading, writing and checking the files of one file system.

use super::{Contender, Row, contender, gets, row};
use crate::inputs::{FILES, INODES, Inputs, SIZE, STATS};

pub fn one_file() -> Vec<Row> {
    let lists = |run| contender("", run, "grep -q large");
    let cats = |run| contender("", run, "cmp - large");
    let put = |name, empty: &str| {
        let prepare = format!("cp --sparse=always {empty} out.img");
        let verify = "e2fsck -fn out.img && debugfs -R 'cat large' out.img | cmp - large";
        let copy = contender("rm -f out.img", "dd,if=large,of=out.img,bs=1M,conv=fdatasync", "");
        row(
            name,
            Inputs::Large,
            11,
            contender(&prepare, "fsdive,-w,out.img,-c,put large /", verify),
        )
        .beside(contender(&prepare, "debugfs,-w,-R,write large large,out.img", verify))
        .beside(Contender { verify: "cmp large out.img".into(), ..copy })
    };
    vec![
        row("start, ls /", Inputs::Large, 201, lists("fsdive,large.img,-c,ls /"))
            .beside(lists("debugfs,-R,ls /,large.img"))
            .beside(lists("e2ls,large.img:/")),
        row("cat", Inputs::Large, 11, cats("fsdive,large.vdi,-c,cat /large"))
            .beside(cats("7zz,e,-so,large.vdi,large"))
            .beside(cats("debugfs,-R,cat /large,large.img")),
        put("put, ext2", "empty.img"),
        put("put, ext4", "empty4.img"),
    ]
}

pub fn reading(scale: usize) -> Vec<Row> {
    let counts = |run, pattern: &str, count: usize| {
        contender("", run, &format!("[ $(grep -c -- '{pattern}') = {} ]", count * scale))
    };
    let archives = |run| {
        contender("", run, "rm -rf back; mkdir back; tar -xC back; diff -r -x lost+found tree back")
    };
    let differs = |run| Contender { status: 1, ..contender("", run, "grep -q haystack") };

    vec![
        row("get -r, ext2", Inputs::Tree, 7, gets("fsdive,tree.img,-c,get -r / out", "tree"))
            .beside(gets("debugfs,-R,rdump / out,tree.img", "tree"))
            .beside(gets("7zz,x,-oout,tree.img", "tree")),
        row("get -r, VHDX", Inputs::Tree, 5, gets("fsdive,tree4.vhdx,-c,get -r / out", "tree"))
            .beside(gets("7zz,x,-oout,tree4.vhdx", "tree")),
        row("get -r, FAT32", Inputs::Tree, 5, gets("fsdive,tree32.img,-c,get -r / out", "tree"))
            .beside(gets("mcopy,-s,-i,tree32.img,::/,out", "tree")),
        row("get --tar", Inputs::Tree, 11, archives("fsdive,tree.img,-c,get --tar / -"))
            .beside(archives("tar,-c,-C,tree,.")),
        row("find", Inputs::Tree, 21, counts("fsdive,tree.img,-c,find /", "file-", FILES))
            .beside(counts("fls,-r,-p,tree.img", "file-", FILES)),
        row(
            "grep -r",
            Inputs::Tree,
            11,
            counts("fsdive,tree.img,-c,grep -rc needle /", "-.*:0$", FILES),
        )
        .beside(counts("grep,-rc,needle,tree", "-.*:0$", FILES)),
        row("diff --with", Inputs::Tree, 7, differs("fsdive,tree.img,-c,diff --with changed"))
            .beside(differs("diff,-r,tree,changed")),
        row("stat script", Inputs::Flat, 5, counts("fsdive,flat.img,-f,stats", "Inode: ", STATS))
            .beside(counts("debugfs,-f,stats,flat.img", "Inode: ", STATS)),
    ]
}

pub fn building(scale: usize) -> Vec<Row> {
    let (files, size, inodes) = (FILES * scale, SIZE * scale, INODES * scale);
    let builds = |name, rounds, kind: &str, inputs, put: &str| {
        let tree = if inputs == Inputs::Flat { "flat" } else { "tree" };
        let verify = format!(
            "e2fsck -fn out.img; [ $(fls -r -F -u out.img | grep -c file-) = {files} ]
             f=$(cd {tree}; find . -type f | tail -1); debugfs -R \"cat $f\" out.img | cmp - {tree}/$f"
        );
        let mkfs = format!("mkfs {kind} out.img {size}M --block-size 4096 --inodes {inodes}");
        let mke2fs = format!("mke2fs,-q,-t,{kind},-b,4096,-N,{inodes},-d,{tree},out.img,{size}M");
        let ours = contender("rm -f out.img", &format!("fsdive,-c,{mkfs}; {put} /"), &verify);
        row(name, inputs, rounds, ours).beside(contender("rm -f out.img", &mke2fs, &verify))
    };
    let fills_fat = |run| {
        let verify = "fsck.fat -n out.img; rm -rf back; mkdir back
            mcopy -s -i out.img ::/tree back; diff -r tree back/tree";
        contender("cp --sparse=always empty32.img out.img", run, verify)
    };
    let formats = |run: String| {
        let verify = format!("dumpe2fs -h out.img | grep 'Block count: *{}'", scale << 28);
        contender("rm -f out.img", &run, &format!("e2fsck -fn out.img; {verify}"))
    };

    vec![
        builds("mkfs, put -r, ext2", 7, "ext2", Inputs::Tree, "put -r tree/."),
        builds("mkfs, put -r, ext4", 7, "ext4", Inputs::Tree, "put -r tree/."),
        builds("mkfs, put --tar, ext4", 7, "ext4", Inputs::Tree, "put --tar tree.tar"),
        builds("mkfs, put -r, flat", 3, "ext2", Inputs::Flat, "put -r flat/."),
        row("put -r, FAT32", Inputs::Tree, 5, fills_fat("fsdive,-w,out.img,-c,put -r tree /"))
            .beside(fills_fat("mcopy,-s,-i,out.img,tree,::/")),
        row(
            "mkfs, 1 TiB",
            Inputs::None,
            7,
            formats(format!("fsdive,-c,mkfs ext4 out.img {scale}T")),
        )
        .beside(formats(format!("mke2fs,-q,-t,ext4,out.img,{scale}T"))),
    ]
}

pub fn checking() -> Vec<Row> {
    let check = |name, inputs, rounds, image: &str| {
        let ours = contender("", &format!("fsdive,{image},-c,check"), "grep -q ^consistent");
        let e2fsck = contender("", &format!("e2fsck,-fn,{image}"), "grep -q files");
        row(name, inputs, rounds, ours).beside(e2fsck)
    };
    let repairs = |run| contender("cp broken.img out.img", run, "e2fsck -fn out.img");

    vec![
        check("check, ext2", Inputs::Tree, 21, "tree.img"),
        check("check, ext4", Inputs::Tree, 21, "tree4.img"),
        check("check, /usr", Inputs::Usr, 11, "usr.img"),
        row("check --repair", Inputs::Tree, 7, repairs("fsdive,-w,out.img,-c,check --repair"))
            .beside(Contender { status: 1, ..repairs("e2fsck,-fy,out.img") }),
    ]
}
