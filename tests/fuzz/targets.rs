//! The fuzz targets, shared by libFuzzer and by the seeded mutation test.
//!
//! An image is far larger than a fuzzer's input, so the input is a list of patches to a sound seed
//! image. The first byte picks the seed. Then each five bytes pick a place in one of the seed's
//! interesting sectors and say what to do there.

#[path = "lvm.rs"]
pub mod lvm;

use std::fs::{self, File};
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Grammar,
    Containers,
    Partitions,
    Journal,
    Ext,
    V6,
    Ecs150,
    Ifile,
    Minix,
    Fat,
    Xv6,
}

pub const ALL: [(&str, Target); 11] = [
    ("grammar", Target::Grammar),
    ("containers", Target::Containers),
    ("partitions", Target::Partitions),
    ("journal", Target::Journal),
    ("ext", Target::Ext),
    ("v6", Target::V6),
    ("ecs150", Target::Ecs150),
    ("ifile", Target::Ifile),
    ("minix", Target::Minix),
    ("fat", Target::Fat),
    ("xv6", Target::Xv6),
];

const SECTOR: usize = 512;

/// Each format takes what it can of this, so that every seed has the same names.
const POPULATE: &str = "echo hello > 1; truncate 2 20000; open 2; write 0 start; lseek 0 19000; write 0 end
    lseek 0 1000000; write 0 far; close 0; touch 3; cp 1 4; mkdir -p 5/6 old; cp 1 old; rm 4; rm -r old; ln 1 5/7; ln -s ../1 5/8; mknod 5/9 c 1 2";

/// Sizes are bounded here, since a sparse file may honestly be terabytes long.
const READ: &str = "info; parts; container --fields; df; ls -laR /; find / --json; du /; super; groups; fat; log; log --fields
    check; map 2; owner 9 40; open 2 r; read 0 30000; lseek 0 -9 end; read 0 9; close 0; hex 2 0 2000; blocks 2
    inode 2 --fields; inode /2; dirents / --fields; dirents 5; explain 2 19000; explain 5/8; stat 5/* <12>; xattr 1 2
    block 9 --fields; trace stat many/7; ls --classic; hex --disk 0 600
    deleted; deleted 5 --json";
const WRITE: &str = "undelete 4; undelete gone; undelete old 16
    echo more >> 1; changes; mkdir -p 5/a/b; touch 10 many/new; cp -r many 15; cp 15/a* 5; mv 1 11; mv 5/6 /; ln 11 12; open 2
    lseek 0 5000; write 0 text; lseek 0 0 end; write 0 tail; close 0; truncate 2 4097; changes; rm 2 3; rm -r 5; changes
    setxattr 11 user.b value; rmxattr 11 user.a; chown 7:7 11; chmod 600 11; cp -a many 14; rm -r many
    undo; balloc; ialloc; bfree 20; ifree 3; crash 2 touch 13; check";
const THROUGH: &str = "info; parts --fields; parts; container; cat 1; explain 2 19000; check; echo x > 10; hex --disk 0 64K";

struct Seed {
    bytes: Vec<u8>,
    /// Sectors that are neither blank nor one byte repeated.
    interesting: Vec<usize>,
}

pub struct Bench {
    target: Target,
    folder: tempfile::TempDir,
    seeds: Vec<Seed>,
}

fn fsdive(arguments: &[&str], script: &str) -> fsdive::Outcome {
    fsdive::run_captured(arguments.iter().copied(), script.as_bytes())
}

/// Builds seeds in a folder. Those that need a missing outside tool are left out.
struct Maker<'a>(&'a Path, Vec<Vec<u8>>);

impl Maker<'_> {
    fn path(&self) -> PathBuf {
        self.0.join("seed")
    }

    fn keep(&mut self) {
        self.1.push(fs::read(self.path()).unwrap());
    }

    fn mkfs(&mut self, format: &str, options: &str) {
        fsdive(
            &["-k"],
            &format!("mkfs {format} '{}' {options} --force\n{POPULATE}", self.path().display()),
        );
        self.keep();
    }

    fn shell(&mut self, script: &str) {
        let script = format!("PATH=$PATH:/sbin:/usr/sbin; set -e; rm -f seed; {script}");
        let output = Command::new("sh").arg("-c").arg(script).current_dir(self.0).output();
        if output.is_ok_and(|output| output.status.success()) {
            self.keep();
        }
    }

    fn ext(&mut self) {
        self.mkfs("ext2", "200K --inodes 32 --inode-size 128");
        let tree = "mkdir -p t/5/6 t/many; echo hello > t/1; : > t/3; seq 4000 > t/gone; ln -sf ../1 t/5/8
            for i in 0 4 8 12 18 22 999; do echo data | dd of=t/2 bs=1K seek=$i conv=notrunc; done
            for i in $(seq 40); do ln -f t/1 t/many/a-long-name-to-fill-a-block-$i; done; ln -f t/1 t/many/7";
        let finish = "e2fsck -fyD seed || true; debugfs -w -R 'ea_set 1 user.a b' seed; debugfs -w -R \"ea_set 2 user.big $(seq -s _ 90)\" seed
            debugfs -w -R 'rm gone' seed";
        for options in [
            "-t ext2 -r 0",
            "-t ext2 -O meta_bg,^resize_inode -g 256",
            "-t ext4 -O ^has_journal,^metadata_csum,inline_data,large_dir,ea_inode",
            "-t ext4 -O ^has_journal,^metadata_csum,bigalloc,uninit_bg -C 4096",
            "-t ext4 -O ^has_journal -g 256",
            "-t ext4 -O ^has_journal,^metadata_csum,quota,project,ea_inode -g 256",
            "-t ext4 -O ^has_journal,^metadata_csum,uninit_bg,casefold -g 256",
        ] {
            self.shell(&format!(
                "{tree}; mke2fs -q -b 1024 -N 48 {options} -d t seed 600; {finish}"
            ));
        }
        let log = "seq 900 > data; printf 'jo\\njw -b 60,61 data\\njw -r 61\\njw -b 70 data\\njc\\n' | debugfs -w seed";
        self.shell(&format!(
            "{tree}; mke2fs -q -b 1024 -N 48 -t ext3 -O ^resize_inode -d t seed 2100; {log}"
        ));
    }

    fn containers(&mut self) {
        self.mkfs("v6", "100K --vdi dynamic");
        self.mkfs("v6", "100K");
        fs::rename(self.path(), self.0.join("raw")).unwrap();
        self.1.pop();
        for options in [
            "qcow2 -o cluster_size=512",
            "qcow2 -c -o cluster_size=4096,compat=0.10",
            "qcow2 -c -o cluster_size=4096,compression_type=zstd",
            "qcow2 -o cluster_size=16384,extended_l2=on",
            "vmdk",
            "vmdk -o subformat=streamOptimized",
            "vpc",
            "vpc -o subformat=fixed",
            "vhdx -o block_size=1M",
        ] {
            self.shell(&format!("qemu-img convert -O {options} raw seed"));
        }
        self.shell("img2simg raw seed 1024");
        self.shell("qemu-img create -f qcow2 -o cluster_size=512 -b raw -F raw seed");
        let extents =
            r#"printf 'version=1\nRW 100 FLAT "raw" 0\nRW 8 ZERO\nRW 92 VMFS "raw" 108\n'"#;
        self.shell(&format!("{extents} > seed"));
        self.shell(&format!("{extents} > a.vmdk; tar --format=pax -cf seed a.vmdk raw"));
        self.shell("qemu-img convert -O vmdk -o subformat=streamOptimized raw b.vmdk; echo > b.ovf; tar --format=ustar -cf seed b.ovf b.vmdk");
        ["gzip", "xz", "zstd"].iter().for_each(|tool| self.shell(&format!("{tool} < raw > seed")));
    }

    fn partitions(&mut self) {
        self.mkfs("v6", "100K");
        fs::rename(self.path(), self.0.join("raw")).unwrap();
        self.1.pop();
        self.mkfs("v6", "1100K --mbr");
        for table in [
            "label: dos\\n40,200\\n300,600,5\\n310,100\\n420,200\\n",
            "label: gpt\\nfirst-lba: 34\\n40,200\\n420,200\\n",
        ] {
            self.shell(&format!("truncate -s 500K seed; printf '{table}' | sfdisk seed; dd if=raw of=seed seek=420 conv=notrunc"));
        }
        let other = lvm::volume("other", &[lvm::segment(0, 4, r#""pv0", 0, "pv1", 0"#)]);
        self.1.push(lvm::disk_with_root(&fs::read(self.0.join("raw")).unwrap(), &other));
    }

    /// A journal of two writes, of which the image has only the first.
    fn journal(&mut self) {
        self.mkfs("v6", "100K");
        let image = self.1.pop().unwrap();
        let mut journal = b"FSDIVEJL\x01\0\0\0\0\0\0\0".to_vec();
        for (offset, old, new) in
            [(1024, &[7; SECTOR][..], &image[1024..1536]), (0, &image[..SECTOR], &[9; SECTOR][..])]
        {
            journal.extend((offset as u64).to_le_bytes());
            journal.extend((SECTOR as u32).to_le_bytes());
            journal.extend(crc32c::crc32c(old).to_le_bytes());
            journal.extend(new);
        }
        journal.extend((image.len() as u64).to_le_bytes());
        journal.extend([0; 8]);
        fs::write(self.0.join("raw"), image).unwrap();
        self.1.push(journal);
    }
}

impl Seed {
    fn new(bytes: Vec<u8>) -> Seed {
        let varied = |sector: &[u8]| sector.iter().any(|byte| *byte != sector[0]);
        let interesting = bytes
            .chunks(SECTOR)
            .enumerate()
            .filter(|(_, sector)| varied(sector))
            .map(|(index, _)| index)
            .collect();
        Seed { bytes, interesting }
    }

    /// The length of the patched image, and its interesting sectors.
    fn patched(&self, patches: &[u8]) -> (usize, Vec<(usize, Vec<u8>)>) {
        let sector = |index: &usize| {
            (index * SECTOR, self.bytes[index * SECTOR..].iter().take(SECTOR).copied().collect())
        };
        let mut sectors: Vec<(usize, Vec<u8>)> = self.interesting.iter().map(sector).collect();
        let mut length = self.bytes.len();
        for patch in patches.chunks_exact(5) {
            let chosen = usize::from(u16::from_le_bytes([patch[0], patch[1] >> 1])) % sectors.len();
            let (start, bytes) = &mut sectors[chosen];
            let at = (usize::from(patch[1] & 1) << 8 | usize::from(patch[2])) % bytes.len();
            let (rest, value) = (&mut bytes[at..], patch[4]);
            match patch[3] {
                0..=127 => rest[0] = value,
                128..=159 => rest[0] ^= 1 << (value % 8),
                160..=191 => rest[0] = rest[0].wrapping_add(value % 8).wrapping_sub(4),
                192..=223 => rest.iter_mut().take(1 << (value % 4)).for_each(|byte| *byte = 0xff),
                224..=254 => rest.iter_mut().take(1 << (value % 4)).for_each(|byte| *byte = 0),
                255 => length = *start + at,
            }
        }
        (length, sectors)
    }
}

/// Mends the checksums that would otherwise keep every patch from being looked at.
fn mend_checksums(target: Target, sectors: &mut [(usize, Vec<u8>)]) {
    let crc = |bytes: &[u8]| crc32fast::hash(bytes).to_le_bytes();
    if target == Target::Journal {
        let whole: Vec<u8> = sectors.iter().flat_map(|(_, bytes)| bytes.clone()).collect();
        let last = &mut sectors[sectors.len() - 1].1;
        let at = last.len() - 4;
        last[at..].copy_from_slice(&crc32c::crc32c(&whole[..whole.len() - 4]).to_le_bytes());
    }
    if sectors.iter().any(|(start, bytes)| *start == SECTOR && bytes.starts_with(b"LABELONE")) {
        let mut head = vec![0; lvm::DATA];
        for (start, bytes) in sectors.iter().filter(|(start, _)| *start < lvm::DATA) {
            head[*start..][..bytes.len()].copy_from_slice(bytes);
        }
        lvm::seal(&mut head);
        for (start, bytes) in sectors.iter_mut().filter(|(start, _)| *start < lvm::DATA) {
            *bytes = head[*start..][..bytes.len()].to_vec();
        }
    }
    let mut entries = vec![0; 128 * 128];
    if let Some((_, first)) =
        sectors.iter().find(|(start, bytes)| *start == 2 * SECTOR && bytes.len() == SECTOR)
    {
        entries[..SECTOR].copy_from_slice(first);
    }
    for (_, bytes) in sectors.iter_mut().filter(|(_, bytes)| bytes.len() == SECTOR) {
        if bytes.starts_with(b"EFI PART") {
            bytes[88..92].copy_from_slice(&crc(&entries));
            bytes[16..20].fill(0);
            let sum = crc(&bytes[..92]);
            bytes[16..20].copy_from_slice(&sum);
        }
        for (cookie, at) in [(b"conectix", 64), (b"cxsparse", 36)] {
            if bytes.starts_with(cookie) {
                bytes[at..at + 4].fill(0);
                let sum = !bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>();
                bytes[at..at + 4].copy_from_slice(&sum.to_be_bytes());
            }
        }
    }
}

impl Bench {
    pub fn new(target: Target) -> Bench {
        let folder = tempfile::tempdir().unwrap();
        let mut maker = Maker(folder.path(), Vec::new());
        match target {
            Target::Grammar => maker.mkfs("ext2", "200K"),
            Target::Containers => maker.containers(),
            Target::Partitions => maker.partitions(),
            Target::Journal => maker.journal(),
            Target::Ext => maker.ext(),
            Target::V6 => maker.mkfs("v6", "150K"),
            Target::Ecs150 => maker.mkfs("ecs150", "--blocks 16"),
            Target::Ifile => maker.mkfs("ifile", ""),
            Target::Fat => {
                maker.mkfs("fat12", "150K");
                maker.mkfs("fat12", "300K --block-size 1024 -o cluster-size=4096");
                maker.mkfs("fat16", "2100K");
                maker.mkfs("fat32", "33M");
            }
            Target::Minix => {
                maker.mkfs("minix1", "150K -o names=14");
                maker.mkfs("minix2", "150K");
                maker.mkfs("minix3", "300K --block-size 2048 -o zone-size=4096");
            }
            Target::Xv6 => {
                for options in ["layout=x86", "layout=log-at-end", "layout=no-log", "direct=11"] {
                    maker.mkfs("xv6", &format!("150K -o {options}"));
                }
                // The last of them again, with its last transaction still committed.
                let mut pending = fs::read(maker.path()).unwrap();
                pending[2 * 1024] = 2;
                maker.1.push(pending);
            }
        }
        let seeds = maker.1.into_iter().map(Seed::new).collect();
        Bench { target, folder, seeds }
    }

    /// Writes the image that `input` describes. Returns fsdive's arguments and script for it.
    pub fn prepare(&self, input: &[u8]) -> (Vec<String>, Vec<u8>) {
        let (choice, patches) =
            input.split_first().map_or((0, input), |(first, rest)| (usize::from(*first), rest));
        let (seed, image) =
            (&self.seeds[choice % self.seeds.len()], self.folder.path().join("image"));
        let (length, mut sectors) =
            seed.patched(if self.target == Target::Grammar { &[] } else { patches });
        mend_checksums(self.target, &mut sectors);
        let journal = self.folder.path().join("image.fsdive-journal");
        let _ = fs::remove_file(&journal);
        if self.target == Target::Journal {
            fs::copy(self.folder.path().join("raw"), &image).unwrap();
        }
        let mut file =
            File::create(if self.target == Target::Journal { &journal } else { &image }).unwrap();
        // The rest of a seed is zeros, or one byte repeated, as in an empty block map.
        let filled =
            seed.bytes.chunks(SECTOR).enumerate().take(64).filter(|(_, sector)| sector[0] != 0);
        for (start, bytes) in filled
            .map(|(index, bytes)| (index * SECTOR, bytes))
            .chain(sectors.iter().map(|(start, bytes)| (*start, &bytes[..])))
        {
            file.seek(SeekFrom::Start(start as u64)).and_then(|_| file.write_all(bytes)).unwrap();
        }
        file.set_len(length as u64).unwrap();

        // Containers and journals are written for real too, since that has code of its own.
        let really = choice >= 128 && matches!(self.target, Target::Containers | Target::Journal);
        let mut arguments = vec![if really { "-w" } else { "-s" }, "-k", "--no-host"];
        arguments.extend(match self.target {
            Target::V6 if choice >= 128 => &["-t", "v6"][..],
            Target::Minix if choice >= 128 => &["-t", "minix"],
            Target::Xv6 if choice >= 128 => &["-t", "xv6"],
            Target::Ifile if choice >= 128 => &["-t", "ifile"],
            _ => &[],
        });
        let script = match self.target {
            Target::Grammar => input.to_vec(),
            Target::Containers | Target::Partitions | Target::Journal => {
                format!("{THROUGH}; truncate 20 70000; cat 20 > 21").into()
            }
            _ => format!("{READ}\n{WRITE}").into(),
        };
        (
            arguments.into_iter().map(String::from).chain([image.display().to_string()]).collect(),
            script,
        )
    }

    /// Returns the exit status. A panic, a hang or a huge allocation is the failure.
    pub fn run(&self, input: &[u8]) -> u8 {
        let (arguments, script) = self.prepare(input);
        let letters = String::from_utf8_lossy(&script)
            .to_lowercase()
            .replace(|c: char| !c.is_ascii_alphabetic(), "");
        let mentions = |names: &[&str]| names.iter().any(|name| letters.contains(name));
        // A script that makes a sparse file and then prints it may honestly print terabytes.
        if self.target == Target::Grammar
            && mentions(&["trunc", "lseek", "iset", "poke"])
            && mentions(&["cat", "read", "hex"])
        {
            return 0;
        }
        let outcome = fsdive::run_captured(arguments, &script);
        if self.target != Target::Grammar {
            assert!(outcome.status <= 2, "status {}", outcome.status);
            assert!(!outcome.stderr.contains(&0x1b), "an escape reached the terminal");
        }
        outcome.status
    }
}
