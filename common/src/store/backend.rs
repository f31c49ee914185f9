//! What a store needs of the place where its files lie.

use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::time::{Duration, SystemTime};

use super::error::StoreError;
use super::layout::Destination;
use super::listed::Listed;
use crate::archive::Source;

/// A file that is meant to stand for a moment, and has stood this long, was left by a program that died.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

/// What a directory and a bucket do differently. A key is a path below the location.
pub(super) trait Backend: Debug + Send + Sync {
    /// The path or URL of a key, for messages.
    fn place(&self, key: &str) -> String;
    /// A file and its length.
    fn open(&self, key: &str) -> io::Result<(Box<dyn Source>, u64)>;
    /// Writes a small file. A reader sees all of the old one or all of the new.
    fn put(&self, key: &str, bytes: &[u8]) -> io::Result<()>;
    /// The same for the pointer. If a version is `expected`, it moves only from that one, and says whether it did.
    /// An empty name expects no pointer.
    fn move_pointer(&self, expected: Option<&str>, text: &str) -> io::Result<bool>;
    /// Succeeds if the file is gone already.
    fn delete(&self, key: &str) -> io::Result<()>;
    fn draft(&self, destination: Destination) -> Result<Box<dyn Staged>, StoreError>;
    /// The files in a folder that has no other folder in it, by their names.
    fn list_folder(&self, folder: &str) -> io::Result<Vec<Listed>>;
    /// At least the archives of one version, or of all, by their paths below `versions/`.
    fn list(&self, version: Option<&str>) -> io::Result<Vec<Listed>>;
    fn remove(&self, version: &str) -> io::Result<()>;
    /// Removes what dead builds left, and gives its keys.
    fn sweep(&self) -> io::Result<Vec<String>>;
}

/// A local file that becomes an archive, or vanishes when dropped.
pub(super) trait Staged: Debug + Send {
    fn file(&self) -> &File;
    /// Where the file lies, for messages.
    fn place(&self) -> String;
    /// Of two for the same folder, one at most succeeds.
    fn commit(self: Box<Self>) -> Result<(), StoreError>;
}

pub(super) fn is_abandoned(written: SystemTime) -> bool {
    written.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)
}
