//! The work that is timed, and how each program does it.

mod class;
mod disks;
mod files;
mod formats;
mod scripts;

use crate::FSDIVE;
use crate::inputs::Inputs;

/// One program's way of doing a row's work. Only `run` is timed, and its output goes into a pipe.
#[derive(Clone)]
pub struct Contender {
    pub name: String,
    pub prepare: String,
    pub run: Vec<String>,
    pub status: i32,
    /// Gets the output on its input, and must succeed.
    pub verify: String,
}

pub struct Row {
    pub name: String,
    pub inputs: Inputs,
    /// Whether the work can be done at ten times the size.
    pub can_grow: bool,
    pub rounds: usize,
    pub ours: Contender,
    pub peers: Vec<Contender>,
}

impl Contender {
    fn named(self, name: &str) -> Contender {
        Contender { name: name.into(), ..self }
    }

    /// The same, after a script that makes what it needs.
    fn after(self, script: &str) -> Contender {
        Contender { prepare: format!("{script}\n{}", self.prepare), ..self }
    }

    /// The same work, done by another build of fsdive.
    pub fn by_other_build(&self, program: &str) -> Contender {
        let mut other = self.clone().named("the other build");
        match &mut other.run[..] {
            [shell, _, script] if shell == "sh" => {
                *script = format!("fsdive='{program}'; {script}")
            }
            words => words[0] = program.into(),
        }
        other
    }
}

impl Row {
    fn beside(mut self, peer: Contender) -> Row {
        self.peers.push(peer);
        self
    }
}

fn row(name: &str, inputs: Inputs, rounds: usize, ours: Contender) -> Row {
    Row {
        name: name.into(),
        inputs,
        can_grow: inputs != Inputs::Usr,
        rounds,
        ours,
        peers: Vec::new(),
    }
}

/// The words of `run` are separated by commas.
fn contender(prepare: &str, run: &str, verify: &str) -> Contender {
    let mut run: Vec<String> = run.split(',').map(str::to_owned).collect();
    let name = run[0].clone();
    if name == "fsdive" {
        run[0] = FSDIVE.clone();
    }
    Contender { name, prepare: prepare.into(), run, status: 0, verify: verify.into() }
}

/// One that copies all the files of an image to the host, and must end with those of `tree`.
fn gets(run: &str, tree: &str) -> Contender {
    // A host that has just deleted many files is slow to create more, so old copies are set aside.
    let prepare = "mkdir -p out; mv out $(mktemp -d old.XXXXXX); mkdir out";
    contender(prepare, run, &format!("diff -r -x lost+found -x '[[]SYS*]' {tree} out"))
}

pub fn all(scale: usize) -> Vec<Row> {
    let groups = [
        files::one_file(),
        files::reading(scale),
        files::building(scale),
        files::checking(),
        scripts::all(scale),
        disks::packed(),
        disks::whole(scale),
        disks::partitioned(scale),
        formats::only_read(scale),
        formats::layouts(scale),
        class::all(scale),
    ];
    groups.into_iter().flatten().collect()
}
