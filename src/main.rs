use std::process::ExitCode;

/// musl's own allocator returns memory to the kernel so eagerly that large commands slow down.
#[cfg(target_env = "musl")]
#[global_allocator]
static ALLOCATOR: dlmalloc::GlobalDlmalloc = dlmalloc::GlobalDlmalloc;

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
