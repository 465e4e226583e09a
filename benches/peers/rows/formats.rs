//! The formats that are only read, and those that a layout file declares.

use super::{Contender, Row, contender, gets, row};
use crate::inputs::{INODES, Inputs, SIZE};

/// The formats that are only read. NTFS and exFAT are filled through FUSE, and XFS from a list.
pub fn only_read(scale: usize) -> Vec<Row> {
    let size = 2 * SIZE * scale;
    let through =
        |mount: &str| format!("mkdir -p mnt; {mount} mnt; cp -r tree/. mnt; umount mnt; sleep 2");
    let list = "describe() { for f in $1/*; do
            if [ -d $f ]; then echo ${f##*/} d--755 0 0; describe $f; else echo ${f##*/} ---644 0 0 $f; fi
        done; echo '$'; }; (echo none; echo 0 0; echo d--755 0 0; describe tree) > list";
    let on_ext4 = gets("fsdive,tree4.img,-c,get -r / out", "tree").named("fsdive, ext4");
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
pub fn layouts(scale: usize) -> Vec<Row> {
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
            get.after(&make),
            contender(&make, &run("check"), "grep -q ^consistent"),
        ]
    };

    let mut rows = Vec::new();
    for layout in ["ufs", "jos", "uvic"] {
        let jobs = [("mkfs, put -r", 7), ("get -r", 7), ("check", 21)];
        for (((job, rounds), ours), minix) in
            jobs.into_iter().zip(works(layout)).zip(works("minix"))
        {
            let peer = minix.named("fsdive on Minix");
            let row = row(&format!("{job}, layout {layout}"), Inputs::Tree, rounds, ours);
            // The larger tree has more names in a directory than uvic can hold.
            rows.push(Row { can_grow: layout != "uvic", ..row.beside(peer) });
        }
    }
    rows
}
