//! The work that is timed, and how each program does it.

use crate::FSDIVE;
use crate::inputs::{FILES, INODES, Inputs, SIZE, STATS};

/// One program's way of doing a row's work. Only `run` is timed, and its output goes into a pipe.
#[derive(Clone)]
pub struct Contender {
    pub name: String,
    pub prepare: String,
    pub run: Vec<String>,
    pub status: i32,
    /// Gets the output on its input, and must succeed.
    pub verify: String,
}

pub struct Row {
    pub name: String,
    pub inputs: Inputs,
    pub rounds: usize,
    pub ours: Contender,
    pub peers: Vec<Contender>,
}

impl Contender {
    /// The same work, done by another build of fsdive.
    pub fn by_other_build(&self, program: &str) -> Contender {
        let mut other = self.clone();
        other.name = "the other build".into();
        other.run[0] = program.into();
        other
    }
}

impl Row {
    fn beside(mut self, peer: Contender) -> Row {
        self.peers.push(peer);
        self
    }
}

fn row(name: &str, inputs: Inputs, rounds: usize, ours: Contender) -> Row {
    Row { name: name.into(), inputs, rounds, ours, peers: Vec::new() }
}

/// The words of `run` are separated by commas.
fn contender(prepare: &str, run: &str, verify: &str) -> Contender {
    let mut run: Vec<String> = run.split(',').map(str::to_owned).collect();
    let name = run[0].clone();
    if name == "fsdive" {
        run[0] = FSDIVE.into();
    }
    Contender { name, prepare: prepare.into(), run, status: 0, verify: verify.into() }
}

/// One that copies all the files of an image to the host, and must end with those of `tree`.
fn gets(run: &str, tree: &str) -> Contender {
    // A host that has just deleted many files is slow to create more, so old copies are set aside.
    let prepare = "mkdir -p out; mv out $(mktemp -d old.XXXXXX); mkdir out";
    contender(prepare, run, &format!("diff -r -x lost+found -x '[[]SYS*]' {tree} out"))
}

pub fn all(scale: usize) -> Vec<Row> {
    let groups = [
        one_file(),
        reading(scale),
        building(scale),
        checking(),
        packed(),
        disks(scale),
        only_read(scale),
        layouts(scale),
    ];
    groups.into_iter().flatten().collect()
}

fn one_file() -> Vec<Row> {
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

fn reading(scale: usize) -> Vec<Row> {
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

fn building(scale: usize) -> Vec<Row> {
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

fn checking() -> Vec<Row> {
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

fn packed() -> Vec<Row> {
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
            .beside(Contender { name: "xz, then fsdive".into(), ..two_steps }),
        row("zstd, one file", Inputs::Packed, 5, reads_note("fsdive,text.img.zst,-c,cat /note"))
            .beside(unpacks_to_file("zstd,-qd,text.img.zst,-o,out.img")),
        row("gzip, one file", Inputs::Packed, 3, reads_note("fsdive,text.img.gz,-c,cat /note"))
            .beside(unpacks("gzip,-dc,text.img.gz")),
        row("zstd qcow2, get --tar", Inputs::Packed, 5, archives)
            .beside(unpacks_to_file("qemu-img,convert,text.qcow2,out.img")),
    ]
}

fn disks(scale: usize) -> Vec<Row> {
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
    let flushed = |it: Contender| Contender { name: "qemu-img, flushing".into(), ..it };
    let blob = "[ -e blob ] || cat large large large large large empty4.img large > blob";

    vec![
        row(
            "resize, shrinking",
            Inputs::Tree,
            7,
            resizes(&format!("fsdive,-w,out.img,-c,resize {small}M")),
        )
        .beside(Contender { name: "e2fsck, resize2fs".into(), ..resizes(&checked) }),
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

/// The formats that are only read. NTFS and exFAT are filled through FUSE, and XFS from a list.
fn only_read(scale: usize) -> Vec<Row> {
    let size = 2 * SIZE * scale;
    let through =
        |mount: &str| format!("mkdir -p mnt; {mount} mnt; cp -r tree/. mnt; umount mnt; sleep 2");
    let list = "describe() { for f in $1/*; do
            if [ -d $f ]; then echo ${f##*/} d--755 0 0; describe $f; else echo ${f##*/} ---644 0 0 $f; fi
        done; echo '$'; }; (echo none; echo 0 0; echo d--755 0 0; describe tree) > list";
    let on_ext4 = Contender {
        name: "fsdive, ext4".into(),
        ..gets("fsdive,tree4.img,-c,get -r / out", "tree")
    };
    let by_7zz = |image| gets(&format!("7zz,x,-bso0,-oout,{image}"), "tree");

    let kinds = [
        (
            "SquashFS",
            "mksquashfs tree made -quiet".to_owned(),
            gets("unsquashfs,-q,-n,-f,-d,out,SquashFS.img", "tree"),
        ),
        ("ISO", "xorriso -outdev made -joliet on -map tree / 2>&1".into(), by_7zz("ISO.img")),
        (
            "NTFS",
            format!("truncate -s {size}M made; mkntfs -qFQ made 2>&1; {}", through("ntfs-3g made")),
            by_7zz("NTFS.img"),
        ),
        (
            "XFS",
            format!("{list}; truncate -s {size}M made; mkfs.xfs -q -p list made"),
            on_ext4.clone(),
        ),
        (
            "exFAT",
            format!(
                "truncate -s {size}M made; mkfs.exfat -c 4K made; loop=$(losetup -f --show made); {}; losetup -d $loop",
                through("mount.exfat-fuse $loop")
            ),
            on_ext4,
        ),
    ];
    let row_of = |(name, make, peer): (&str, String, Contender)| {
        let mut ours = gets(&format!("fsdive,{name}.img,-c,get -r / out"), "tree");
        ours.prepare +=
            &format!("; [ -e {name}.img ] || {{ rm -f made; {make}; mv made {name}.img; }}");
        row(&format!("unpack {name}"), Inputs::Tree, 5, ours).beside(peer)
    };
    kinds.into_iter().map(row_of).collect()
}

/// Declared layouts beside fsdive's own Minix, which has Rust of its own.
fn layouts(scale: usize) -> Vec<Row> {
    let (size, inodes) = (SIZE * scale * 3 / 2, INODES * scale);
    let works = |format: &str| {
        let kind = if format == "minix" { "minix3" } else { format };
        let fill = |image: &str| {
            let table = if matches!(format, "minix" | "ufs") { inodes } else { 1 };
            format!(
                "mkfs {kind} {image} {size}M --block-size 4096 --inodes {table}; put -r tree/. /"
            )
        };
        let image = format!("tree-{format}.img");
        let make = format!("[ -e {image} ] || $fsdive -c '{}'", fill(&image));
        let run = |command: &str| format!("fsdive,-t,{format},{image},-c,{command}");

        let verify = format!("$fsdive -t {format} out.img -c 'check; diff --with tree'");
        let get = gets(&run("get -r / out"), "tree");
        [
            contender("rm -f out.img", &format!("fsdive,-c,{}", fill("out.img")), &verify),
            Contender { prepare: format!("{make}; {}", get.prepare), ..get },
            contender(&make, &run("check"), "grep -q ^consistent"),
        ]
    };

    let mut rows = Vec::new();
    for layout in ["ufs", "jos", "uvic"] {
        let jobs = [("mkfs, put -r", 7), ("get -r", 7), ("check", 21)];
        for (((job, rounds), ours), minix) in
            jobs.into_iter().zip(works(layout)).zip(works("minix"))
        {
            let peer = Contender { name: "fsdive on Minix".into(), ..minix };
            rows.push(
                row(&format!("{job}, layout {layout}"), Inputs::Tree, rounds, ours).beside(peer),
            );
        }
    }
    rows
}
