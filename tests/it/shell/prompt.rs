//! The prompt, driven through a pseudo-terminal.

use rexpect::session::{PtySession, spawn_command};

use crate::support::sandbox::Sandbox;

pub fn start(here: &Sandbox, arguments: &str) -> PtySession {
    start_with_pager(here, arguments, "")
}

fn start_with_pager(here: &Sandbox, arguments: &str, pager: &str) -> PtySession {
    let mut command = here.command(arguments);
    command.env("PAGER", pager).env("TERM", "xterm").env("NO_COLOR", "1");
    let mut terminal = spawn_command(command, Some(30_000)).unwrap();
    terminal.exp_string("]> ").unwrap();
    terminal
}

pub fn press(terminal: &mut PtySession, keys: &str) {
    terminal.send(keys).and_then(|_| terminal.flush()).unwrap();
}

/// Presses keys, and waits for `expected` and then the next prompt.
fn exchange(terminal: &mut PtySession, keys: &str, expected: &str) {
    press(terminal, keys);
    terminal.exp_string(expected).unwrap();
    terminal.exp_string("]> ").unwrap();
}

#[test]
fn tab_completes_partitions() {
    let here = Sandbox::new();
    here.ok("", "mkdisk other.img 8M; mkpart rest --name elsewhere; mkfs ext2 -p 1");
    here.ok(
        "",
        "mkdisk a.img 8M; mkpart 2M --name 'the boot'; mkpart rest; mkfs fat -p 1
        mkfs ext2 -p 2 --label system; echo found it > a",
    );
    let terminal = &mut start(&here, "a.img");
    exchange(terminal, "mount -sp sy\t; cat a\r", "found it\r\n");
    exchange(terminal, "mount -p th\t; info\r", "fat12");
    exchange(terminal, "mount --partition LA\t; cat a\r", "found it\r\n");
    exchange(terminal, "mount other.img -p el\t; ls\r", "lost+found");
}

#[test]
fn a_backslash_at_the_prompt_asks_for_more() {
    let here = Sandbox::new();
    let terminal = &mut start(&here, "");
    exchange(terminal, "echo one \\\rtwo\r", "one two\r\n");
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
fn control_c_at_a_dumb_terminals_prompt_does_not_stop_the_next_command() {
    let here = Sandbox::new();
    let mut command = here.command("");
    command.env("TERM", "dumb");
    let terminal = &mut spawn_command(command, Some(30_000)).unwrap();
    terminal.exp_string("]> ").unwrap();
    terminal.send_control('c').unwrap();
    exchange(terminal, "cat hello.txt\n", "Hello, world!");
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
    terminal.exp_string("]> # Enter goes on").unwrap();
    press(terminal, "q\n");
    terminal.exp_string("v6-sample:/usr [scratch]> ").unwrap();
}

#[test]
fn long_output_is_paged_and_short_output_is_not() {
    let here = Sandbox::new();
    let pager = "head -n 40 > paged; echo PAGED";
    let terminal = &mut start_with_pager(&here, "", pager);
    exchange(terminal, "cat hello.txt\r", "Hello, world!\r\n");
    assert!(!here.path("paged").exists());

    // The pager leaves early, and the next command on the line still runs.
    exchange(terminal, "cat big/double.txt; echo ne''xt\r", "PAGED\r\nnext\r\n");
    assert_eq!(here.read("paged"), here.bytes("", "head -n 40 big/double.txt"));
    exchange(terminal, "pager off; head -n 99 big/double.txt\r", "0003136 is");
    exchange(terminal, "less hello.txt\r", "PAGED");
    assert_eq!(here.read("paged"), b"Hello, world!\n");

    here.write("script", "head -n 99 big/double.txt");
    exchange(terminal, "pager on; source script\r", "0003136 is");
    for option in ["--no-pager", "--no-host"] {
        let terminal = &mut start_with_pager(&here, option, pager);
        exchange(terminal, "head -n 99 big/double.txt\r", "0003136 is");
    }
    let terminal = &mut start_with_pager(&here, "", "no-such-pager");
    exchange(terminal, "cat big/double.txt\r", "paging is now off");
}

#[test]
fn a_huge_binary_file_is_shown_only_if_the_user_agrees() {
    let here = Sandbox::new();
    let terminal = &mut start_with_pager(&here, "", "head -c 4");
    for (answer, expected) in [("n\n", "done"), ("y\n", "\\0\\0done")] {
        press(terminal, "truncate zeros 2M; cat zeros; echo do''ne\r");
        terminal.exp_string("binary file of 2 MiB. Show it anyway? [y/N] ").unwrap();
        press(terminal, answer);
        assert!(!terminal.exp_string(expected).unwrap().contains("\\0"));
        terminal.exp_string("]> ").unwrap();
    }
}

#[test]
fn the_prompt_says_what_a_person_might_not_expect() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; mkdir d");
    let terminal = &mut start(&here, "disk");
    press(terminal, "cd d; mount -s\r");
    terminal.exp_string("disk:/d [scratch]> ").unwrap();
    exchange(terminal, "touch a; touch b; undo\r", "took back `touch b`");
    exchange(terminal, "clear\r", "\x1b[2J");

    exchange(terminal, "ls | cat > list\r", "files are the host's");
    press(terminal, "ls | xargs echo fou''nd\r");
    assert!(!terminal.exp_string("found a").unwrap().contains("host's"));
    terminal.exp_string("]> ").unwrap();

    exchange(terminal, "exit\r", "not saved");
    terminal.send_control('d').unwrap();
    terminal.exp_string("were dropped").unwrap();
    terminal.exp_eof().unwrap();
}

#[test]
fn a_line_that_may_reach_the_host_by_mistake_is_asked_about() {
    let here = Sandbox::new();
    here.write("readme.txt", "the host's own");
    let terminal = &mut start(&here, "");
    for line in ["ls | cat; rm readme.txt\r", "get hello.txt readme.txt\r"] {
        press(terminal, line);
        terminal.exp_string("[y/N] ").unwrap();
        exchange(terminal, "n\n", "nothing was");
    }
    assert_eq!(here.read("readme.txt"), b"the host's own");
}
