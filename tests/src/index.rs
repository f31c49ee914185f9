//! An index in a temporary folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use tempfile::TempDir;

use crate::{Run, indexer, repository};

/// A location that is deleted with its last clone.
#[derive(Clone, Debug)]
pub struct Index {
    folder: Arc<TempDir>,
}

impl Index {
    /// A location with nothing in it yet.
    pub fn unbuilt() -> Self {
        Self { folder: Arc::new(TempDir::new().expect("a temporary folder")) }
    }

    /// Built from a file or folder, with more arguments to `build`.
    #[track_caller]
    pub fn of_input(input: impl AsRef<Path>, arguments: &[&str]) -> Self {
        let index = Self::unbuilt();
        index.build().arg(input.as_ref()).args(arguments).succeeds();
        index
    }

    /// Built from a JSON object per point.
    #[track_caller]
    pub fn of_points(points: &[serde_json::Value], arguments: &[&str]) -> Self {
        let index = Self::unbuilt();
        index.build().arg(index.write_lines("points.jsonl", points)).args(arguments).succeeds();
        index
    }

    /// Built from the demo's sample.
    pub fn of_sample() -> Self {
        Self::of_input(repository().join("deploy/sample/debian-programs.parquet"), &[])
    }

    /// `fiber-indexer build --out LOCATION`, still without its input.
    pub fn build(&self) -> Command {
        let mut command = indexer();
        command.arg("build").arg("--out").arg(self.location());
        command
    }

    /// Builds every shard of a version from a file or folder, and publishes nothing.
    #[track_caller]
    pub fn add_shards_of(&self, version: &str, input: &Path, shards: usize, arguments: &[&str]) {
        for shard in (0..shards).map(|number| format!("{number}/{shards}")) {
            self.build().arg(input).args(["--index-version", version, "--shard", &shard]).args(arguments).succeeds();
        }
    }

    /// As [`Index::add_shards_of`], from a JSON object per point.
    #[track_caller]
    pub fn add_shards(&self, version: &str, points: &[serde_json::Value], shards: usize, arguments: &[&str]) {
        self.add_shards_of(version, &self.write_lines("points.jsonl", points), shards, arguments);
    }

    /// Makes a version the current one.
    #[track_caller]
    pub fn publish(&self, version: &str) {
        indexer().arg("publish").arg(self.location()).args(["--index-version", version]).succeeds();
    }

    /// What `--out` and `--index` take.
    pub fn location(&self) -> PathBuf {
        self.beside("index")
    }

    /// The name of the current version.
    pub fn version(&self) -> String {
        fs::read_to_string(self.location().join("CURRENT")).expect("a current version").trim().to_owned()
    }

    /// The current version's file.
    pub fn archive(&self) -> PathBuf {
        self.location().join("versions").join(self.version()).join("index.fiber")
    }

    /// A path for a file of the test's own, deleted with the index.
    pub fn beside(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a JSON Lines file beside the index.
    pub fn write_lines(&self, name: &str, rows: &[serde_json::Value]) -> PathBuf {
        let path = self.beside(name);
        fs::write(&path, rows.iter().map(|row| format!("{row}\n")).collect::<String>()).expect("room for the file");
        path
    }
}
