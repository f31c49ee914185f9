//! A location: immutable versions of an index, and one pointer to the current one.
//!
//! ```text
//! LOCATION/CURRENT                      the name of a version
//! LOCATION/versions/NAME/index.fiber    its archive
//! ```
//!
//! A directory and a bucket have the same layout, so a copy of one is the other. Every call blocks, and none may be
//! made from an asynchronous task.

mod bucket;
mod directory;
mod error;
mod objects;

use std::fmt::Debug;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bucket::Bucket;
use directory::Directory;
pub use error::StoreError;
use error::if_present;
pub use objects::{Listed, Object, Objects, is_url};

use crate::archive::{self, ArchiveError};
use crate::index::Index;
use crate::schema::Schema;

const POINTER: &str = "CURRENT";
const VERSIONS: &str = "versions";
const ARCHIVE: &str = "index.fiber";
const MAX_NAME: usize = 128;
/// A file that is meant to stand for a moment, and has stood this long, was left by a program that died.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

/// What a directory and a bucket do differently. A key is a path below the location.
trait Backend: Debug + Send + Sync {
    /// The path or URL of a key, for messages.
    fn place(&self, key: &str) -> String;
    /// A file and its length.
    fn open(&self, key: &str) -> io::Result<(Box<dyn Source>, u64)>;
    /// A reader sees all of the old pointer or all of the new.
    fn set_pointer(&self, text: &str) -> io::Result<()>;
    fn draft(&self, version: &str) -> Result<Box<dyn Staged>, StoreError>;
    fn versions(&self) -> io::Result<Vec<Version>>;
    fn remove(&self, version: &str) -> io::Result<()>;
    /// Removes what dead builds left, and gives its keys.
    fn sweep(&self) -> io::Result<Vec<String>>;
}

trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

/// A local file that becomes a version, or vanishes when dropped.
trait Staged: Debug + Send {
    fn file(&self) -> &File;
    /// Where the file lies, for messages.
    fn place(&self) -> String;
    /// Of two with the same name, one at most succeeds.
    fn commit(self: Box<Self>) -> Result<(), StoreError>;
}

fn is_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    (1..=MAX_NAME).contains(&name.len()) && !name.starts_with('.') && name.bytes().all(allowed)
}

fn archive_key(version: &str) -> Result<String, StoreError> {
    is_name(version).then(|| format!("{VERSIONS}/{version}/{ARCHIVE}")).ok_or_else(|| StoreError::Name(version.into()))
}

fn is_abandoned(written: SystemTime) -> bool {
    written.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)
}

/// A finished version, published or not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    /// As `--index-version` takes it.
    pub name: String,
    /// The length of its archive.
    pub bytes: u64,
    /// By the store's clock.
    pub written: SystemTime,
}

/// The versions in a directory or a bucket.
#[derive(Clone, Debug)]
pub struct Store {
    location: String,
    backend: Arc<dyn Backend>,
}

impl Store {
    /// The store at a path or at an `s3://`, `gs://` or `az://` URL, which need not exist yet. Nothing is sent.
    ///
    /// A location that this accepts holds no credential and is safe to log. A store keeps its connections and tokens,
    /// so keep it between polls.
    pub fn open(location: &str) -> Result<Self, StoreError> {
        let backend: Arc<dyn Backend> = match is_url(location) {
            true => Arc::new(Bucket(Objects::open(location)?)),
            false => Arc::new(Directory::new(location)?),
        };
        Ok(Self { location: location.to_owned(), backend })
    }

    fn at(&self, key: &str) -> impl FnOnce(io::Error) -> StoreError {
        move |error| StoreError::Io(self.backend.place(key), error)
    }

    /// The name of the current version.
    pub fn current(&self) -> Result<String, StoreError> {
        let mut held = Vec::new();
        let read = self.backend.open(POINTER).and_then(|(file, _)| file.take(1024).read_to_end(&mut held));
        if_present(read).map_err(self.at(POINTER))?.ok_or_else(|| StoreError::Empty(self.location.clone()))?;
        let name = str::from_utf8(&held).map(str::trim).ok().filter(|name| is_name(name));
        name.map(str::to_owned).ok_or_else(|| StoreError::Pointer(self.backend.place(POINTER)))
    }

    fn read<T>(
        &self,
        version: &str,
        read: impl FnOnce(Box<dyn Source>, u64) -> Result<T, ArchiveError>,
    ) -> Result<T, StoreError> {
        let key = archive_key(version)?;
        let opened = self.backend.open(&key).map_err(ArchiveError::Io);
        opened.and_then(|(file, len)| read(file, len)).map_err(|error| match error {
            ArchiveError::Io(error) if error.kind() == io::ErrorKind::NotFound => {
                StoreError::Missing(self.location.clone(), version.to_owned())
            }
            ArchiveError::Io(error) => self.at(&key)(error),
            unfit => StoreError::Archive(self.backend.place(&key), unfit),
        })
    }

    /// A version, copied into private memory and verified.
    pub fn load(&self, version: &str) -> Result<Index, StoreError> {
        self.read(version, archive::read)
    }

    /// A version's schema, without reading the rest of it.
    pub fn schema(&self, version: &str) -> Result<Schema, StoreError> {
        self.read(version, archive::read_schema)
    }

    /// The length of a version's archive.
    pub fn size(&self, version: &str) -> Result<u64, StoreError> {
        self.read(version, |_, len| Ok(len))
    }

    /// Every finished version, the newest first.
    pub fn versions(&self) -> Result<Vec<Version>, StoreError> {
        let mut versions = self.backend.versions().map_err(self.at(VERSIONS))?;
        versions.retain(|version| is_name(&version.name));
        versions.sort_by(|a, b| (b.written, &b.name).cmp(&(a.written, &a.name)));
        Ok(versions)
    }

    /// Starts a version, which no reader sees until it is finished.
    pub fn draft(&self, version: &str) -> Result<Draft, StoreError> {
        match self.size(version) {
            Ok(_) => Err(StoreError::Taken(version.into())),
            Err(StoreError::Missing(..)) => self.backend.draft(version).map(Draft),
            Err(error) => Err(error),
        }
    }

    /// Moves the pointer, in one step, to a version whose header, length and schema are in order.
    pub fn publish(&self, version: &str) -> Result<(), StoreError> {
        self.schema(version)?;
        self.backend.set_pointer(&format!("{version}\n")).map_err(self.at(POINTER))
    }

    /// Removes a version unless it is the current one at this moment, and says whether it did.
    pub fn remove(&self, version: &str) -> Result<bool, StoreError> {
        let key = archive_key(version)?;
        match self.current() {
            Ok(current) if current == version => Ok(false),
            Ok(_) | Err(StoreError::Empty(_)) => self.backend.remove(version).map_err(self.at(&key)).map(|()| true),
            Err(error) => Err(error),
        }
    }

    /// Removes what killed builds left behind and nothing of a running one, and gives the paths below the location.
    pub fn sweep(&self) -> Result<Vec<String>, StoreError> {
        self.backend.sweep().map_err(self.at(VERSIONS))
    }
}

/// A version being written. Dropping it removes it.
#[derive(Debug)]
pub struct Draft(Box<dyn Staged>);

impl Draft {
    /// Writes the archive and gives the version its name.
    pub fn finish(self, write: impl FnOnce(&File) -> io::Result<()>) -> Result<(), StoreError> {
        write(self.0.file()).map_err(|error| StoreError::Io(self.0.place(), error))?;
        self.0.commit()
    }
}
