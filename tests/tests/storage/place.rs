//! One location of either kind, so that a test can be run on both.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant, SystemTime};

use fiber_tests::{Index, Run, S3, Server, indexer, repository, searcher};
use serde_json::{Value, json};

pub struct Place {
    /// Holds the inputs, and the location if it is a directory.
    pub scratch: Index,
    bucket: Option<S3>,
}

pub fn points(count: usize) -> Vec<Value> {
    let point = |at: usize| {
        let vector: Vec<usize> = (1..=8).map(|axis| 1 + (at * axis * 7919 + axis) % 101).collect();
        json!({"id": format!("p{at}"), "vector": vector, "size": at % 7, "shelf": format!("s{}", at % 3)})
    };
    (0..count).map(point).collect()
}

impl Place {
    pub fn directory() -> Self {
        Self { scratch: Index::unbuilt(), bucket: None }
    }

    pub fn bucket() -> Self {
        Self { scratch: Index::unbuilt(), bucket: Some(S3::start()) }
    }

    pub fn both() -> [Self; 2] {
        [Self::directory(), Self::bucket()]
    }

    pub fn s3(&self) -> &S3 {
        self.bucket.as_ref().expect("a place in a bucket")
    }

    pub fn location(&self) -> String {
        self.bucket.as_ref().map_or_else(|| self.scratch.location().display().to_string(), |s3| s3.url("a shop/index"))
    }

    /// Where a path below the location lies on the disk.
    pub fn file(&self, path: &str) -> PathBuf {
        self.bucket.as_ref().map_or_else(|| self.scratch.location(), |s3| s3.file("a shop/index")).join(path)
    }

    pub fn archive(&self, version: &str) -> PathBuf {
        self.file(&format!("versions/{version}/index.fiber"))
    }

    /// An indexer's command, and its flags, on the location.
    pub fn command(&self, words: &str) -> Command {
        let mut command = self.bucket.as_ref().map_or_else(indexer, S3::indexer);
        command.args(words.split(' ')).arg(self.location());
        command
    }

    pub fn build_from(&self, version: &str, input: impl AsRef<Path>) -> Command {
        let mut command = self.command(&format!("build --threads 1 --index-version {version} --out"));
        command.arg(input.as_ref());
        command
    }

    /// Tests tell versions apart by their number of points.
    pub fn build(&self, version: &str, count: usize) -> Command {
        self.build_from(version, self.scratch.write_lines(&format!("{count}.jsonl"), &points(count)))
    }

    /// The current version is this one, and a searcher finds all of its points.
    #[track_caller]
    pub fn assert_serves(&self, version: &str, count: usize) {
        assert_eq!(fs::read_to_string(self.file("CURRENT")).unwrap(), format!("{version}\n"));
        let mut query = self.bucket.as_ref().map_or_else(searcher, S3::searcher);
        let said = query.args(["query", "--like", "p0", "--k", "1000", "--index", &self.location()]).succeeds();
        assert!(said.contains(&format!("{} hits", count - 1)), "{said}");
    }

    /// `fiber-searcher serve` on the location, with these flags.
    pub fn serve_command(&self, flags: &str) -> Command {
        let mut command = self.bucket.as_ref().map_or_else(searcher, S3::searcher);
        command.args(["serve", "--index", &self.location()]).args(flags.split_whitespace());
        command
    }

    /// A searcher with a log of its own.
    pub fn serve(&self, flags: &str) -> Server {
        Index::unbuilt().operate_by(&mut self.serve_command(flags))
    }

    /// A writer with a log of its own.
    pub fn writer(&self, flags: &str) -> Server {
        let mut command = self.command("serve --index");
        Index::unbuilt().operate_by(command.args(["--threads", "1"]).args(flags.split_whitespace()))
    }

    /// The name of the current version.
    pub fn current(&self) -> String {
        fs::read_to_string(self.file("CURRENT")).unwrap().trim().to_owned()
    }

    /// An update that upserts some points.
    pub fn upsert(&self, points: &[Value]) -> Command {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let file = self.scratch.write_lines(&format!("upsert-{}.jsonl", NEXT.fetch_add(1, Ordering::Relaxed)), points);
        let mut command = self.command("update --threads 1");
        command.arg("--upsert").arg(file);
        command
    }

    /// A directory that holds a copy of a stored sample.
    pub fn copy_of(sample: &Path) -> Self {
        let place = Self::directory();
        place.copy_from(sample);
        place
    }

    fn copy_from(&self, sample: &Path) {
        fs::create_dir_all(self.file("")).unwrap();
        Command::new("cp").arg("-r").arg(sample.join(".")).arg(self.file("")).succeeds();
    }

    /// Copies the sample of format 1 to the location, and makes one of its versions the current one.
    pub fn copy_format_1(&self, version: &str) {
        self.copy_from(&repository().join("tests/formats/1"));
        fs::write(self.file("CURRENT"), format!("{version}\n")).unwrap();
    }

    /// As `inspect` lists them, with its mark on the current one.
    pub fn versions(&self) -> Vec<String> {
        let listed = self.command("inspect --versions").succeeds();
        listed.lines().skip(1).map(|line| line.split_whitespace().skip(3).collect::<Vec<_>>().join(" ")).collect()
    }
}

pub fn set_age(file: &Path, hours: u64) {
    let written = SystemTime::now() - Duration::from_secs(3600 * hours);
    File::options().write(true).open(file).unwrap().set_modified(written).unwrap();
}

#[track_caller]
pub fn assert_says(said: &str, phrases: &[&str]) {
    phrases.iter().for_each(|phrase| assert!(said.contains(phrase), "wanted {phrase:?} in: {said}"));
}

/// A program in the background, killed when dropped.
pub struct Running(Option<Child>);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self(Some(command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()))
    }

    /// Waits until something holds or the program has ended.
    pub fn until(&mut self, holds: impl Fn() -> bool) {
        let started = Instant::now();
        while !holds() && self.0.as_mut().unwrap().try_wait().unwrap().is_none() {
            assert!(started.elapsed().as_secs() < 300, "the program hangs");
            std::thread::sleep(Duration::from_micros(200));
        }
    }

    pub fn signal(&self, name: &str) {
        Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.0.as_ref().unwrap().id())).succeeds();
    }

    /// Its exit code and its standard error.
    pub fn finish(mut self) -> (Option<i32>, String) {
        let output = self.0.take().unwrap().wait_with_output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            // Either fails only if it has already ended.
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

/// Waits until a searcher answers from a version.
#[track_caller]
pub fn wait_for_version(server: &Server, version: &str) {
    fiber_tests::wait_until(&format!("version {version} serves"), || server.describe().version == version);
}

/// The names of the files in a folder, which need not exist.
pub fn files_in(folder: &Path) -> Vec<String> {
    let names =
        fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names = Vec::from_iter(names);
    names.sort();
    names
}

/// What a command that succeeds says on both of its outputs, with its warnings.
#[track_caller]
pub fn all_said(command: &mut Command) -> String {
    let output = command.env("RUST_LOG", "warn").output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{said}");
    said
}
