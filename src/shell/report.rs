//! `--report`: the command line's scripts as a rubric, and its images as a class.

use super::many::load;
use super::open_image;
use super::options::Options;
use crate::commands::{Class, Submission};
use crate::fs::registry;
use crate::runner::lines::Lines;
use crate::runner::status::{Flow, Stop};
use crate::runner::{Pace, Runner, Script};

/// Prints the marks. The status is 0 whatever they are, unless the rubric cannot be run.
pub fn run(mut runner: Runner, options: &Options, stdin: Lines) -> u8 {
    let scripts = if options.scripts.is_empty() { &[Script::Stdin] } else { &options.scripts[..] };
    let scripts = match load(scripts, stdin, &runner.signals.cancel) {
        Ok(scripts) => scripts,
        Err(error) => return runner.fail_to_start(error),
    };

    let is_homework =
        matches!(&scripts[..], [Script::Text(line)] if line.starts_with(b"homework "));
    let flow = if is_homework && options.images.len() <= 1 {
        mark_homework(&mut runner, options, &scripts)
    } else {
        runner.grade(&class_of(options, scripts))
    };
    runner.finish(flow.err().unwrap_or(Stop::Exit))
}

/// `homework --mark` has rows of its own, and the image is the one that it was set from.
fn mark_homework(runner: &mut Runner, options: &Options, scripts: &[Script]) -> Flow {
    runner.cx.report = options.report;
    let opened = open_image(runner, options, options.images.first().map(|path| path.as_path()));
    runner.or_stop(opened)?;
    runner.run_scripts(scripts, Lines::from_bytes(b""), Pace::Quiet)
}

fn class_of(options: &Options, scripts: Vec<Script>) -> Class {
    let mut submissions: Vec<_> = options.images.iter().cloned().map(Submission::File).collect();
    if submissions.is_empty() {
        submissions.push(Submission::Sample(options.sample.unwrap_or(registry::default_sample())));
    }

    let mut rubric = Vec::new();
    for script in scripts {
        match script {
            Script::Text(text) => rubric.push((None, text)),
            Script::Loaded { name, text } => rubric.push((name, text)),
            Script::File(_) | Script::Stdin => {}
        }
    }
    let (form, seconds) = (options.report, options.seconds);
    Class { rubric, submissions, options: options.mount.clone(), form, seconds }
}
