//! A location: immutable versions of an index, and one pointer to the current one.
//!
//! ```text
//! LOCATION/CURRENT                                   the name of a version
//! LOCATION/versions/NAME/index.fiber                 its archive, or the manifest that an update wrote
//! LOCATION/versions/NAME/shard-I-of-N/index.fiber    or an archive for each of its shards
//! LOCATION/versions/NAME/BUILT, PREVIOUS, PUBLISHED  its history
//! LOCATION/versions/NAME/RECORD                      what it changed, if it is no build
//! LOCATION/segments/NAME.fiber                       an archive or a patch that manifests name
//! LOCATION/journals/NAME                             the records of versions that have been pruned
//! LOCATION/holds/NAME                                what a running command needs, or is removing
//! ```
//!
//! A directory and a bucket have the same layout, so a copy of one is the other. Every call blocks, and none may be
//! made from an asynchronous task.

mod backend;
mod bucket;
mod directory;
mod error;
mod history;
mod holds;
mod journals;
mod layout;
mod listed;
mod objects;
mod outline;
mod records;
mod segments;
mod trail;
pub mod unfinished;

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

use backend::{Backend, Staged, is_abandoned};
use bucket::Bucket;
use directory::Directory;
pub use error::StoreError;
use error::if_present;
pub use history::Built;
pub use holds::{Held, Hold};
use layout::{ARCHIVE, Destination, Folder, POINTER, VERSIONS};
pub use layout::{Version, version_name, version_of_key};
pub use listed::Listed;
pub use objects::{Object, Objects, is_url};
pub use outline::Outline;
pub use records::{Changed, Receipt, Since};
pub use trail::{History, Recorded};

use crate::archive::{self, ArchiveError, Described, Label, Source};
use crate::shard::Shard;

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

    /// The start of a small file, if it exists.
    fn read_small(&self, key: &str, most: u64) -> Result<Option<Vec<u8>>, StoreError> {
        let mut held = Vec::new();
        let read = self.backend.open(key).and_then(|(file, _)| file.take(most).read_to_end(&mut held));
        Ok(if_present(read).map_err(self.at(key))?.map(|_| held))
    }

    /// The name of the current version.
    pub fn current(&self) -> Result<String, StoreError> {
        let held = self.read_small(POINTER, 1024)?.ok_or_else(|| StoreError::Empty(self.location.clone()))?;
        layout::name_in(&held).map(str::to_owned).ok_or_else(|| StoreError::Pointer(self.backend.place(POINTER)))
    }

    /// The error for a file that could not be read or used.
    pub fn blame(&self, key: &str, error: ArchiveError) -> StoreError {
        match error {
            ArchiveError::Io(error) => self.at(key)(error),
            unfit => StoreError::Archive(self.backend.place(key), unfit),
        }
    }

    fn read<T>(
        &self,
        folder: &Folder,
        read: impl FnOnce(Box<dyn Source>, u64) -> Result<T, ArchiveError>,
    ) -> Result<T, StoreError> {
        let key = folder.key(ARCHIVE);
        let opened = self.backend.open(&key).map_err(ArchiveError::Io);
        opened.and_then(|(file, len)| read(file, len)).map_err(|error| match error {
            ArchiveError::Io(error) if error.kind() == io::ErrorKind::NotFound => {
                StoreError::Missing(self.location.clone(), folder.path())
            }
            error => self.blame(&key, error),
        })
    }

    /// What the file of an unsharded version or of one shard says of itself, without reading the rest of it.
    fn describe(&self, version: &str, shard: Option<Shard>) -> Result<Described, StoreError> {
        self.read(&Folder::new(version, shard)?, |file, len| {
            let described = archive::describe(file, len)?;
            let built_as = if let Described::Archive(label) = &described { label.shard() } else { None };
            match built_as == shard {
                true => Ok(described),
                false => {
                    Err(ArchiveError::Misplaced(built_as.map_or("a whole version".into(), |is| format!("shard {is}"))))
                }
            }
        })
    }

    /// Whether the header of a version's file, if it has a sound one, is that of a manifest.
    pub fn is_update(&self, version: &str) -> Result<bool, StoreError> {
        match self.read(&Folder::new(version, None)?, archive::is_manifest) {
            Err(error @ StoreError::Io(..)) => Err(error),
            read => Ok(read.unwrap_or(false)),
        }
    }

    /// The label of one shard's archive.
    pub fn label(&self, version: &str, shard: Shard) -> Result<Label, StoreError> {
        match self.describe(version, Some(shard))? {
            Described::Archive(label) => Ok(label),
            Described::Manifest(..) => unreachable!("a manifest is no shard"),
        }
    }

    /// Every version with a finished archive, the newest first.
    pub fn versions(&self) -> Result<Vec<Version>, StoreError> {
        self.backend.list(None).map(Version::all).map_err(self.at(VERSIONS))
    }

    /// One of [`Store::versions`].
    pub fn version(&self, name: &str) -> Result<Option<Version>, StoreError> {
        let listing = self.backend.list(Some(&Folder::new(name, None)?.version)).map_err(self.at(VERSIONS))?;
        Ok(Version::all(listing).pop())
    }

    /// Starts a version or one shard, which no reader sees until it is finished.
    pub fn draft(&self, version: &str, shard: Option<Shard>) -> Result<Draft, StoreError> {
        let folder = Folder::new(version, shard)?;
        self.check_free(&folder)?;
        Ok(Draft {
            staged: self.backend.draft(Destination::Version(folder.clone()))?,
            store: self.clone(),
            folder: Some(folder),
        })
    }

    /// A complete version may be served, so nothing joins it.
    fn check_free(&self, folder: &Folder) -> Result<(), StoreError> {
        let taken = || StoreError::Taken(folder.version.clone());
        match self.read(folder, |_, _| Ok(())) {
            Err(StoreError::Missing(..)) => {}
            found => return found.and(Err(taken())),
        }
        match self.version(&folder.version)? {
            Some(begun) if folder.shard.is_none() || begun.check_complete().is_ok() => Err(taken()),
            _ => Ok(()),
        }
    }

    /// Removes a version unless it is the current one at this moment, and says whether it did.
    pub fn remove(&self, version: &str) -> Result<bool, StoreError> {
        let key = Folder::new(version, None)?.key("");
        match self.current() {
            Ok(current) if current == version => Ok(false),
            Ok(_) | Err(StoreError::Empty(_)) => self.backend.remove(version).map_err(self.at(&key)).map(|()| true),
            Err(error) => Err(error),
        }
    }

    /// Removes what killed builds left behind and nothing of a running one, and gives the paths below the location.
    pub fn sweep(&self) -> Result<Vec<String>, StoreError> {
        Ok([self.backend.sweep().map_err(self.at(VERSIONS))?, self.sweep_holds()?].concat())
    }
}

/// An archive being written. Dropping it removes it.
#[derive(Debug)]
pub struct Draft {
    staged: Box<dyn Staged>,
    store: Store,
    /// Absent for a segment.
    folder: Option<Folder>,
}

impl Draft {
    /// Writes the file and gives it its place.
    pub fn finish<T>(self, write: impl FnOnce(&File) -> io::Result<T>) -> Result<T, StoreError> {
        let written = write(self.staged.file()).map_err(|error| StoreError::Io(self.staged.place(), error))?;
        // A commit excludes only a build of the same folder, not one that divides the version in another way.
        self.folder.iter().try_for_each(|folder| self.store.check_free(folder))?;
        self.staged.commit().map(|()| written)
    }
}
