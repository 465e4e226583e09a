//! fsdive beside debugfs, mke2fs, e2fsck, 7-Zip and The Sleuth Kit.
//!
//! `cargo bench` prints the comparison. `cargo bench -- --scale` runs fsdive alone, at the usual
//! sizes and at ten times them. Any other word selects the rows whose names contain it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

const FSDIVE: &str = env!("CARGO_BIN_EXE_fsdive");
const LARGE_FILE: usize = 95_415_684;
const FILES: usize = 20_000;
const TREE_BYTES: usize = 165_000_000;
const INODES: usize = 32_768;
const STATS: usize = 10_000;
const TEXT_FILES: usize = 5_000;
/// In the average file.
const TEXT_WORDS: usize = 9_000;

/// One program's way of doing a row's work. Only `run` is timed, and its output goes into a pipe.
struct Contender {
    name: &'static str,
    prepare: String,
    run: Vec<String>,
    /// Gets the output on its input, and must succeed.
    verify: String,
}

struct Row {
    name: &'static str,
    rounds: usize,
    ours: Contender,
    /// Each with how many times faster than it we mean to be.
    peers: Vec<(Contender, f64)>,
}

/// The words of `run` are separated by commas.
fn contender(prepare: &str, run: &str, verify: &str) -> Contender {
    let name = ["debugfs", "7zz", "mke2fs", "fls", "e2fsck", "mcopy", "grep", "tar"]
        .into_iter()
        .chain(["xz", "zstd", "gzip", "qemu-img"])
        .find(|peer| run.starts_with(peer))
        .unwrap_or("fsdive");
    let run = run
        .split(',')
        .map(|word| if word == "fsdive" { FSDIVE.into() } else { word.to_owned() })
        .collect();
    Contender { name, prepare: prepare.into(), run, verify: verify.into() }
}

fn rows(scale: usize) -> Vec<Row> {
    let (files, stats, size, inodes) = (FILES * scale, STATS * scale, 256 * scale, INODES * scale);
    let row = |name, rounds, ours, peers| Row { name, rounds, ours, peers };
    let lists = |run| contender("", run, "grep -q large");
    let cats = |run| contender("", run, "cmp - large");
    let puts = |run| {
        contender(
            "cp --sparse=always empty.img out.img",
            run,
            "e2fsck -fn out.img && debugfs -R 'cat large' out.img | cmp - large",
        )
    };
    // A host that has just deleted many files is slow to create more, so old copies are set aside.
    let gets = |run| {
        contender(
            "mkdir -p out; mv out $(mktemp -d old.XXXXXX); mkdir out",
            run,
            "diff -r -x lost+found -x '[[]SYS]' tree out",
        )
    };
    let archives = |run| {
        contender(
            "",
            run,
            "rm -rf back; mkdir back; tar -x -C back; diff -r -x lost+found tree back",
        )
    };
    let makes = |run: String, tree: &str| {
        let sample = format!(
            "f=$(cd {tree}; find . -type f | tail -1); debugfs -R \"cat $f\" out.img | cmp - {tree}/$f"
        );
        contender(
            "rm -f out.img",
            &run,
            &format!(
                "e2fsck -fn out.img && [ $(fls -r -F -u out.img | grep -c file-) = {files} ] && {sample}"
            ),
        )
    };
    let our_mkfs = |kind, tree| {
        makes(
            format!(
                "fsdive,-c,mkfs {kind} out.img {size}M --block-size 4096 --inodes {inodes}; put -r {tree}/. /"
            ),
            tree,
        )
    };
    let mke2fs = |kind, tree| {
        makes(format!("mke2fs,-q,-t,{kind},-b,4096,-N,{inodes},-d,{tree},out.img,{size}M"), tree)
    };
    let puts_into_ext4 =
        |run| Contender { prepare: "cp --sparse=always empty4.img out.img".into(), ..puts(run) };
    let makes_a_tebibyte = |run| {
        contender(
            "rm -f out.img",
            run,
            "e2fsck -fn out.img && dumpe2fs -h out.img | grep -q 'Block count: *268435456'",
        )
    };
    let fills_fat = |run: &str, tree: &str| {
        let verify = format!(
            "fsck.fat -n out.img && rm -rf back && mkdir back && mcopy -s -i out.img ::/{tree} back \
             && diff -r {tree} back/{tree}"
        );
        contender("cp --sparse=always empty32.img out.img", run, &verify)
    };
    let greps = |run| contender("", run, &format!("[ $(grep -c 'file-.*:0$') = {files} ]"));
    let finds = |run| contender("", run, &format!("[ $(grep -c file-) = {files} ]"));
    let stats = |run| contender("", run, &format!("[ $(grep -c 'Inode: ') = {stats} ]"));
    let reads_note = |run| contender("", run, "cmp - text/note");
    let unpacks = |run| contender("", run, "cmp - text.img");
    let unpacks_to_file = |run| contender("rm -f out.img", run, "cmp out.img text.img");
    let gets_text =
        |run| Contender { verify: "diff -r -x lost+found text out".into(), ..gets(run) };
    let unpack_then_get =
        format!("sh,-c,xz -T2 -dc text.img.xz > out.img; {FSDIVE} out.img -c 'get -r / out'");
    vec![
        row(
            "start, ls /",
            101,
            lists("fsdive,large.img,-c,ls /"),
            vec![(lists("debugfs,-R,ls /,large.img"), 1.0)],
        ),
        row(
            "cat",
            11,
            cats("fsdive,large.vdi,-c,cat /large"),
            vec![
                (cats("7zz,e,-so,large.vdi,large"), 1.5),
                (cats("debugfs,-R,cat /large,large.img"), 4.0),
            ],
        ),
        row(
            "put",
            11,
            puts("fsdive,-w,out.img,-c,put large /"),
            vec![(puts("debugfs,-w,-R,write large large,out.img"), 3.0)],
        ),
        row(
            "get -r",
            7,
            gets("fsdive,tree.img,-c,get -r / out"),
            vec![
                (gets("debugfs,-R,rdump / out,tree.img"), 1.3),
                (gets("7zz,x,-oout,tree.img"), 1.3),
            ],
        ),
        row(
            "get --tar",
            11,
            archives("fsdive,tree.img,-c,get --tar / -"),
            vec![(archives("tar,-c,-C,tree,."), 1.2)],
        ),
        row("mkfs, put -r", 7, our_mkfs("ext2", "tree"), vec![(mke2fs("ext2", "tree"), 1.5)]),
        row(
            "find /",
            21,
            finds("fsdive,tree.img,-c,find /"),
            vec![(finds("fls,-r,-p,tree.img"), 3.0)],
        ),
        row(
            "check",
            21,
            contender("", "fsdive,tree.img,-c,check", "grep -q '^consistent'"),
            vec![(contender("", "e2fsck,-fn,tree.img", "grep -q files"), 1.0)],
        ),
        row(
            "stat script",
            5,
            stats("fsdive,flat.img,-f,stats"),
            vec![(stats("debugfs,-f,stats,flat.img"), 20.0)],
        ),
        row(
            "mkfs, put -r, flat",
            3,
            our_mkfs("ext2", "flat"),
            vec![(mke2fs("ext2", "flat"), 20.0)],
        ),
        row(
            "ext4: put",
            11,
            puts_into_ext4("fsdive,-w,out.img,-c,put large /"),
            vec![(puts_into_ext4("debugfs,-w,-R,write large large,out.img"), 3.0)],
        ),
        row("ext4: mkfs, put -r", 7, our_mkfs("ext4", "tree"), vec![(mke2fs("ext4", "tree"), 2.5)]),
        row(
            "ext4: mkfs 1T",
            7,
            makes_a_tebibyte("fsdive,-c,mkfs ext4 out.img 1T"),
            vec![(makes_a_tebibyte("mke2fs,-q,-t,ext4,out.img,1T"), 1.0)],
        ),
        row(
            "grep -r",
            11,
            greps("fsdive,tree.img,-c,grep -rc needle /"),
            vec![(greps("grep,-rc,needle,tree"), 1.5)],
        ),
        row(
            "FAT32: get -r",
            7,
            gets("fsdive,tree32.img,-c,get -r / out"),
            vec![(gets("mcopy,-s,-i,tree32.img,::/,out"), 1.5)],
        ),
        row(
            "FAT32: put -r",
            7,
            fills_fat("fsdive,-w,out.img,-c,put -r tree /", "tree"),
            vec![(fills_fat("mcopy,-s,-i,out.img,tree,::/", "tree"), 1.5)],
        ),
        row(
            "packed: xz, one file",
            5,
            reads_note("fsdive,text.img.xz,-c,cat /note"),
            vec![(unpacks("xz,-T2,-dc,text.img.xz"), 8.0)],
        ),
        row(
            "packed: xz, get -r",
            3,
            gets_text("fsdive,text.img.xz,-c,get -r / out"),
            vec![(Contender { name: "xz, then fsdive", ..gets_text(&unpack_then_get) }, 1.0)],
        ),
        row(
            "packed: zstd, open",
            5,
            reads_note("fsdive,text.img.zst,-c,cat /note"),
            vec![(unpacks_to_file("zstd,-qd,text.img.zst,-o,out.img"), 0.9)],
        ),
        row(
            "packed: gzip, open",
            3,
            reads_note("fsdive,text.img.gz,-c,cat /note"),
            vec![(unpacks("gzip,-dc,text.img.gz"), 1.0)],
        ),
        row(
            "packed: zstd qcow2",
            5,
            contender("", "fsdive,text.qcow2,-c,get --tar / -", "tar -xO note | cmp - text/note"),
            vec![(unpacks_to_file("qemu-img,convert,text.qcow2,out.img"), 0.9)],
        ),
    ]
}

struct Bench(PathBuf);

impl Bench {
    fn command(&self, words: &[String]) -> Command {
        let mut command = Command::new(&words[0]);
        let path = std::env::var("PATH").unwrap_or_default() + ":/sbin:/usr/sbin";
        command
            .args(&words[1..])
            .current_dir(&self.0)
            .env("PATH", path)
            .stdin(Stdio::null())
            .stderr(Stdio::null());
        command
    }

    fn shell(&self, script: &str, input: Stdio) {
        let status = self
            .command(&["sh".into(), "-ec".into(), script.into()])
            .stdin(input)
            .stdout(Stdio::null())
            .status();
        assert!(status.is_ok_and(|status| status.success()), "failed: {script}");
    }

    fn make_inputs(&self, scale: usize) {
        let mut random = fastrand::Rng::with_seed(1);
        let mut write = |path: &Path, length: usize| {
            let mut bytes = vec![0; length];
            random.fill(&mut bytes);
            fs::create_dir_all(self.0.join(path).parent().unwrap())
                .and_then(|()| fs::write(self.0.join(path), bytes))
                .unwrap();
        };
        write(Path::new("one/large"), LARGE_FILE * scale);
        for index in 0..FILES * scale {
            // Sizes spread evenly from nothing to twice the mean.
            write(
                Path::new(&format!("tree/{}/{}/file-{index}", index / 2000, index / 100)),
                index * 7919 % (2 * TREE_BYTES / FILES),
            );
            write(Path::new(&format!("flat/d/file-{index}")), 20);
        }
        fs::write(self.0.join("tree/haystack"), "needle\n").unwrap();
        let script: String = (0..STATS * scale)
            .map(|index| format!("stat /d/file-{}\n", index * 7919 % (FILES * scale)))
            .collect();
        fs::write(self.0.join("stats"), script).unwrap();
        let (small, size, inodes) = (127 * scale, 256 * scale, INODES * scale);
        // mke2fs would take half an hour over the larger flat directory.
        let flat = match scale {
            1 => format!("mke2fs -q -t ext2 -b 4096 -d flat flat.img {size}M"),
            _ => format!(
                "{FSDIVE} -c 'mkfs ext2 flat.img {size}M --block-size 4096 --inodes {inodes}; put -r flat/. /'"
            ),
        };
        self.shell(
            &format!(
                "ln one/large large; mke2fs -q -t ext2 -b 1024 -I 128 empty.img {small}M; mke2fs -q -t ext2 -b 1024 -I 128 -d one large.img {small}M
                 qemu-img convert -O vdi large.img large.vdi; mke2fs -q -t ext2 -b 4096 -N {inodes} -d tree tree.img {size}M; {flat}
                 mke2fs -q -t ext4 -b 4096 empty4.img {size}M
                 truncate -s {}M empty32.img; mkfs.fat -F 32 empty32.img; cp empty32.img tree32.img; mcopy -s -i tree32.img tree/* ::/",
                2 * size
            ),
            Stdio::null(),
        );
    }

    /// An image of text, which compresses as real files do, packed in each way.
    fn make_packed_inputs(&self, scale: usize) {
        let mut random = fastrand::Rng::with_seed(2);
        let mut word = |_| (0..random.usize(2..10)).map(|_| random.lowercase()).collect();
        let words: Vec<String> = (0..2000).map(&mut word).collect();
        for index in 0..TEXT_FILES * scale {
            let count = random.usize(..TEXT_WORDS * 2);
            let text: Vec<&str> = (0..count).map(|_| &*words[random.usize(..2000)]).collect();
            let folder = self.0.join(format!("text/{}", index / 100));
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join(format!("file-{index}")), text.join(" ")).unwrap();
        }
        // The blocks are as large as those of xz's default level, which is slow to run.
        let script = format!(
            "echo small > text/note; mke2fs -q -t ext4 -b 4096 -d text text.img {}M
             xz -0 -T2 --block-size=24MiB -k text.img; zstd -q text.img; gzip -1 -k text.img
             qemu-img convert -c -O qcow2 -o compression_type=zstd text.img text.qcow2",
            400 * scale
        );
        self.shell(&script, Stdio::null());
    }

    /// Milliseconds for one run, with `cat` emptying its output.
    fn time(&self, contender: &Contender) -> f64 {
        if !contender.prepare.is_empty() {
            self.shell(&format!("{}; sync", contender.prepare), Stdio::null());
        }
        let mut drain = self
            .command(&["cat".into()])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let start = Instant::now();
        let status =
            self.command(&contender.run).stdout(drain.stdin.take().unwrap()).status().unwrap();
        drain.wait().unwrap();
        assert!(status.success(), "failed: {:?}", contender.run);
        start.elapsed().as_secs_f64() * 1000.0
    }

    /// Runs once, verifies the result, and returns the peak memory in MiB.
    fn verify(&self, contender: &Contender) -> f64 {
        self.shell(&contender.prepare, Stdio::null());
        let measured =
            [&["time", "-f", "%M", "-o", "peak"].map(String::from)[..], &contender.run].concat();
        let status =
            self.command(&measured).stdout(File::create(self.0.join("output")).unwrap()).status();
        assert!(status.is_ok_and(|status| status.success()), "failed: {measured:?}");
        self.shell(&contender.verify, File::open(self.0.join("output")).unwrap().into());
        fs::read_to_string(self.0.join("peak")).unwrap().trim().parse::<f64>().unwrap() / 1024.0
    }

    /// Each contender's median time and peak memory. They take turns, so that drift hits all alike.
    fn measure(&self, contenders: &[&Contender], rounds: usize) -> Vec<(f64, f64)> {
        let peaks: Vec<f64> = contenders.iter().map(|contender| self.verify(contender)).collect();
        let mut times = vec![Vec::new(); contenders.len()];
        for _ in 0..rounds {
            contenders
                .iter()
                .zip(&mut times)
                .for_each(|(contender, times)| times.push(self.time(contender)));
        }
        times.iter_mut().for_each(|times| times.sort_by(f64::total_cmp));
        times.iter().map(|times| times[rounds / 2]).zip(peaks).collect()
    }
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    if !words.iter().any(|word| word == "--bench") {
        return;
    }
    let filters: Vec<&String> = words.iter().filter(|word| !word.starts_with("--")).collect();
    let chosen = |scale| {
        rows(scale)
            .into_iter()
            .filter(|row| filters.is_empty() || filters.iter().any(|word| row.name.contains(*word)))
    };
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let bench = |scale: usize| {
        let bench = Bench(folder.path().join(scale.to_string()));
        if chosen(scale).any(|row| !row.name.starts_with("packed")) {
            bench.make_inputs(scale);
        }
        if chosen(scale).any(|row| row.name.starts_with("packed")) {
            bench.make_packed_inputs(scale);
        }
        bench
    };
    let usual = bench(1);
    if words.iter().any(|word| word == "--scale") {
        let larger = bench(10);
        println!("| Work | Time | At 10× | Growth | Memory | At 10× |\n|---|--:|--:|--:|--:|--:|");
        for (small, large) in chosen(1).zip(chosen(10)) {
            let ((time, memory), (longer, more)) = (
                usual.measure(&[&small.ours], small.rounds.max(5))[0],
                larger.measure(&[&large.ours], 3)[0],
            );
            println!(
                "| {} | {time:.1} ms | {longer:.1} ms | {:.1}× | {memory:.0} MiB | {more:.0} MiB |",
                small.name,
                longer / time
            );
        }
        return;
    }
    println!(
        "| Work | fsdive | Memory | Peer | Its time | Its memory | Ratio | Goal |\n|---|--:|--:|---|--:|--:|--:|--:|"
    );
    for row in chosen(1) {
        let contenders: Vec<&Contender> =
            [&row.ours].into_iter().chain(row.peers.iter().map(|(peer, _)| peer)).collect();
        let results = usual.measure(&contenders, row.rounds);
        let (ours, memory) = results[0];
        for ((peer, goal), (theirs, their_memory)) in row.peers.iter().zip(&results[1..]) {
            let (ratio, missed) =
                (theirs / ours, if theirs / ours < *goal { " missed" } else { "" });
            println!(
                "| {} | {ours:.1} ms | {memory:.0} MiB | {} | {theirs:.1} ms | {their_memory:.0} MiB | {ratio:.1}× | {goal}×{missed} |",
                row.name, peer.name
            );
        }
    }
}
