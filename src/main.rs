fn main() -> std::process::ExitCode {
    fsdive::run(std::env::args_os().skip(1)).into()
}
