fn main() -> std::process::ExitCode {
    web_terminal_broker::main()
}
