fn main() -> std::process::ExitCode {
    web_terminal::main()
}
