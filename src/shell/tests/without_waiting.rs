//! Lessons and quizzes on a front that cannot wait for a key.

use super::Rig;
use crate::runner::conversation::Conversation;
use crate::runner::dialogue::Expects;
use crate::view::Excerpt;

struct Screen {
    conversation: Conversation,
    stdout: Excerpt,
}

impl Screen {
    fn new() -> Screen {
        let Rig { mut runner, stdout, .. } = Rig::on_this_computer();
        runner.keep_going = false;
        runner.cx.printer.out.terminal = Some(80);
        let mut screen = Screen { conversation: Conversation::new(runner), stdout };
        screen.enter("mount --sample v6");
        screen
    }

    /// Types some lines, and returns what they printed.
    fn enter(&mut self, typed: &str) -> String {
        self.conversation.add_lines(typed);
        while self.conversation.run_next().is_some() {}
        String::from_utf8(self.stdout.take()).unwrap()
    }

    fn expects(&self) -> Option<Expects> {
        self.conversation.question().map(|question| question.expects)
    }
}

#[test]
fn what_follows_a_lesson_waits_for_its_end_and_runs_on_the_users_image() {
    let mut screen = Screen::new();
    let shown = screen.enter("cd /usr; lesson tour; echo one\r\npwd\r\n");
    assert!(shown.ends_with("> mount --sample ext2") && !shown.contains("\none\n"), "{shown}");
    assert_eq!(screen.conversation.lesson(), Some("tour"));

    screen.enter("");
    assert_eq!(
        screen.expects(),
        Some(Expects::Step { pauses: 1, can_go_back: true, is_last: false })
    );
    screen.enter("b");
    assert_eq!(
        screen.expects(),
        Some(Expects::Step { pauses: 0, can_go_back: false, is_last: false })
    );

    let shown = screen.enter("q");
    assert!(shown.contains("\none\n") && shown.ends_with("\n/usr\n"), "{shown}");
    assert_eq!(screen.expects(), None);
}

#[test]
fn a_quiz_inside_a_lesson_returns_to_it() {
    let mut screen = Screen::new();
    screen.enter("lesson tour");
    screen.enter("");
    screen.enter("quiz block --seed 1 --count 1");
    assert_eq!(screen.expects(), Some(Expects::Number));

    let shown = screen.enter("999999");
    assert!(shown.contains("0 of 1 right.") && shown.ends_with("> info"), "{shown}");
    screen.conversation.leave_dialogues();
    assert!(screen.enter("pwd").starts_with("\nv6-sample:/ "));
}

#[test]
fn a_failure_drops_the_rest_of_a_paste_but_not_of_a_played_script() {
    let mut screen = Screen::new();
    assert!(!screen.enter("cat missing\necho after").contains("after"));

    assert!(screen.conversation.play("cat missing\necho after\n").is_ok());
    assert!(screen.enter("\n\n").contains("\nafter\n"));
    assert_eq!(screen.expects(), None);
    assert!(!screen.enter("cat missing; echo later").contains("\nlater"));
}
