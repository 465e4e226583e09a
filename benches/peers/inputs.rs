//! The files and images that the rows work on. Other programs make the images.

use std::fs;
use std::process::Stdio;

use crate::timing::Bench;

const LARGE_FILE: usize = 95_415_684;
pub const FILES: usize = 20_000;
const TREE_BYTES: usize = 165_000_000;
pub const INODES: usize = 32_768;
/// Of an image that holds the tree, in MiB.
pub const SIZE: usize = 256;
pub const STATS: usize = 10_000;
const TEXT_FILES: usize = 5_000;
/// In the average file.
const TEXT_WORDS: usize = 9_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inputs {
    None,
    /// One large file.
    Large,
    /// Many files in many directories.
    Tree,
    /// Many files in one directory.
    Flat,
    /// An image of text, which compresses as real files do, packed in each way.
    Packed,
    /// This machine's own `/usr`.
    Usr,
}

impl Bench {
    /// Makes the inputs, unless an earlier run has.
    pub fn make(&self, inputs: Inputs) {
        let mark = self.folder.join(format!("made-{inputs:?}"));
        if mark.exists() {
            return;
        }
        let script = match inputs {
            Inputs::None => String::new(),
            Inputs::Large => self.write_large(),
            Inputs::Tree => self.write_tree(),
            Inputs::Flat => self.write_flat(),
            Inputs::Packed => self.write_text(),
            Inputs::Usr => {
                "mke2fs -qF -t ext4 -d /usr usr.img $(($(du -sxm /usr | cut -f1) * 3 / 2))M".into()
            }
        };
        self.shell(&script, Stdio::null());
        fs::write(mark, "").unwrap();
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.folder.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    fn write_random(&self, name: &str, seed: usize, length: usize) {
        let mut bytes = vec![0; length];
        fastrand::Rng::with_seed(seed as u64).fill(&mut bytes);
        self.write(name, bytes);
    }

    // Each of these writes plain files, and returns the script that makes images of them.

    fn write_large(&self) -> String {
        self.write_random("one/large", 1, LARGE_FILE * self.scale);
        let (small, size) = (127 * self.scale, SIZE * self.scale);
        format!(
            "ln -f one/large large; mke2fs -qF -t ext2 -b 1024 -I 128 empty.img {small}M
             mke2fs -qF -t ext2 -b 1024 -I 128 -d one large.img {small}M
             qemu-img convert -O vdi large.img large.vdi; mke2fs -qF -t ext4 -b 4096 empty4.img {size}M"
        )
    }

    fn write_tree(&self) -> String {
        for index in 0..FILES * self.scale {
            // Sizes spread evenly from nothing to twice the mean.
            let name = format!("tree/{}/{}/file-{index}", index / 2000, index / 100);
            self.write_random(&name, index, index * 7919 % (2 * TREE_BYTES / FILES));
        }
        self.write("tree/haystack", "needle\n");

        let (size, inodes) = (SIZE * self.scale, INODES * self.scale);
        format!(
            "mke2fs -qF -t ext2 -b 4096 -N {inodes} -d tree tree.img {size}M
             mke2fs -qF -t ext4 -b 4096 -N {inodes} -d tree tree4.img {size}M
             qemu-img convert -O vhdx tree4.img tree4.vhdx; tar -cf tree.tar -C tree .
             cp -rT tree changed; echo noodle > changed/haystack; cp tree4.img broken.img
             printf 'sif /0/0/file-1 links_count 5\\nfreei /1/20/file-2000\\nunlink /2/40\\n' | debugfs -w broken.img
             truncate -s {}M empty32.img; mkfs.fat -F 32 empty32.img
             cp empty32.img tree32.img; mcopy -s -i tree32.img tree/* ::/",
            2 * size
        )
    }

    fn write_flat(&self) -> String {
        let files = FILES * self.scale;
        for index in 0..files {
            self.write_random(&format!("flat/d/file-{index}"), index, 20);
        }
        let line = |index| format!("stat /d/file-{}\n", index * 7919 % files);
        self.write("stats", (0..STATS * self.scale).map(line).collect::<String>());

        let (size, inodes) = (SIZE * self.scale, INODES * self.scale);
        if self.scale == 1 {
            return format!("mke2fs -qF -t ext2 -b 4096 -d flat flat.img {size}M");
        }
        // mke2fs would take half an hour over the larger directory.
        let options = format!("--block-size 4096 --inodes {inodes} --force");
        format!("$fsdive -c 'mkfs ext2 flat.img {size}M {options}; put -r flat/. /'")
    }

    fn write_text(&self) -> String {
        let mut random = fastrand::Rng::with_seed(2);
        let word = |_| (0..random.usize(2..10)).map(|_| random.lowercase()).collect();
        let words: Vec<String> = (0..2000).map(word).collect();
        for index in 0..TEXT_FILES * self.scale {
            let count = random.usize(..TEXT_WORDS * 2);
            let text: Vec<&str> = (0..count).map(|_| &*words[random.usize(..2000)]).collect();
            self.write(&format!("text/{}/file-{index}", index / 100), text.join(" "));
        }
        self.write("text/note", "small\n");

        // The blocks are as large as those of xz's default level, which is slow to run.
        format!(
            "mke2fs -qF -t ext4 -b 4096 -d text text.img {}M
             xz -f0 -T2 --block-size=24MiB -k text.img; zstd -qf -T2 text.img; gzip -f1 -k text.img
             qemu-img convert -c -O qcow2 -o compression_type=zstd text.img text.qcow2",
            400 * self.scale
        )
    }
}
