//! `watch` and `browse --follow`, while other programs write the image.

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStderr, Stdio};

use serde_json::Value;

use crate::shell::browse::terminal::Terminal;
use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

/// A running `watch`.
struct Watch {
    child: Child,
    notices: BufReader<ChildStderr>,
}

impl Watch {
    fn start(here: &Sandbox, count: u32) -> Watch {
        let mut command = here.command("--json disk");
        command.args(["-c", &format!("watch --count {count}")]);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut watch = Watch { notices: BufReader::new(child.stderr.take().unwrap()), child };
        watch.notice("watching disk");
        watch
    }

    #[track_caller]
    fn notice(&mut self, words: &str) {
        let mut line = String::new();
        self.notices.read_line(&mut line).unwrap();
        assert!(line.contains(words), "{line}");
    }

    fn changes(self) -> Vec<Value> {
        let output = self.child.wait_with_output().unwrap();
        assert!(output.status.success());
        let text = String::from_utf8(output.stdout).unwrap();
        text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

fn messages(changes: &[Value]) -> Vec<&str> {
    let mut messages: Vec<_> = changes.iter().map(|it| it["message"].as_str().unwrap()).collect();
    messages.sort();
    messages
}

#[test]
fn watch_shows_what_changes_shows_and_keeps_no_writer_out() {
    for sample in ["ext2", "xv6", "ecs150", "fat"] {
        let here = Sandbox::new();
        here.ok(&format!("--sample {sample}"), "save disk");
        let watch = Watch::start(&here, 1);
        let own = here.objects("-w disk", "echo hi > new; changes");
        assert_eq!(messages(&watch.changes()), messages(&own), "{sample}");
    }
}

#[test]
fn a_state_with_errors_or_no_file_system_is_said_to_be_perhaps_half_written() {
    let here = Sandbox::new();
    here.ok(
        "--sample xv6-no-log",
        "save disk; crash 3 mkdir new; save half; undo; mkdir new; save whole",
    );
    let mut watch = Watch::start(&here, 3);
    here.patch("disk", 0, &here.read("half"));
    watch.notice("may be half written");
    here.write("disk", "");
    watch.notice("cannot be read just now");
    here.sh("mv whole disk");
    watch.notice("consistent again");
    here.sh("cp disk kept; rm disk");
    watch.notice("no such file");
    here.sh("mv kept disk");
    watch.notice("can be read again");
    here.ok("", "mkfs ext2 other 1M");
    here.sh("mv other disk");

    let changes = watch.changes();
    assert!(changes.iter().any(|it| it["change"] == 2 && it["errors"] == 0));
    assert!(messages(&changes).iter().any(|message| message.contains("made anew, as ext2")));
}

#[test]
fn a_write_through_a_mapping_is_seen_though_it_leaves_no_stamp() {
    if !have("python3") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ecs150 disk --blocks 10; echo hi > a");
    // The first write to the page moves the file's time, and the second does not.
    let program = "import mmap, sys; f = open('disk', 'r+b'); m = mmap.mmap(f.fileno(), 0)
m[8192] = m[8192]; print(flush=True); input(); m[8208] = 2; input()";
    let mut writer = std::process::Command::new("python3");
    writer.args(["-c", program]).current_dir(here.path("")).stdin(Stdio::piped());
    let mut writer = writer.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    BufReader::new(writer.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();

    let watch = Watch::start(&here, 1);
    std::io::Write::write_all(writer.stdin.as_mut().unwrap(), b"\n").unwrap();
    assert!(messages(&watch.changes())[0].ends_with("size 3 → 2"));
    writer.wait().unwrap();
}

#[test]
fn only_a_file_that_is_open_read_only_is_watched() {
    let here = Sandbox::new();
    here.fails(1, "", "watch", "built-in sample");
    here.fails(1, "", "mkfs ext2 disk 1M; watch", "without -w or -s");
}

#[test]
fn browse_follows_another_program() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M");
    let mut terminal = Terminal::browse(&here, "disk", "browse --follow");
    terminal.expect("half written");
    here.ok("-w disk", "touch newcomer");
    terminal.wait_until("a marked name", |terminal| {
        terminal.text().lines().any(|line| {
            line.chars().take(20).collect::<String>().contains("newcomer") && line.contains('*')
        })
    });
}
