//! The prompt, driven through a pseudo-terminal.

use rexpect::session::{PtySession, spawn_command};

use crate::sandbox::Sandbox;

fn start(here: &Sandbox, arguments: &str) -> PtySession {
    let mut command = here.command(arguments);
    command.env("TERM", "xterm").env("NO_COLOR", "1");
    let mut terminal = spawn_command(command, Some(30_000)).unwrap();
    terminal.exp_string("]> ").unwrap();
    terminal
}

fn press(terminal: &mut PtySession, keys: &str) {
    terminal.send(keys).and_then(|_| terminal.flush()).unwrap();
}

/// Presses keys, and waits for `expected` and then the next prompt.
fn exchange(terminal: &mut PtySession, keys: &str, expected: &str) {
    press(terminal, keys);
    terminal.exp_string(expected).unwrap();
    terminal.exp_string("]> ").unwrap();
}

#[test]
fn tab_completes_commands_options_and_paths() {
    let here = Sandbox::new();
    here.write("host file", "from the host");
    let terminal = &mut start(&here, "");
    exchange(terminal, "readl\t/li\tso\t\r", "../hello.txt\r\n");
    exchange(terminal, "put ho\t/\r", "\r\n");
    exchange(terminal, "cat ho\t\r", "from the host\r\n");
    exchange(terminal, "inode --fi\t2\r", "type and permissions");
    exchange(terminal, "sl\r", "did you mean `ls`?");
    exchange(terminal, "echo \"\\x1b[2J\" > f; cat f\r", "\n\\x1b[2J\r\n");
}

#[test]
fn lines_that_arrive_together_all_run() {
    let here = Sandbox::new();
    exchange(&mut start(&here, ""), "cd docs\rcd notes\rpwd\r", "/docs/notes\r\n");
}

#[test]
fn history_outlives_the_session() {
    let here = Sandbox::new();
    let mut terminal = start(&here, "");
    press(&mut terminal, "cd docs/notes\r");
    terminal.exp_string("ext2-sample:/docs/notes [scratch]> ").unwrap();
    terminal.send_control('d').unwrap();
    terminal.exp_eof().unwrap();
    let mut terminal = start(&here, "");
    press(&mut terminal, "\x1b[A\r");
    terminal.exp_string("ext2-sample:/docs/notes [scratch]> ").unwrap();
}

#[test]
fn control_c_stops_the_command_and_takes_it_back() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 8G; truncate big 1T; echo old > f");
    let terminal = &mut start(&here, "-w disk");
    press(terminal, "echo sta''rted; cat big > f\r");
    terminal.exp_string("started").unwrap();
    terminal.send_control('c').unwrap();
    terminal.exp_string("interrupted").unwrap();
    terminal.exp_string("]> ").unwrap();
    exchange(terminal, "half typed\x03", "\n");
    exchange(terminal, "cat f\r", "old\r\n");
    exchange(terminal, "check\r", "consistent: 0 errors");
}

#[test]
fn a_lesson_steps_on_enter_and_leaves_the_session_alone() {
    let here = Sandbox::new();
    let terminal = &mut start(&here, "--sample v6");
    press(terminal, "cd usr; lesson tour\r");
    terminal.exp_string("> mount --sample ext2").unwrap();
    press(terminal, "\n");
    let before = terminal.exp_string("]> info").unwrap();
    assert!(!before.contains("Container"), "info ran before Enter");
    press(terminal, "\n");
    terminal.exp_string("dynamic VDI").unwrap();
    terminal.exp_string("]> tree").unwrap();
    press(terminal, "q\n");
    terminal.exp_string("v6-sample:/usr [scratch]> ").unwrap();
}
