//! A file that a command writes at its end, and tries at its start.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

pub struct Output<'a> {
    flag: &'static str,
    path: &'a Path,
    /// The same for every spelling of the path. A pipe or a device has none.
    identity: Option<PathBuf>,
}

impl<'a> Output<'a> {
    /// Leaves the file as it was, so a run that fails destroys nothing.
    pub fn check(flag: &'static str, path: Option<&'a Path>) -> anyhow::Result<Option<Self>> {
        let Some(path) = path else { return Ok(None) };
        let identity = try_writing(path).with_context(|| failure(flag, path))?;
        Ok(Some(Self { flag, path, identity }))
    }

    /// `held` says what the other file is for.
    pub fn spares(&self, held: &str, other: &Path) -> anyhow::Result<()> {
        let same = self.identity.is_some() && self.identity == fs::canonicalize(other).ok();
        ensure!(!same, "{} would overwrite {held} in {other:?}: name another file", self.flag);
        Ok(())
    }

    pub fn differs_from(&self, other: &Self) -> anyhow::Result<()> {
        let same = self.identity.is_some() && self.identity == other.identity;
        ensure!(!same, "{} and {} both name {:?}: give each its own file", other.flag, self.flag, self.path);
        Ok(())
    }

    pub fn write(&self, contents: &str) -> anyhow::Result<()> {
        fs::write(self.path, contents).with_context(|| failure(self.flag, self.path))
    }
}

fn failure(flag: &str, path: &Path) -> String {
    format!("cannot write {flag} to {path:?} (name a file in a folder that exists, and that you may write to)")
}

fn try_writing(path: &Path) -> io::Result<Option<PathBuf>> {
    let before = fs::metadata(path).ok();
    // Closing a pipe would end its reader.
    if before.as_ref().is_some_and(|found| !found.is_file() && !found.is_dir()) {
        return Ok(None);
    }
    File::options().append(true).create(true).open(path)?;
    let identity = fs::canonicalize(path)?;
    if before.is_none() {
        fs::remove_file(&identity)?;
    }
    Ok(Some(identity))
}
