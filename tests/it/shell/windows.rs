//! The main jobs of the Windows build, under Wine. `FSDIVE_WINDOWS` names a script that takes
//! `build` and `run ARGUMENTS…`. Building takes minutes, so these run only with `--ignored`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::Duration;
use std::{env, thread};

use crate::support::sandbox::{Ran, Sandbox, random_bytes};
use crate::support::tools;

static SCRIPT: LazyLock<Option<std::path::PathBuf>> = LazyLock::new(|| {
    let script = std::path::absolute(env::var_os("FSDIVE_WINDOWS")?).unwrap();
    let mut build = Command::new(&script);
    let built = build.arg("build").current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    Some(script)
});

/// A sandbox in which the Windows build runs. It starts with an empty `disk.img`.
struct Windows(Sandbox);

impl Windows {
    fn new() -> Option<Windows> {
        if SCRIPT.is_none() {
            tools::skip("FSDIVE_WINDOWS is not set");
            return None;
        }
        let windows = Windows(Sandbox::new());
        windows.ok("", "mkfs ext4 disk.img 16M");
        Some(windows)
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(SCRIPT.as_ref().unwrap());
        command.arg("run").args(arguments.split_whitespace()).current_dir(self.0.path(""));
        command.env("LC_ALL", "C.UTF-8").env_remove("VISUAL").env_remove("XDG_STATE_HOME");
        command
    }

    fn run(&self, arguments: &str, script: &str) -> Ran {
        Sandbox::feed(self.command(arguments), script.as_bytes())
    }

    #[track_caller]
    fn ok(&self, arguments: &str, script: &str) -> Ran {
        let ran = self.run(arguments, script);
        assert_eq!(ran.status, 0, "{script}: {}", ran.stderr);
        ran
    }

    #[track_caller]
    fn fails(&self, status: i32, arguments: &str, script: &str, cause: &str) {
        let ran = self.run(arguments, script);
        assert!(ran.status == status && ran.stderr.contains(cause), "{script}: {ran:?}");
    }

    /// The sandbox as Windows spells it.
    fn folder(&self) -> String {
        format!("Z:{}", self.0.path("").display()).replace('/', r"\")
    }

    /// Starts a session that reads from a pipe, and waits until it has run `line`.
    fn start(&self, arguments: &str, line: &str) -> Child {
        let mut command = self.command(arguments);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        writeln!(child.stdin.as_ref().unwrap(), "{line}; echo done").unwrap();
        let mut answer = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut answer).unwrap();
        assert_eq!(answer, "done\n");
        child
    }
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn a_backslash_in_a_host_path_separates_names() {
    let Some(windows) = Windows::new() else { return };
    let (sandbox, folder) = (&windows.0, windows.folder());
    sandbox.sh("mkdir -p tree/new 'two words' out; echo 1 > h.txt; echo 2 > tree/new/x.TXT
        echo 3 > 'two words/tab'; echo pwd > tree/script");

    let script = format!(
        r#"put .\h.txt /a; put {folder}h.txt /b; put "{folder}two words\tab" /c\ d
        mkdir /e /f /g; put {folder}tree\n*\*.txt /e; put -r tree\ /f; put -r tree\. /g
        get /c\ d out\
        get /a /b {folder}out\ ; source tree\script
        lcd tree\new; get /a ..\copy; save ..\..\out\saved.img"#
    );
    windows.ok(r"-w .\disk.img", &script);
    let contents = sandbox.ok("out/saved.img", "cat a b 'c d' e/x.TXT f/tree/new/* g/new/*");
    assert_eq!(contents, "1\n1\n3\n2\n2\n2\n");
    assert_eq!(sandbox.sh("cat out/a out/b 'out/c d' tree/copy"), "1\n1\n3\n1\n");
    sandbox.is_clean("ext4", "disk.img");

    windows.fails(1, "-s disk.img", r"put no\such /", r"no\such: no such file or directory");
    let table = windows.ok(r"-c info *.img out\*.img", "").text();
    assert!(table.contains(r"out\saved.img") && !table.contains(r"\\"), "{table}");
    windows.fails(2, "-c 'ls /'", "", "double quotes");
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn bytes_cross_pipes_and_containers_unchanged() {
    let Some(windows) = Windows::new().filter(|_| tools::have("qemu-img xz zstd")) else { return };
    let sandbox = &windows.0;
    let bytes = [b"\r\n\n\x1a", &random_bytes(1, 3_000_000)[..]].concat();
    sandbox.write("data", &bytes);
    windows.ok("-w disk.img", "put data /; get --tar /data data.tar");
    sandbox.sh("qemu-img convert -O vhdx disk.img ext4.vhdx; qemu-img convert -O qcow2 disk.img q
        qemu-img create -f qcow2 -b q -F qcow2 overlay; xz -0 -T2 --block-size=1M -k disk.img
        zstd -q disk.img");

    for image in ["disk.img", "ext4.vhdx", "overlay", "disk.img.xz", "disk.img.zst"] {
        assert!(windows.ok(image, "cat data").stdout == bytes, "{image}");
    }
    let mut command = windows.command("-w overlay -c");
    command.arg("put --tar - /again; cat /again/data");
    assert!(Sandbox::feed(command, &sandbox.read("data.tar")).stdout == bytes);
    sandbox.is_clean("ext4", "disk.img");
    sandbox.sh("qemu-img check overlay");
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn names_that_windows_cannot_hold_go_out_and_come_back() {
    let Some(windows) = Windows::new() else { return };
    let sandbox = &windows.0;
    let deep = ["a-long-name-for-a-directory"; 12].join("/");
    sandbox.ok(
        "-w disk.img",
        &format!(
            r#"mkdir -p t/{deep} odd; cd t; echo 1 > a:b; echo 2 > aux.c; echo 3 > '..\up'
            echo 4 > "\xff?."; echo 5 > {deep}/end; chmod 750 a:b; chown 7:8 a:b
            cd /odd; echo 6 > A; echo 7 > a; ln -s A link"#
        ),
    );

    let ran = windows.ok("-w disk.img", "get -r t out; put -r out /back; diff --with out /t");
    assert_eq!(ran.stderr.matches("stand-in").count(), 1, "{}", ran.stderr);
    assert_eq!(sandbox.sh("cat out/a?*b out/*ux.c; ls | grep -c up || true"), "1\n2\n0\n");
    assert_eq!(sandbox.ok("disk.img", "cd t; find ."), sandbox.ok("disk.img", "cd back; find ."));

    // Windows has no mode or owner to give, so those of the old file stay.
    windows.ok("-w disk.img", r"put -r out\. /t");
    assert_eq!(sandbox.ok("disk.img", "stat -c '%a %u %g' t/a:b"), "750 7 8\n");

    let long = deep.replace('/', r"\");
    windows.ok("", &format!(r"mkfs fat out\{long}\fat.img 1M; touch x; save out\{long}\copy.img"));
    sandbox.is_clean("fat", &format!("out/{deep}/copy.img"));

    let ran = windows.run("disk.img", "get -r odd odd");
    assert!(ran.status == 1 && ran.stderr.matches("get --tar").count() == 2, "{ran:?}");
    assert_eq!(sandbox.sh("cat odd/*"), "6\n");
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn host_commands_go_to_cmd() {
    let Some(windows) = Windows::new() else { return };
    let sandbox = &windows.0;
    sandbox.write("my editor.bat", "@echo edited>> %1\r\n");

    let mut command = windows.command("-w disk.img");
    command.env("EDITOR", windows.folder() + "my editor.bat");
    let script = r#"! echo "a b"> "c d"
        echo needle > f; echo hay >> f; edit f
        cat f | find "needle" > found
        cp f g; edit g --with 'echo new'"#;
    let ran = Sandbox::feed(command, script.as_bytes());
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    assert_eq!(sandbox.read("c d"), b"\"a b\"\r\n");
    assert_eq!(sandbox.read("found").trim_ascii_end(), b"needle");
    assert_eq!(sandbox.ok("disk.img", "cat f g"), "needle\nhay\nedited\r\nnew\r\n");
    windows.fails(1, "disk.img", "! exit 3", "status 3");
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn a_writer_keeps_out_other_writers_but_not_readers() {
    let Some(windows) = Windows::new() else { return };
    let mut writer = windows.start("-w disk.img", "echo first > f");

    assert_eq!(windows.ok("disk.img", "cat f").stdout, b"first\n");
    windows.fails(2, "-w disk.img", "", "locked by another writer");
    windows.fails(1, "", "mkfs ext2 disk.img 1M --force", "locked by another writer");
    windows.fails(1, "", "get /hello.txt disk.img", "locked");

    let more = "mount -w DISK.IMG; echo second >> f; save copy.img; mkfs v6 disk.img 1M --force";
    writeln!(writer.stdin.take().unwrap(), "{more}").unwrap();
    assert!(writer.wait().unwrap().success());
    assert_eq!(windows.0.ok("copy.img", "cat f"), "first\nsecond\n");
    windows.0.is_clean("v6", "disk.img");
    windows.fails(1, "copy.img", "get f COPY.img", "");
    windows.0.is_clean("ext4", "copy.img");
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn a_journal_from_the_first_release_is_completed() {
    let Some(windows) = Windows::new() else { return };
    let sandbox = &windows.0;
    sandbox.write("a.img", include_bytes!("../../journal-1/killed.img"));
    sandbox
        .write("a.img.fsdive-journal", include_bytes!("../../journal-1/killed.img.fsdive-journal"));

    for arguments in ["a.img", "-w a.img"] {
        assert_eq!(windows.ok(arguments, "cat /docs/new").text(), "in the batch\n");
    }
    assert!(!sandbox.path("a.img.fsdive-journal").exists());
    sandbox.is_clean("ext2", "a.img");

    // The journal would not be found by the other name.
    sandbox.sh("ln a.img b.img");
    windows.fails(2, "-w a.img", "", "another hard link");
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn ctrl_c_stops_a_command_and_keeps_the_earlier_ones() {
    let Some(windows) = Windows::new() else { return };
    let mut session = windows.start("-w disk.img", "truncate big 1T");
    writeln!(session.stdin.as_ref().unwrap(), "sha256sum big > sum").unwrap();

    // Wine turns this signal into the console's event.
    thread::sleep(Duration::from_millis(300));
    windows.0.sh(&format!("kill -INT {}", session.id()));
    let _still_open = session.stdin.take();
    assert_eq!(session.wait().unwrap().code(), Some(130));
    assert_eq!(windows.0.ok("disk.img", "ls"), "big\nlost+found\n");
    windows.0.is_clean("ext4", "disk.img");
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn every_lesson_plays() {
    let Some(windows) = Windows::new() else { return };
    let lessons = windows.0.objects("", "lesson");
    assert!(lessons.len() > 9);
    for lesson in lessons {
        let script = format!("lesson {}", lesson["name"].as_str().unwrap());
        let lines = |text: String| text.lines().count();
        assert_eq!(lines(windows.ok("", &script).text()), lines(windows.0.ok("", &script)));
    }
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn a_script_takes_parameters_and_is_all_or_nothing() {
    let Some(windows) = Windows::new() else { return };
    let sandbox = &windows.0;
    sandbox.sh("mkdir in; echo 1 > in/a.txt");

    let script = "test -e /etc/a || put -D -m 600 \\\r\n  ${from} /etc/a\r\n! echo ${from}\r\n";
    let ran = windows.ok(r"-w --atomic -D from=in\a.txt disk.img", script);
    assert_eq!(ran.text().trim().trim_matches('"'), r"in\a.txt");
    assert_eq!(sandbox.ok("disk.img", "stat -c %a /etc/a"), "600\n");

    let before = sandbox.read("disk.img");
    let failing = "find /etc -delete; mkfs fat new.img 1M; cat /missing";
    windows.fails(1, "-w --atomic disk.img", failing, "no such file");
    assert!(sandbox.read("disk.img") == before && !sandbox.path("new.img").exists());

    let answers = windows.run("--status disk.img", "cat /etc/a\ncat /missing\n").text();
    assert_eq!(answers, sandbox.run("--status disk.img", "cat /etc/a\ncat /missing\n").text());
}

#[test]
#[ignore = "needs Wine and FSDIVE_WINDOWS"]
fn disks_are_built_and_resized_and_other_formats_read() {
    let Some(windows) = Windows::new().filter(|_| tools::have("qemu-img sgdisk")) else { return };
    let sandbox = &windows.0;
    sandbox.sh("mkdir -p tree/sub; seq 50000 > tree/sub/numbers; tar cf tree.tar -C tree .");

    let build = r"mkdisk .\vm.qcow2 96M; mkpart 40M --type esp; mkpart rest; mkfs fat32 -p 1
        put --tar tree.tar /; mkfs ext4 -p 2 --from tree\ ; resize +32M; resize min
        diff --with tree; check --all; save --trim vm.img";
    windows.ok("", build);
    sandbox.sh("qemu-img check vm.qcow2; sgdisk -v vm.img | grep 'No problems'");
    for partition in ["-p 1 vm.img", "-p 2 vm.qcow2"] {
        assert_eq!(sandbox.ok(partition, "cat sub/numbers"), sandbox.sh("seq 50000"));
    }

    for sample in ["squashfs", "iso9660", "exfat", "xfs", "ntfs", "pintos"] {
        let (arguments, script) = (format!("--sample {sample}"), "check; find /; grep -rc e /");
        assert_eq!(windows.ok(&arguments, script).text(), sandbox.ok(&arguments, script));
    }

    sandbox.sh("seq 2 > roster; echo a long phrase of your own > secret");
    let class = r"homework roster .\class --secret secret --answers
        homework --mark roster class --secret secret --report csv";
    let marks = windows.ok("", class).text();
    assert_eq!(marks.matches(",21,21").count(), 2, "{marks}");
}
