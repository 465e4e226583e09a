//! The commands work with no files, threads or programs, as they must in WebAssembly.

use std::sync::Arc;

use super::Rig;
use crate::base::clock::Clock;
use crate::base::{Environment, NoHost};
use crate::fs::registry;

fn without_a_host() -> Rig {
    Rig::new(Arc::new(Environment::new(Arc::new(NoHost), Clock::new(Some(1_000_000_000)))))
}

#[test]
fn every_lesson_prints_what_it_does_on_a_computer() {
    for lesson in registry::lessons() {
        let line = format!("lesson {}", lesson.name);
        let expected = Rig::on_this_computer().run(&line).printed;
        assert!(expected.len() > 1000, "{line}");
        assert!(without_a_host().run(&line).printed == expected, "{line}");
    }
}

#[test]
fn every_sample_is_checked_and_changed_if_it_can_be() {
    for sample in registry::sample_names() {
        let mut rig = without_a_host();
        rig.ok(&format!("mount --sample {sample}"));
        if registry::by_name(sample.as_bytes()).is_ok_and(|format| format.maker.is_none()) {
            rig.fails("echo new > 77", "cannot change it");
        } else {
            rig.ok("echo new > 77; cp 77 78; rm 77");
            assert_eq!(rig.ok("grep -c new 78"), "1\n", "{sample}");
        }
        assert!(rig.ok("check").starts_with("consistent"), "{sample}");
    }
}

#[test]
fn what_needs_a_host_says_so() {
    let mut rig = without_a_host();
    rig.ok("mount --sample ext2");
    for line in
        ["get hello.txt", "put a /", "save a", "mount a", "mkfs ext2 a 1M", "! true", "source a"]
    {
        rig.fails(line, "needs the files or programs of a computer");
    }
    assert_eq!(rig.ok("cat hello.txt"), "Hello, world!\n");
}
