//! A location: immutable versions of an index, and one pointer to the current one.
//!
//! ```text
//! LOCATION/CURRENT                      the name of a version
//! LOCATION/versions/NAME/index.fiber    its archive
//! ```

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::archive::{self, ArchiveError};
use crate::index::Index;

const POINTER: &str = "CURRENT";
const VERSIONS: &str = "versions";
const ARCHIVE: &str = "index.fiber";
const MAX_NAME: usize = 128;

/// Why a location could not be read or written.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// Nothing has been published there.
    #[error("{0:?} holds no index: make one with `fiber-indexer build INPUT --out LOCATION`")]
    Empty(PathBuf),
    /// The location is a URL or a plain file.
    #[error("{0:?} is not a directory: give the directory that `fiber-indexer build --out` writes")]
    NotDirectory(PathBuf),
    /// The pointer holds something else than a name.
    #[error("{0:?} is damaged: it should hold the name of a version. Rebuild the index")]
    Pointer(PathBuf),
    /// A version's name could not be a folder's.
    #[error("{0:?} cannot name a version: use 1 to {MAX_NAME} letters, digits, `-`, `_` and `.`, with no `.` first")]
    Name(String),
    /// Versions are immutable.
    #[error("version {0:?} exists already, and versions never change: choose another name")]
    Taken(String),
    /// The archive is not fit to serve.
    #[error("{0:?} {1}")]
    Archive(PathBuf, ArchiveError),
    /// The system refused.
    #[error("cannot use {0:?}: {1}")]
    Io(PathBuf, io::Error),
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> StoreError {
    move |error| StoreError::Io(path.to_owned(), error)
}

fn is_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    (1..=MAX_NAME).contains(&name.len()) && !name.starts_with('.') && name.bytes().all(allowed)
}

/// A directory of versions.
#[derive(Clone, Debug)]
pub struct Store {
    root: PathBuf,
}

impl Store {
    /// The store at a location, which need not exist yet.
    pub fn open(location: &str) -> Result<Self, StoreError> {
        let root = PathBuf::from(location);
        match location.contains("://") || root.is_file() {
            true => Err(StoreError::NotDirectory(root)),
            false => Ok(Self { root }),
        }
    }

    /// The name of the current version.
    pub fn current(&self) -> Result<String, StoreError> {
        let (path, mut held) = (self.root.join(POINTER), Vec::new());
        match File::open(&path).and_then(|file| file.take(2 * MAX_NAME as u64).read_to_end(&mut held)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(StoreError::Empty(self.root.clone())),
            other => other.map_err(at(&path))?,
        };
        let name = str::from_utf8(&held).map(str::trim).ok().filter(|name| is_name(name));
        name.map(str::to_owned).ok_or(StoreError::Pointer(path))
    }

    fn folder(&self, version: &str) -> Result<PathBuf, StoreError> {
        is_name(version).then(|| self.root.join(VERSIONS).join(version)).ok_or_else(|| StoreError::Name(version.into()))
    }

    /// A version, copied into private memory and verified.
    pub fn load(&self, version: &str) -> Result<Index, StoreError> {
        let path = self.folder(version)?.join(ARCHIVE);
        let read = || {
            let file = File::open(&path)?;
            archive::read(&file, file.metadata()?.len())
        };
        read().map_err(|error| StoreError::Archive(path, error))
    }

    /// The length of a version's archive.
    pub fn size(&self, version: &str) -> Result<u64, StoreError> {
        let path = self.folder(version)?.join(ARCHIVE);
        Ok(fs::metadata(&path).map_err(at(&path))?.len())
    }

    /// Starts a version, which no reader sees until it is finished.
    pub fn draft(&self, version: &str) -> Result<Draft, StoreError> {
        let (destination, versions) = (self.folder(version)?, self.root.join(VERSIONS));
        if destination.exists() {
            return Err(StoreError::Taken(version.into()));
        }
        fs::create_dir_all(&versions).map_err(at(&versions))?;
        let folder = unique(".draft-", 0o777).tempdir_in(&versions).map_err(at(&versions))?;
        let path = folder.path().join(ARCHIVE);
        let file = File::create_new(&path).map_err(at(&path))?;
        Ok(Draft { folder, file, destination })
    }

    /// Moves the pointer, in one step.
    pub fn publish(&self, version: &str) -> Result<(), StoreError> {
        self.size(version)?;
        let path = self.root.join(POINTER);
        let write = || {
            let mut pointer = unique(".pointer-", 0o666).tempfile_in(&self.root)?;
            writeln!(pointer, "{version}")?;
            pointer.as_file().sync_all()?;
            pointer.persist(&path)?;
            sync_folder(&self.root)
        };
        write().map_err(at(&path))
    }
}

/// Temporary files are private by default, and a searcher may run as another user.
fn unique(prefix: &str, mode: u32) -> tempfile::Builder<'_, 'static> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
    builder.prefix(prefix);
    builder
}

fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

/// A version being written. Dropping it removes it.
#[derive(Debug)]
pub struct Draft {
    folder: TempDir,
    file: File,
    destination: PathBuf,
}

impl Draft {
    /// Writes the archive and gives the version its name.
    pub fn finish(self, write: impl FnOnce(&File) -> io::Result<()>) -> Result<(), StoreError> {
        let finish = || {
            write(&self.file)?;
            sync_folder(self.folder.path())?;
            fs::rename(self.folder.path(), &self.destination)?;
            self.destination.parent().map_or(Ok(()), sync_folder)
        };
        finish().map_err(at(&self.destination))
    }
}
