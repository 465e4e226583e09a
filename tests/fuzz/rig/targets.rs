//! What each target patches, and what it then asks of fsdive.

use super::seeds::{self, Maker};

/// What a target's input stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Patches to an image.
    Image,
    /// Patches to the crash journal beside an image.
    Journal,
    /// Patches to the tar archive that is ARCHIVE in the script.
    Archive,
    /// Changes to the layout file that the image is opened with, which is TEXT in the script.
    Layout,
    /// Changes to the C header that is TEXT in the script.
    Header,
    /// The word that is PATTERN in the script.
    Patterns,
    /// The changes that are COMMANDS in the script.
    Commands,
    /// The whole script.
    Lines,
}

pub struct Target {
    pub name: &'static str,
    pub kind: Kind,
    pub(super) seeds: fn(&mut Maker),
    /// In these, SOUND is a `check`. If the first of two succeeds, so must the last.
    pub(super) scripts: &'static [&'static str],
    /// Options that half of the runs have.
    pub(super) other_way: &'static [&'static str],
}

/// Sizes are bounded here, since a sparse file may honestly be terabytes long.
const FILES: &[&str] = &[
    "info; df; super; groups; fat; log; log --fields; ls --classic",
    "ls -laR /; du /",
    "find / --json; stat 5/* <12>; xattr 1 2; trace stat many/7",
    "find / -depth ( -type l -o -size +1k ) -printf '%p %l %T@ %u'; getcap -r /; grep -o -C1 '1.' 1",
    "SOUND; setcap cap_kill+ep 1; find many 5 -name '*1*' -prune -o -type f -print; find 5 -delete; SOUND",
    "check",
    "map 2; owner 9 40; block 9 --fields",
    "open 2 r; read 0 30000; lseek 0 -9 end; read 0 9; close 0; hex 2 0 2000; blocks 2",
    "inode 2 --fields; inode /2; dirents / --fields; dirents 5; explain 2 19000; explain 5/8",
    "blocks 2 --svg -; inode /2 --svg -; dirents / --svg -; block 1 --svg -; explain 2 19000 --svg -",
    "deleted; deleted 5 --json; quiz --seed 1 --count 2 --answers",
    "SOUND; undelete 4; undelete gone; undelete old 16; SOUND",
    "SOUND; echo more >> 1; changes; mkdir -p 5/a/b; touch 10 many/new; SOUND",
    "SOUND; cp -r many 15; cp 15/a* 5; mv 1 11; mv 5/6 /; ln 11 12; SOUND",
    "SOUND; open 2; lseek 0 5000; write 0 text; lseek 0 0 end; write 0 tail; close 0
     truncate 2 4097; changes; SOUND",
    "SOUND; rm 2 3; rm -r 5; changes; rm -r many; undo; SOUND",
    "SOUND; setxattr 1 user.b value; rmxattr 1 user.a; chown 7:7 1; chmod 600 1; SOUND",
    "SOUND; resize +700K; resize min; undo; SOUND",
    "SOUND; label name; uuid random; scan; SOUND",
    "balloc; ialloc; bfree 20; ifree 3; crash 2 touch 13; undo; crash --journal 6 touch 14; log",
];
const THROUGH: &[&str] = &[
    "info; parts --fields; parts; container --fields; explain 2 19000",
    "cat 1; check; hex --disk 0 2K",
    "echo x > 10; truncate 20 70000; cp 20 21",
    "scan; check --all; parts --repair; setpart 1 --bootable; mkpart 8K; rmpart 1; undo",
    "resize +2M; resize min; undo; mkfs fat -p 1 --force",
];
/// For the formats that are only read, whose seeds have the names of their samples.
const ONLY_READ: &[&str] = &[
    "info; df; super; label; uuid; scan",
    "ls -laR /; du /; find / --json; xattr hello.txt link many",
    "check",
    "map; owner 1 9 40 100; block 0 --fields; block 20 --fields; deleted",
    "head -c 400K big.txt packed/big.txt pieces split.txt docs/notes.txt hello.txt hello.txt:note",
    "blocks big.txt; blocks packed/big.txt; blocks pieces; blocks many; explain big.txt 200000",
    "inode hello.txt --fields; inode pieces; inode many --svg -; dirents / --fields; dirents many --fields",
    "cd many; stat file-number-17 ../link; cd ..; explain link 3; trace stat docs/notes.txt",
    "mount --inside big.txt; hex --disk 0 1K; umount",
];
const REPLAYED: &[&str] =
    &["info; log; ls -l; head -c 9K 1 h", "log --fields; deleted", "SOUND; touch 10; SOUND"];
const REPAIR: &[&str] = &["check --repair && echo @sound; mkdir 10; rm -r 5; SOUND"];
/// A wrong description may make any change unsound, so these ask only that nothing goes wild.
const DESCRIBED: &[&str] = &[
    "info; df; super; fat; ls -laR /; map; block 1 --fields; inode 2 --fields; dirents / --fields",
    "check; head -c 20K 1 2; explain 2 900; blocks 2; deleted; quiz --seed 1 --count 2 --answers",
    "echo more >> 1; mkdir -p 5/a; touch 10; mv 1 11; truncate 2 900; rm -r 3 5; changes; check",
    "check --repair; balloc; ialloc; undelete 4",
    "mkfs --layout TEXT MADE 256K --force && echo a > 1 && mkdir 5; check",
];
const UNPACK: &[&str] = &[
    "SOUND; put --tar ARCHIVE /into; find /outside -mtime -1; SOUND",
    "SOUND; put --tar --whiteouts --strip-components 1 ARCHIVE /into; find /outside -mtime -1; SOUND",
];
const SEARCH: &[&str] = &[
    "grep -n PATTERN 1 gone",
    "grep -iwc PATTERN 1 2",
    "grep -Fv PATTERN 1",
    "grep -o PATTERN 1; grep -rn -C2 --include PATTERN 1 /",
    "find / -iname PATTERN; stat -c PATTERN 1",
    "find / -printf PATTERN; setcap PATTERN 1; getcap 1; test PATTERN = 1 || test -f PATTERN",
];

const fn image(
    name: &'static str,
    seeds: fn(&mut Maker),
    scripts: &'static [&'static str],
    other_way: &'static [&'static str],
) -> Target {
    Target { name, kind: Kind::Image, seeds, scripts, other_way }
}

pub const TARGETS: [Target; 31] = [
    Target { kind: Kind::Lines, ..image("grammar", seeds::small_ext2, &[""], &[]) },
    Target { kind: Kind::Patterns, ..image("patterns", seeds::small_ext2, SEARCH, &[]) },
    Target { kind: Kind::Journal, ..image("journal", seeds::crash_journal, THROUGH, &["-w"]) },
    Target { kind: Kind::Archive, ..image("tar", seeds::archives, UNPACK, &[]) },
    image("containers", seeds::containers, THROUGH, &["-w"]),
    image("vhdx", seeds::vhdx, THROUGH, &[]),
    image("vmdk", seeds::vmdk, THROUGH, &[]),
    image("ova", seeds::ova, THROUGH, &["--disk", "2"]),
    image("android", seeds::android, THROUGH, &[]),
    image("compressed", seeds::compressed, THROUGH, &[]),
    image("partitions", seeds::partitions, THROUGH, &["-p", "5"]),
    image("lvm", seeds::logical_volumes, THROUGH, &["-p", "vg/other"]),
    image("ext", seeds::ext, FILES, &["--ignore-checksums"]),
    image("ext-journal", seeds::ext_journals, REPLAYED, &[]),
    Target {
        kind: Kind::Commands,
        ..image("ext4-writing", seeds::ext4, &["SOUND\nCOMMANDS\nSOUND"], &[])
    },
    image("v6", seeds::v6, FILES, &["-t", "v6"]),
    image("ecs150", seeds::ecs150, FILES, &[]),
    image("ifile", seeds::ifile, FILES, &["-t", "ifile"]),
    image("minix", seeds::minix, FILES, &["-t", "minix"]),
    image("fat", seeds::fat, FILES, &["-t", "fat"]),
    image("xv6", seeds::xv6, FILES, &["-t", "xv6"]),
    image("squashfs", seeds::squashfs, ONLY_READ, &[]),
    image("iso9660", seeds::iso9660, ONLY_READ, &[]),
    image("exfat", |maker| maker.sample("exfat"), ONLY_READ, &["--ignore-checksums"]),
    image("xfs", |maker| maker.sample("xfs"), ONLY_READ, &["--ignore-checksums"]),
    image("ntfs", |maker| maker.sample("ntfs"), ONLY_READ, &["--ignore-checksums"]),
    image("repair", seeds::every_format, REPAIR, &[]),
    image("declared", seeds::declared, FILES, &[]),
    image("declared-repair", seeds::declared, REPAIR, &[]),
    Target { kind: Kind::Layout, ..image("layout", seeds::declared, DESCRIBED, &[]) },
    Target { kind: Kind::Header, ..image("header", seeds::headers, &["layout --from TEXT"], &[]) },
];

impl Target {
    pub fn named(name: &str) -> &'static Target {
        TARGETS.iter().find(|target| target.name == name).expect("there is such a target")
    }
}
