use std::process::ExitCode;

fn main() -> ExitCode {
    let run = || fsdive::run(std::env::args_os().skip(1));

    // Windows gives the first thread an eighth of the stack that Linux does.
    if cfg!(windows)
        && let Ok(thread) = std::thread::Builder::new().stack_size(8 << 20).spawn(run)
    {
        return thread.join().map_or(ExitCode::FAILURE, ExitCode::from);
    }
    run().into()
}
