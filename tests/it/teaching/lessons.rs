//! Lessons and `--step`, as they look on a terminal of 80×24.

use std::process::Command;

use rexpect::session::{PtySession, spawn_command};

use crate::support::sandbox::{FSDIVE, Sandbox};
use crate::support::tools::have;

const ROWS: u16 = 24;
const COLUMNS: u16 = 80;
const END: &str = "# That is all.";

/// fsdive on a pseudo-terminal, and the screen that its output draws.
struct Room {
    program: PtySession,
    terminal: vt100::Parser,
}

impl Room {
    fn new(here: &Sandbox, arguments: &str) -> Room {
        Room::running(here, &format!("\"$0\" {arguments}"))
    }

    /// In `line`, `$0` is fsdive. When it ends, the host's shell prints its status.
    fn running(here: &Sandbox, line: &str) -> Room {
        let mut command = Command::new("sh");
        let script = format!("stty rows {ROWS} cols {COLUMNS} echo; {line}; echo status $? .");
        command.args(["-c", &script, FSDIVE]).current_dir(here.path(""));
        command.env("TERM", "xterm").env("PAGER", "").env_remove("NO_COLOR");
        command.env("XDG_STATE_HOME", here.path("state")).env_remove("SOURCE_DATE_EPOCH");

        let program = spawn_command(command, Some(60_000)).unwrap();
        let [rows, columns] = [ROWS, COLUMNS].map(|count| count.try_into().unwrap());
        Room { program, terminal: vt100::Parser::new(rows, columns, 0) }
    }

    /// Draws the output until it pauses under `command`, and returns the screen above the cursor.
    #[track_caller]
    fn pause_at(&mut self, command: &str) -> String {
        let screen = self.draw_until("pause> ");
        let above = screen.rsplit_once('\n').unwrap().0.trim_end();
        assert!(above.ends_with(&format!("> {command}")), "no pause at {command}:\n{screen}");
        above.to_owned()
    }

    #[track_caller]
    fn draw_until(&mut self, ending: &str) -> String {
        loop {
            if !self.draw_through(" ") {
                panic!("no {ending:?} after:\n{}", self.terminal.screen().contents());
            }

            let screen = self.terminal.screen();
            let (row, column) = screen.cursor_position();
            if screen.contents_between(row, 0, row, column).ends_with(ending) {
                return screen.contents();
            }
        }
    }

    /// Types a line, and returns the screen at the pause before `command`.
    #[track_caller]
    fn enter(&mut self, line: &str, command: &str) -> String {
        self.type_line(line);
        self.pause_at(command)
    }

    fn type_line(&mut self, line: &str) {
        self.program.send_line(line).unwrap();
        assert!(self.draw_through("\n"), "no echo of {line:?}");
    }

    /// Draws the output as far as the next `mark`, if one comes.
    fn draw_through(&mut self, mark: &str) -> bool {
        let Ok(before) = self.program.exp_string(mark) else { return false };
        // rexpect gives each byte as a character.
        let bytes: Vec<u8> = (before + mark).chars().map(|byte| byte as u8).collect();
        self.terminal.process(&bytes);
        true
    }

    /// Types a last line, after which fsdive must end with this status.
    #[track_caller]
    fn leave(&mut self, line: &str, status: u8) {
        self.type_line(line);
        self.draw_until(&format!("status {status} "));
    }
}

/// The rows between the last that ends with `first` and the cursor's.
#[track_caller]
fn rows_after<'a>(screen: &'a str, first: &str) -> Vec<&'a str> {
    let rows: Vec<&str> = screen.lines().map(str::trim_end).collect();
    let above = &rows[..rows.len() - 1];
    let start = above.iter().rposition(|row| row.ends_with(first));
    above[start.unwrap_or_else(|| panic!("no {first:?} in:\n{screen}")) + 1..].to_vec()
}

/// Plays a lesson. At each pause, the comment of the step just run must still be on the screen.
fn play(here: &Sandbox, name: &str) {
    let script = here.ok("", &format!("lesson --print {name}"));
    assert!(script.lines().nth(1).unwrap().starts_with("# This lesson "), "{name}");
    assert!(script.rsplit("\n\n").next().unwrap().contains("# What you learned: "), "{name}");
    assert!(script.contains("\n#? "), "{name}");

    let mut room = Room::new(here, &format!("--no-host -c 'lesson {name}'"));
    let mut comment = script.lines().next().unwrap();
    let mut to_be_seen = vec![comment];
    let mut starts_paragraph = false;
    for line in script.lines().chain([END]) {
        if starts_paragraph {
            comment = line;
        }
        starts_paragraph = line.is_empty();
        let command = match line {
            END => "# That is all. Enter leaves.",
            "#pause" => "# Enter goes on.",
            _ if line.is_empty() || line.starts_with('#') => continue,
            _ => line.trim_end_matches(" # fails"),
        };

        let screen = room.pause_at(command);
        to_be_seen.push(comment);
        for comment in to_be_seen.drain(..) {
            assert!(screen.contains(comment), "{name}: {comment:?} has scrolled off:\n{screen}");
        }
        let is_too_wide = (0..ROWS).any(|row| room.terminal.screen().row_wrapped(row));
        assert!(!is_too_wide, "{name}:\n{screen}");

        match line {
            END => return room.leave("", 0),
            "#pause" => {}
            _ => to_be_seen.push(comment),
        }
        room.type_line("");
    }
}

#[test]
fn every_step_of_every_lesson_fits_the_screen_with_its_comment() {
    let here = Sandbox::new();
    let lessons = here.objects("", "lesson");
    assert!(lessons.len() >= 14);
    std::thread::scope(|scope| {
        for lesson in &lessons {
            scope.spawn(|| play(&here, lesson["name"].as_str().unwrap()));
        }
    });
}

#[test]
fn a_lesson_runs_what_is_typed_and_goes_back() {
    let here = Sandbox::new();
    let mut room = Room::new(&here, "-c 'lesson links'");
    room.pause_at("mount --sample ext2");
    assert!(room.enter("b", "mount --sample ext2").contains("this is the first step"));
    room.enter("", "ls -li hello.txt links/hard");
    room.enter("", "ln hello.txt third");

    let screen = room.enter("cat hello.txt", "ln hello.txt third");
    assert_eq!(rows_after(&screen, "> cat hello.txt"), ["Hello, world!"]);
    room.enter("", "changes");
    let screen = room.enter("stat -c %h hello.txt", "changes");
    assert_eq!(rows_after(&screen, "> stat -c %h hello.txt"), ["3"]);

    let screen = room.enter("b", "ln hello.txt third");
    assert!(rows_after(&screen, "back one step")[1].starts_with("# Making a hard link"));
    let screen = room.enter("cat third", "ln hello.txt third");
    assert_eq!(rows_after(&screen, "> cat third"), ["cat: third: no such file or directory"]);

    // Neither that failure nor these changes spoil the rest.
    room.enter("rm hello.txt; cd docs; open inodes.txt", "ln hello.txt third");
    assert!(room.enter("", "changes").contains("the sample is back as the lesson left it"));
    assert!(room.enter("", "rm hello.txt").contains("links 2 → 3"));
    room.leave("q", 0);
}

#[test]
fn a_pause_takes_a_clicker_and_has_completion_and_history() {
    let here = Sandbox::new();
    let mut room = Room::new(&here, "-c 'lesson links'");
    room.pause_at("mount --sample ext2");
    let (listing, linking) = ("ls -li hello.txt links/hard", "ln hello.txt third");
    // Page Down, Right, Page Up and Left.
    for (key, command) in
        [("6~", listing), ("C", linking), ("5~", listing), ("C", linking), ("D", listing)]
    {
        room.program.send(&format!("\x1b[{key}")).and_then(|_| room.program.flush()).unwrap();
        assert!(room.draw_through("\n"));
        assert!(!room.pause_at(command).contains("pause>"));
    }

    for keys in ["cat hel\t", "\x1b[A", "at hello.txt\x01c\x1b[C\x1b[D"] {
        let screen = room.enter(keys, listing);
        let last = screen.lines().rev().nth(1).unwrap();
        assert_eq!(last, "Hello, world!", "{screen}");
    }
    room.leave("q", 0);
}

#[test]
fn on_a_narrow_screen_text_wraps_at_words_and_the_map_fits() {
    let here = Sandbox::new();
    here.write(
        "talk",
        "map big/double.txt\nmap --count 100\ntrace mkdir new\ncrash --all rm hello.txt\n",
    );
    let shown = |script: &str| {
        let mut room =
            Room::running(&here, &format!("stty cols 60; \"$0\" --color never {script}"));
        let text = room.program.exp_string("status ").unwrap();
        String::from_utf8(text.chars().map(|byte| byte as u8).collect()).unwrap()
    };
    let comment =
        "# One two three four five six seven eight nine ten eleven twelve thirteen\n# fourteen.";
    let text = shown(&format!(
        "-x -c '{comment}' -f talk -c 'cat no-such-file-with-a-long-name-in-this-directory'"
    ));
    assert!(text.contains("# twelve thirteen fourteen.\r\n") && text.contains(" 48 "), "{text}");
    assert_eq!(text.lines().find(|line| line.chars().count() > 60), None);
}

#[test]
fn going_back_restores_the_image_the_directory_and_the_descriptors() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; mkdir d; echo abcdef > d/f");
    let before = here.read("disk");
    here.write(
        "talk",
        "cd d; open f\nread 0 2\n# Away with it.\nclose 0; cd /; rm -r d; touch x\nls\n",
    );
    let removal = "close 0; cd /; rm -r d; touch x";

    let mut room = Room::new(&here, "-w disk --step -f talk");
    room.pause_at("cd d; open f");
    room.enter("", "read 0 2");
    room.enter("", removal);
    room.enter("", "ls");
    room.enter("mkdir typed; nonsense", "ls");
    assert_ne!(here.read("disk"), before);

    let screen = room.enter("b", removal);
    assert_eq!(rows_after(&screen, "back one step"), ["# Away with it."]);
    assert!(screen.ends_with(&format!("disk:/d [write]> {removal}")), "{screen}");
    assert_eq!(here.read("disk"), before);
    assert_eq!(rows_after(&room.enter("read 0 2", removal), "> read 0 2"), ["cd"]);
    room.enter("b", "read 0 2");
    assert_eq!(rows_after(&room.enter("", removal), "> read 0 2")[0], "ab");

    // What is typed stays, if the script goes on from there.
    room.enter("touch /kept", removal);
    room.enter("", "ls");
    room.leave("", 0);
    assert_eq!(here.ok("disk", "ls"), "kept\nlost+found\nx\n");
    here.is_clean("ext2", "disk");
}

#[test]
fn the_image_is_written_before_a_pause_or_a_question_is_seen() {
    if !have("strace") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; echo a > f");
    here.write("talk", "touch x\nquiz inode\n");

    let strace = "strace -o calls -s 200 -e trace=write,pwrite64";
    let mut room = Room::running(&here, &format!("{strace} \"$0\" -w disk --step -f talk"));
    room.pause_at("touch x");
    room.enter("", "quiz inode");
    for line in ["", "touch y"] {
        room.type_line(line);
        room.draw_until("answer> ");
    }
    room.leave("q", 0);

    let calls = String::from_utf8(here.read("calls")).unwrap();
    let marks = ["pwrite64", "quiz inode", "answer>"];
    let mark_of = |call: &str| marks.into_iter().find(|mark| call.contains(mark));
    let mut order: Vec<&str> = calls.lines().filter_map(mark_of).collect();
    order.dedup();
    assert_eq!(order, ["pwrite64", "quiz inode", "answer>", "pwrite64", "answer>"]);
}

#[test]
#[ignore = "slow"]
fn a_step_that_cannot_be_taken_back_is_refused_and_never_repeated() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M");
    for (step, why) in [
        ("! echo once >> log", "a host program"),
        ("ls | cat", "a host program"),
        ("trace get a copy", "a host file"),
        ("undo; touch b", "there is no redo"),
        ("mount --sample v6", "an image has been opened"),
    ] {
        here.write("talk", format!("touch a\n{step}\npwd\n"));
        let mut room = Room::new(&here, "-s disk --step -f talk");
        room.pause_at("touch a");
        room.enter("", step);
        room.enter("", "pwd");
        let before = rows_after(&room.enter("ls", "pwd"), "]> ls").join("\n");

        let refusal = rows_after(&room.enter("b", "pwd"), "> pwd").join(" ").replace("   ", " ");
        assert!(refusal.contains("cannot go back: ") && refusal.contains(why), "{refusal}");
        assert_eq!(rows_after(&room.enter("ls", "pwd"), "]> ls").join("\n"), before);
        room.leave("", 0);
    }
    assert_eq!(here.read("log"), b"once\n");
}

#[test]
fn a_compact_dump_has_every_byte() {
    let here = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(17);
    let mut bytes = Vec::new();
    for _ in 0..60 {
        let longest = if random.bool() { 40 } else { 900 };
        bytes.extend(vec![random.u8(..3); random.usize(1..longest)]);
    }
    here.write("data", &bytes);

    for start in [0, 5, 250] {
        let text = here.ok("--sample ext2", &format!("put data /; hex --compact data {start}"));
        let mut found = Vec::new();
        for line in text.lines().filter(|line| !line.starts_with(' ')) {
            if line.starts_with('*') {
                let length = line.split(' ').nth(4).unwrap().parse().unwrap();
                let row = if line.ends_with("zero") { &[0] } else { &found[found.len() - 16..] };
                found.extend(row.iter().copied().cycle().take(length).collect::<Vec<u8>>());
            } else {
                let digits = line.split('|').nth(1).unwrap().split_whitespace();
                found.extend(digits.map(|pair| u8::from_str_radix(pair, 16).unwrap()));
            }
        }
        assert_eq!(found, bytes[start..]);
        assert!(text.lines().count() < 150, "{text}");
    }
}

#[test]
fn compact_views_fit_the_screen_and_leave_json_alone() {
    let here = Sandbox::new();
    for view in [
        "inode hello.txt",
        "inode --fields hello.txt",
        "block 109 --fields",
        "block 3",
        "hex big/sparse.bin",
    ] {
        let compact = format!("{view} --compact");
        assert!(here.ok("--sample ext2", &compact).lines().count() <= 22, "{view}");
        assert_eq!(here.objects("--sample ext2", &compact), here.objects("--sample ext2", view));
    }
    assert!(
        here.run("--sample ext2", "block 3 -v --compact")
            .stderr
            .contains("either --compact or --verbose")
    );
}

#[test]
fn the_views_have_what_the_courses_print() {
    let here = Sandbox::new();
    for (sample, script, expected) in [
        ("ecs150", "touch hi; rm hi; dirents", "deleted  ?i\n"),
        ("ecs150", "blocks split.txt", "split.txt: slot 1,"),
        ("ext2", "parts --fields", "first_chs  0-32-33 "),
        ("ext2", "container", "cylinders: 0\n"),
        ("ext2", "container", "[2-8]=none [9]=2"),
        // The backup has the counts of the day that the disk was made.
        ("ext2", "groups 1", " 8111 "),
        ("ext2", "groups 1 --fields", "Block 8194: "),
        ("ext2", "explain hello.txt", "in the sample's built-in file"),
        ("ext2", "echo > hello.txt; explain hello.txt", "held in memory"),
    ] {
        let text = here.ok(&format!("--sample {sample}"), script);
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
fn a_handout_has_the_errors_and_notices_of_its_lesson() {
    let here = Sandbox::new();
    for (lesson, line) in [("links", "no such file"), ("log", "note: next boot")] {
        let ran = here.run("", format!("lesson {lesson}"));
        assert!(ran.text().contains(line) && ran.stderr.is_empty(), "{lesson}: {}", ran.stderr);
    }
}

#[test]
fn a_crash_says_when_it_bypasses_a_journal() {
    let here = Sandbox::new();
    assert!(here.notices("--sample ext4", "crash 2 mkdir /new").contains("journal"));
    assert!(!here.notices("--sample ext2", "crash 2 mkdir /new").contains("journal"));
}
