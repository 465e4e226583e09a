//! Making the sound files that each target starts from.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::logs::{self, words};
use super::lvm;

/// Each format takes what it can of this, so that every seed has the same names.
const POPULATE: &str = "echo hello > 1; truncate 2 20000; open 2; write 0 start; lseek 0 19000
    write 0 end; lseek 0 1000000; write 0 far; close 0; touch 3; cp 1 4; mkdir -p 5/6 old; cp 1 old
    rm 4; rm -r old; ln 1 5/7; ln -s ../1 5/8; mknod 5/9 c 1 2";

/// The same names in a host folder `t`.
const TREE: &str = "mkdir -p t/5/6 t/many; echo hello > t/1; : > t/3; seq 400 > t/gone
    ln -sf ../1 t/5/8; ln -f t/1 t/many/7
    for i in 0 4 8 12 18 22 999; do echo data | dd of=t/2 bs=1K seek=$i conv=notrunc; done
    for i in $(seq 40); do ln -f t/1 t/many/a-long-name-to-fill-a-block-$i; done";

/// Builds seeds in a folder, each as the file `seed`.
pub struct Maker<'a> {
    folder: &'a Path,
    made: Vec<Vec<u8>>,
    failed: Vec<String>,
    /// A layout file or a header for each seed, if the target has those.
    pub texts: Vec<Vec<u8>>,
}

impl<'a> Maker<'a> {
    pub fn new(folder: &'a Path) -> Maker<'a> {
        Maker { folder, made: Vec::new(), failed: Vec::new(), texts: Vec::new() }
    }

    /// The seeds, and the scripts that failed.
    pub fn finish(self) -> (Vec<Vec<u8>>, Vec<String>) {
        (self.made, self.failed)
    }

    /// Makes an image with fsdive, and runs a script on it.
    fn make(&self, name: &str, recipe: &str, script: &str) -> Vec<u8> {
        let path = self.folder.join(name);
        let (format, options) = recipe.split_once(' ').unwrap_or((recipe, ""));
        let script = format!("mkfs {format} '{}' {options} --force\n{script}", path.display());
        fsdive::run_captured(["-k"], script.as_bytes());
        fs::read(path).unwrap()
    }

    fn mkfs(&mut self, recipes: &[&str]) {
        for recipe in recipes {
            self.made.push(self.make("seed", recipe, POPULATE));
        }
    }

    /// One of the built-in samples, as a plain disk.
    pub fn sample(&mut self, name: &str) {
        let path = self.folder.join("seed");
        let script = format!("save --raw --force '{}'", path.display());
        fsdive::run_captured(["--sample", name], script.as_bytes());
        self.made.push(fs::read(path).unwrap());
    }

    /// Makes `raw`, a small disk for containers to hold.
    fn raw(&self) -> Vec<u8> {
        self.make("raw", "v6 100K", POPULATE)
    }

    /// Makes a seed with outside tools. Returns it, with the numbers that the script printed.
    fn shell(&mut self, script: &str) -> Option<(&mut Vec<u8>, Vec<usize>)> {
        let script = format!("PATH=$PATH:/sbin:/usr/sbin; set -e; rm -f seed; {script}");
        let output = Command::new("sh").args(["-c", &script]).current_dir(self.folder).output();
        let Some(output) = output.ok().filter(|output| output.status.success()) else {
            self.failed.push(script);
            return None;
        };

        self.made.push(fs::read(self.folder.join("seed")).unwrap());
        let text = String::from_utf8_lossy(&output.stdout);
        Some((self.made.last_mut()?, text.lines().filter_map(|line| line.parse().ok()).collect()))
    }

    fn convert(&mut self, formats: &[&str]) {
        for options in formats {
            self.shell(&format!("qemu-img convert -O {options} raw seed"));
        }
    }

    fn mke2fs(&mut self, variants: &[&str]) {
        for options in variants {
            self.shell(&format!(
                "{TREE}; mke2fs -q -b 1024 -N 64 {options} -d t seed 600; e2fsck -fyD seed || true
                 debugfs -w -R 'ea_set 1 user.a b' seed; debugfs -w -R 'rm gone' seed
                 debugfs -w -R \"ea_set 2 user.big $(seq -s _ 90)\" seed; e2fsck -fy seed || true"
            ));
        }
    }
}

pub fn small_ext2(maker: &mut Maker) {
    let script = format!("{POPULATE}\necho \"caf\\xc3\\xa9 a+b\\n\\xff [x]\\n\\naaaaaaaa\" > gone");
    maker.made.push(maker.make("seed", "ext2 200K", &script));
}

pub fn ext(maker: &mut Maker) {
    maker.mkfs(&["ext2 200K --inodes 32 --inode-size 128"]);
    maker.mke2fs(&[
        "-t ext2 -r 0",
        "-t ext2 -O meta_bg,^resize_inode -g 256",
        "-t ext4 -O ^has_journal,^metadata_csum,bigalloc,uninit_bg -C 4096",
    ]);
    ext4(maker);
}

pub fn ext4(maker: &mut Maker) {
    maker.mke2fs(&[
        "-t ext4 -O ^has_journal -g 256",
        "-t ext4 -O ^has_journal,^metadata_csum,inline_data,large_dir,ea_inode",
        "-t ext4 -O ^has_journal,^metadata_csum,quota,project,ea_inode -g 256",
        "-t ext4 -O ^has_journal,^metadata_csum,uninit_bg,casefold -g 256",
    ]);
}

pub fn ext_journals(maker: &mut Maker) {
    let logged = |options: &str, journal: &str| {
        format!(
            "{TREE}; mke2fs -q -b 1024 -N 48 {options},^resize_inode -d t seed 3000; seq 900 > data
             printf 'jo {journal}\\njw -b 2900,2901 data\\njw -r 2901\\njc\\n' | debugfs -w seed >&2"
        )
    };
    maker.shell(&logged("-t ext3 -O has_journal", ""));
    maker.shell(&logged("-t ext4 -O orphan_file,^metadata_csum", "-c"));

    let asked = "for at in 0 1025; do debugfs -R \"bmap <8> $at\" seed; done
        for name in 1 2; do debugfs -R \"stat $name\" seed | awk '{ print $2; exit }'; done";
    let script = format!("{}; {asked}", logged("-t ext4 -O fast_commit,^metadata_csum", ""));
    if let Some((image, numbers)) = maker.shell(&script) {
        let [start, fast, one, two] = numbers[..] else { panic!("{numbers:?}") };
        let (one, two) = (one as u32, two as u32);
        let tags = [
            (9, words(&[0, 3], b"")),
            (4, words(&[2, two], b"h")),
            (5, words(&[2, two], b"2")),
            (2, words(&[two, 4, 1], b"")),
            (1, words(&[one, 1, 1, 2950], b"")),
        ];
        // Linux declares the feature when it mounts.
        image[start * 1024 + 43] |= 0x20;
        logs::put(image, fast * 1024, &logs::fast_commit(3, &tags));
    }
}

pub fn v6(maker: &mut Maker) {
    maker.mkfs(&["v6 150K"]);
}

pub fn ecs150(maker: &mut Maker) {
    maker.mkfs(&["ecs150 --blocks 16"]);
}

pub fn ifile(maker: &mut Maker) {
    maker.mkfs(&["ifile"]);
}

pub fn fat(maker: &mut Maker) {
    let long_names = format!(
        "{POPULATE}\nmkdir many; touch many/7 'many/a long name, \u{e9}.text' gone.gone; rm gone.gone"
    );
    let large_clusters = "fat12 300K --block-size 1024 -o cluster-size=4096";
    for recipe in ["fat12 150K", large_clusters, "fat16 2100K", "fat32 33M"] {
        maker.made.push(maker.make("seed", recipe, &long_names));
    }
}

/// The names that the samples of the read-only formats have, in a host folder `s`.
const SAMPLE_TREE: &str = "mkdir -p s/docs s/many; seq 9 > s/hello.txt; seq 900 > s/docs/notes.txt
    seq 3000 > s/big.txt; ln -sf docs/notes.txt s/link; touch s/many/file-number-17
    setfattr -n user.a -v b s/hello.txt || true";

/// A patch to compressed metadata only spoils it, so one seed has that plain.
pub fn squashfs(maker: &mut Maker) {
    for options in
        ["-noI -noD -noF -noX", "-noI -comp lzo", "-noI -comp lz4", "-comp lzma", "-comp zstd"]
    {
        maker.shell(&format!("{SAMPLE_TREE}; mksquashfs s seed -b 4K {options}"));
    }
}

pub fn iso9660(maker: &mut Maker) {
    for options in ["-set_filter --zisofs /big.txt --", "-rockridge off -joliet on"] {
        maker.shell(&format!("{SAMPLE_TREE}; xorriso -outdev seed -padding 0 -map s / {options}"));
    }
}

pub fn minix(maker: &mut Maker) {
    let large_zones = "minix3 300K --block-size 2048 -o zone-size=4096";
    maker.mkfs(&["minix1 150K -o names=14", "minix2 150K", large_zones]);
}

pub fn xv6(maker: &mut Maker) {
    for options in ["layout=x86", "layout=log-at-end", "layout=no-log", "direct=11"] {
        maker.mkfs(&[&format!("xv6 150K -o {options}")]);
    }
    // The last of them again, with its last transaction still committed.
    let mut pending = maker.made.last().unwrap().clone();
    pending[2 * 1024] = 2;
    maker.made.push(pending);
}

/// An image of each layout that is built in, and of each that the tests have.
pub fn declared(maker: &mut Maker) {
    let file = maker.folder.join("layout.toml");
    for folder in ["src/fs/declared/layouts", "tests/layouts"] {
        let entries = fs::read_dir(project().join(folder)).unwrap();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();

        for path in paths {
            fs::copy(&path, &file).unwrap();
            let size = if path.ends_with("easyfs.toml") { "700K" } else { "200K" };
            let recipe = format!("--layout='{}' {size}", file.display());

            // Some layouts have only very small files.
            let script = format!("truncate 2 1000; {}", POPULATE.replace("1000000", "30000"));
            maker.made.push(maker.make("seed", &recipe, &script));
            maker.texts.push(fs::read(&file).unwrap());
        }
    }
}

pub fn headers(maker: &mut Maker) {
    maker.made.push(maker.raw());
    maker.texts.push(fs::read(project().join("tests/headers/corners.h")).unwrap());
}

/// The fuzzer is a package of its own, inside the project.
fn project() -> &'static Path {
    let mut above = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
    above.find(|folder| folder.join("HELP.md").exists()).unwrap()
}

pub fn every_format(maker: &mut Maker) {
    for seeds in [ext, v6, ecs150, ifile, fat, minix, xv6] {
        seeds(maker);
    }
}

pub fn containers(maker: &mut Maker) {
    maker.mkfs(&["v6 100K --vdi dynamic"]);
    maker.raw();
    maker.convert(&[
        "qcow2 -o cluster_size=512",
        "qcow2 -c -o cluster_size=4096,compat=0.10",
        "qcow2 -c -o cluster_size=4096,compression_type=zstd",
        "qcow2 -o cluster_size=16384,extended_l2=on",
        "vpc",
        "vpc -o subformat=fixed",
    ]);
    maker.shell("qemu-img create -f qcow2 -o cluster_size=512 -b raw -F raw seed");
}

pub fn vhdx(maker: &mut Maker) {
    maker.raw();
    maker.convert(&["vhdx -o block_size=1M", "vhdx -o block_size=1M,subformat=fixed"]);

    // The first of them again, with a log that has yet to be replayed.
    let Some(mut image) = maker.made.first().cloned() else { return };
    for at in logs::HEADERS {
        logs::put(&mut image, at + 48, &logs::LOG_GUID);
        logs::seal(&mut image[at..][..4096]);
    }
    let table = Some(&image[logs::BAT..][..4096]);
    let entries = [(8, None), (9, table)].map(|(n, new)| logs::log_entry(n, 0, new, image.len()));
    image[logs::LOG..logs::BAT].fill(0);
    logs::put(&mut image, logs::LOG, &entries.concat());
    maker.made.push(image);
}

const DESCRIPTOR: &str =
    r#"printf 'version=1\nRW 100 FLAT "raw" 0\nRW 8 ZERO\nRW 92 VMFS "raw" 108\n'"#;

pub fn vmdk(maker: &mut Maker) {
    maker.raw();
    maker.convert(&["vmdk", "vmdk -o subformat=streamOptimized"]);
    maker.shell(&format!("{DESCRIPTOR} > seed"));
    maker.shell("qemu-img convert -O vmdk raw base; qemu-img create -f vmdk -b base -F vmdk seed");
    maker.shell(
        "qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse raw s.vmdk; mv s.vmdk seed",
    );
}

pub fn ova(maker: &mut Maker) {
    maker.raw();
    maker.shell(&format!("{DESCRIPTOR} > a.vmdk; tar --format=pax -cf seed a.vmdk raw"));
    maker.shell(
        "qemu-img convert -O vmdk -o subformat=streamOptimized raw b.vmdk; cp b.vmdk c.vmdk
         echo '<File ovf:href=\"b.vmdk\"/>' > b.ovf; tar --format=ustar -cf seed b.ovf b.vmdk c.vmdk",
    );
    maker.shell("name=$(seq -s _ 50).img.gz; gzip < raw > $name; tar --format=gnu -cf seed $name");
}

pub fn android(maker: &mut Maker) {
    maker.raw();
    maker.shell("img2simg raw seed 1024");
    maker.shell("img2simg raw seed 4096");
}

pub fn compressed(maker: &mut Maker) {
    maker.raw();
    for tool in ["gzip", "xz -0", "xz -0 -T2 --block-size=32K", "zstd", "zstd --no-check"] {
        maker.shell(&format!("{tool} < raw > seed"));
    }
}

pub fn partitions(maker: &mut Maker) {
    maker.mkfs(&["v6 1100K --mbr"]);
    maker.raw();
    let dos = r"label: dos\n40,200\n300,600,5\n310,100\n420,200\n";
    for table in [dos, r"label: gpt\nfirst-lba: 34\n40,200\n420,200\n"] {
        maker.shell(&format!(
            "truncate -s 500K seed; printf '{table}' | sfdisk seed; dd if=raw of=seed seek=420 conv=notrunc"
        ));
    }
}

pub fn logical_volumes(maker: &mut Maker) {
    let other = lvm::volume("other", &[lvm::segment(0, 4, r#""pv0", 0, "pv1", 0"#)]);
    maker.made.push(lvm::disk_with_root(&maker.raw(), &other));
}

pub fn crash_journal(maker: &mut Maker) {
    maker.made.push(logs::crash_journal(&maker.raw()));
}

pub fn archives(maker: &mut Maker) {
    let old_directory = "mkdir /outside /into; ln -s /outside /into/out; touch -d @86400 /outside";
    maker.make("raw", "ext4 1M --inodes 64", old_directory);

    let tree = "mkdir -p a/d; echo hello > a/1; ln -f a/1 a/d/$(seq -s _ 50); ln -sfn /outside a/e
        truncate -s 90000 a/2; echo end >> a/2; [ -e a/p ] || mkfifo a/p; echo > a/d/outside";
    for options in [
        "--format=gnu -S",
        "--format=pax -S --sparse-version=0.0",
        "--format=pax -S --sparse-version=0.1 --pax-option=SCHILY.xattr.user.a:=b,uid=7",
        "--format=pax -S --pax-option=SCHILY.acl.access:=user::rw-",
        "--format=ustar --exclude='1_*' --exclude=2",
    ] {
        maker.shell(&format!("{tree}; tar {options} -b1 -cf seed -C a ."));
    }
}
