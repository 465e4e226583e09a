//! fsdive beside the programs that people use for the same work.
//!
//! `cargo bench` prints the comparison. `cargo bench -- --scale` runs fsdive alone, at the usual
//! sizes and at ten times them. `--against=PROGRAM` puts another build of fsdive in the peers'
//! place, and `--program=PROGRAM` puts one in ours. Any other word selects the rows whose names contain it.

mod inputs;
mod rows;
mod timing;

use std::sync::LazyLock;

use rows::Row;
use timing::Bench;

/// The build of fsdive that is timed.
static FSDIVE: LazyLock<String> =
    LazyLock::new(|| option("--program=").unwrap_or(env!("CARGO_BIN_EXE_fsdive").into()));
const LARGER: usize = 10;

fn option(prefix: &str) -> Option<String> {
    std::env::args().find_map(|word| Some(word.strip_prefix(prefix)?.to_owned()))
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    if !words.iter().any(|word| word == "--bench") {
        return;
    }

    let filters: Vec<&String> = words.iter().filter(|word| !word.starts_with("--")).collect();
    let other_build = option("--against=");
    let chosen = |scale| {
        let mut rows = rows::all(scale);
        rows.retain(|row| {
            filters.is_empty() || filters.iter().any(|word| row.name.contains(*word))
        });
        if let Some(program) = &other_build {
            for row in &mut rows {
                row.peers = vec![row.ours.by_other_build(program)];
            }
        }
        rows
    };

    if words.iter().any(|word| word == "--scale") {
        print_growth(chosen(1), chosen(LARGER));
    } else {
        print_comparison(chosen(1));
    }
}

fn print_comparison(rows: Vec<Row>) {
    let bench = Bench::new(1);
    println!("| Work | fsdive | Memory | Peer | Its time | Ratio |");
    println!("|---|--:|--:|---|--:|--:|");

    for row in rows {
        bench.make(row.inputs);
        let mut contenders = vec![(&bench, &row.ours)];
        contenders.extend(row.peers.iter().map(|peer| (&bench, peer)));
        let results = timing::take_turns(&contenders, row.rounds);

        let ours = &results[0];
        let start = format!("| {} | {:.1} ms | {:.0} MiB", row.name, ours.millis, ours.mebibytes);
        if row.peers.is_empty() {
            println!("{start} | | | |");
        }
        for (peer, theirs) in row.peers.iter().zip(&results[1..]) {
            let ratio = theirs.millis / ours.millis;
            println!("{start} | {} | {:.1} ms | {ratio:.2}× |", peer.name, theirs.millis);
        }
    }
}

fn print_growth(usual_rows: Vec<Row>, larger_rows: Vec<Row>) {
    let (usual, larger) = (Bench::new(1), Bench::new(LARGER));
    println!("| Work | Time | At 10× | Growth | Memory | At 10× |");
    println!("|---|--:|--:|--:|--:|--:|");

    for (small, large) in usual_rows.iter().zip(&larger_rows) {
        if !small.can_grow {
            continue;
        }
        usual.make(small.inputs);
        larger.make(large.inputs);
        let contenders = [(&usual, &small.ours), (&larger, &large.ours)];
        let results = timing::take_turns(&contenders, small.rounds.div_ceil(4) | 1);

        let (small, large, name) = (&results[0], &results[1], &small.name);
        let growth = large.millis / small.millis;
        println!(
            "| {name} | {:.1} ms | {:.1} ms | {growth:.1}× | {:.0} MiB | {:.0} MiB |",
            small.millis, large.millis, small.mebibytes, large.mebibytes
        );
    }
}
