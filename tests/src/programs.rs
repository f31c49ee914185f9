//! Builds the two programs and runs them.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// Cargo gives a test only its own crate's programs, so the first use builds them beside the running test.
///
/// `FIBER_TEST_PROGRAMS` names a folder with others, such as those of a release.
static PROGRAMS: LazyLock<PathBuf> = LazyLock::new(|| {
    if let Some(folder) = env::var_os("FIBER_TEST_PROGRAMS") {
        return folder.into();
    }
    let test = env::current_exe().expect("the test's own path");
    let folder = test.ancestors().nth(2).expect("a test runs from TARGET/PROFILE/deps");
    let profile = folder.file_name().filter(|name| *name != "debug").unwrap_or("dev".as_ref());
    let mut cargo = Command::new(env!("CARGO"));
    // `--examples` brings in the dev-dependencies' features, so what `cargo test --workspace` built is reused.
    cargo.args(["build", "--workspace", "--bins", "--examples", "--profile"]).arg(profile);
    cargo.arg("--target-dir").arg(folder.join("..")).current_dir(repository());
    // Build scripts that watch these would run again.
    for (name, _) in env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    cargo.succeeds();
    folder.to_owned()
});

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the crate lies in the workspace")
}

/// `fiber-indexer`, up to date with the sources.
pub fn indexer() -> Command {
    Command::new(PROGRAMS.join("fiber-indexer"))
}

/// `fiber-searcher`, up to date with the sources.
pub fn searcher() -> Command {
    Command::new(PROGRAMS.join("fiber-searcher"))
}

/// Runs a command to its end.
pub trait Run {
    /// Its standard output; it must exit with 0.
    fn succeeds(&mut self) -> String;

    /// Its standard error; it must exit with 1 or 2, so neither by a panic nor by a signal.
    fn fails(&mut self) -> String;
}

impl Run for Command {
    #[track_caller]
    fn succeeds(&mut self) -> String {
        let output = self.output().expect("the program starts");
        assert!(output.status.success(), "{self:?}: {}\n{}", output.status, String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).expect("the output is UTF-8")
    }

    #[track_caller]
    fn fails(&mut self) -> String {
        let output = self.output().expect("the program starts");
        let said = String::from_utf8(output.stderr).expect("the message is UTF-8");
        assert!(matches!(output.status.code(), Some(1 | 2)), "{self:?} should refuse: {}\n{said}", output.status);
        said
    }
}

/// The command, run by a shell after some lines of its own.
pub fn after(lines: &str, command: &Command) -> Command {
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(format!("{lines}; exec \"$0\" \"$@\"")).arg(command.get_program()).args(command.get_args());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => shell.env(name, value),
            None => shell.env_remove(name),
        };
    }
    shell
}
