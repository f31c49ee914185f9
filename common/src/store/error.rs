//! Why a location could not be read or written.

use std::io::{self, ErrorKind};
use std::path::Path;

use crate::archive::ArchiveError;
use crate::shard::{self, Shard};

/// The longest name of a version.
pub(super) const MAX_NAME: usize = 128;

/// Each names the path or the URL at fault, and none holds a credential.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// Nothing has been published there.
    #[error("{0:?} holds no index: make one with `fiber-indexer build INPUT --out LOCATION`")]
    Empty(String),
    /// The location is a plain file.
    #[error("{0:?} is not a directory: give the directory that `fiber-indexer build --out` writes")]
    NotDirectory(String),
    /// The URL, or a variable that says how to reach it, is malformed.
    #[error("{0}")]
    Settings(String),
    /// The pointer holds something else than a name.
    #[error(
        "{0:?} is damaged: it should hold the name of a version. Mend it with `fiber-indexer publish`, or rebuild the \
         index"
    )]
    Pointer(String),
    /// A version's name could not be a folder's.
    #[error("{0:?} cannot name a version: use 1 to {MAX_NAME} letters, digits, `-`, `_` and `.`, with no `.` first")]
    Name(String),
    /// Versions are immutable.
    #[error("version {0:?} exists already, and versions never change: choose another name")]
    Taken(String),
    /// `prune` has announced that it removes the version.
    #[error(
        "version {0:?} is being removed by `prune`: publish another, or try again if it is still listed afterwards"
    )]
    BeingRemoved(String),
    /// The store failed while the pointer was being moved.
    #[error("{1}. Version {0:?} may have been published all the same: `fiber-indexer inspect --versions` tells")]
    Unconfirmed(String, Box<StoreError>),
    /// The history of updates breaks off at this version.
    #[error("the record of version {0:?} has been pruned, or an earlier release kept none")]
    Unrecorded(String),
    /// The location, then the version that it lacks.
    #[error("{0:?} has no version {1:?}: `fiber-indexer inspect --versions` lists those that it has")]
    Missing(String, String),
    /// Some shards have not arrived.
    #[error(
        "version {version:?} lacks {} of {count}: build each with `--shard I/{count} --index-version {version}`",
        shard::named(missing)
    )]
    Incomplete {
        /// Its name.
        version: String,
        /// By number.
        missing: Vec<u16>,
        /// How many it is to have.
        count: u16,
    },
    /// Two shards are not of one build.
    #[error(
        "shards {} and {} of version {version:?} were built {cause}: build every shard from the same input and flags, \
         under a new name",
        shards[0],
        shards[1]
    )]
    Mismatch {
        /// Its name.
        version: String,
        /// The two.
        shards: [Shard; 2],
        /// Follows "built".
        cause: &'static str,
    },
    /// The archive is not fit to serve.
    #[error("{0:?} {1}")]
    Archive(String, ArchiveError),
    /// The system or the object store refused, or could not be reached.
    #[error("cannot use {0:?}: {1}{advice}", advice = advice(.1))]
    Io(String, io::Error),
}

fn advice(error: &io::Error) -> &'static str {
    if is_for_lack_of_room(error) { ". Make room there; `fiber-indexer prune` removes old versions" } else { "" }
}

fn is_for_lack_of_room(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge)
}

impl StoreError {
    /// Whether the disk or the quota is full.
    pub fn is_for_lack_of_room(&self) -> bool {
        matches!(self, Self::Io(_, error) if is_for_lack_of_room(error))
    }

    pub(super) fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Io(path.display().to_string(), error)
    }
}

/// Takes a file or an object that does not exist as an answer.
pub(super) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
