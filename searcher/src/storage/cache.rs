//! A searcher's own copies of its archives, in a folder that it may lose at any time.
//!
//! A copy gets its name only once it has been verified, and is verified again whenever it is opened.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, bail};
use fiber_common::archive::{self, ArchiveError, Excerpt, Segment};
use fiber_common::index::{Index, Placement, Temperature};
use fiber_common::store::Store;

use super::error::StorageError;

/// Only files whose names end so are ever removed, so the folder may hold others.
const COPY: &str = ".fiber-cache";
const DOWNLOAD: &str = ".fiber-download";
/// A download is flushed this often, since the kernel cannot reclaim a page before it has been written.
const FLUSHED_BYTES: usize = 64 << 20;

pub struct Cache {
    folder: PathBuf,
    /// The folder itself, which stays locked while this process lives.
    lock: File,
    max_bytes: Option<u64>,
    /// By name, the copies that are in use or on their way.
    claimed: Mutex<HashMap<String, Claimed>>,
    /// The indexes that may yet claim a copy which is there, because they are loading or will try again.
    unsettled: Mutex<HashSet<String>>,
}

struct Claimed {
    bytes: u64,
    leases: usize,
}

/// Keeps a copy in the cache.
pub struct Lease {
    cache: Arc<Cache>,
    name: String,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut claimed = self.cache.claimed();
        claimed.entry(self.name.clone()).and_modify(|copy| copy.leases -= 1);
        claimed.retain(|_, copy| copy.leases > 0);
    }
}

impl Cache {
    pub fn open(folder: &Path, max_bytes: Option<u64>) -> anyhow::Result<Arc<Self>> {
        let unusable = || format!("cannot use {folder:?} as --cache-dir (give a folder that this user may write to)");
        let lock = fs::create_dir_all(folder).and_then(|()| File::open(folder)).with_context(unusable)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                bail!("another searcher is using {folder:?}: give each its own --cache-dir")
            }
            Err(TryLockError::Error(error)) => return Err(error).with_context(unusable),
        }
        let cache =
            Self { folder: folder.to_owned(), lock, max_bytes, claimed: Mutex::default(), unsettled: Mutex::default() };
        cache.remove_files(|name| name.ends_with(DOWNLOAD));
        Ok(Arc::new(cache))
    }

    fn claimed(&self) -> MutexGuard<'_, HashMap<String, Claimed>> {
        self.claimed.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn path(&self, name: &str, ending: &str) -> PathBuf {
        self.folder.join(format!("{name}{ending}"))
    }

    /// A file that cannot be removed only takes room, and a lack of that is reported where it matters.
    fn remove_files(&self, is_spare: impl Fn(&str) -> bool) {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            if entry.file_name().to_str().is_some_and(&is_spare) && fs::remove_file(entry.path()).is_ok() {
                tracing::debug!(file = ?entry.path(), "removed from the cache");
            }
        }
    }

    /// A copy's name begins with that of its index, and a dot.
    fn remove_unclaimed(&self, may_go: impl Fn(&str) -> bool) {
        let claimed = self.claimed();
        let is_spare = |name: &str| !claimed.contains_key(name) && name.split('.').next().is_some_and(&may_go);
        self.remove_files(|name| name.strip_suffix(COPY).is_some_and(is_spare));
    }

    /// Says whether an index has claimed all that it needs.
    pub fn set_settled(&self, index: &str, is_settled: bool) {
        let mut unsettled = self.unsettled.lock().unwrap_or_else(PoisonError::into_inner);
        if is_settled {
            unsettled.remove(index)
        } else {
            unsettled.insert(index.to_owned())
        };
    }

    /// Removes the copies of versions that are no longer served.
    pub fn sweep(&self) {
        let unsettled = self.unsettled.lock().unwrap_or_else(PoisonError::into_inner);
        self.remove_unclaimed(|index| !unsettled.contains(index));
    }

    /// The length of the copies that nobody has claimed.
    fn unclaimed_bytes(&self) -> u64 {
        let claimed = self.claimed();
        let is_unclaimed = |name: &str| name.strip_suffix(COPY).is_some_and(|name| !claimed.contains_key(name));
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let unclaimed = entries.filter(|entry| entry.file_name().to_str().is_some_and(is_unclaimed));
        unclaimed.filter_map(|entry| entry.metadata().ok()).map(|file| file.len()).sum()
    }

    /// Claims the copy with a name, whether or not it exists yet.
    pub fn lease(self: &Arc<Self>, name: &str, bytes: u64) -> Lease {
        self.claimed().entry(name.to_owned()).or_insert(Claimed { bytes, leases: 0 }).leases += 1;
        Lease { cache: Arc::clone(self), name: name.to_owned() }
    }

    fn existing(&self, name: &str) -> Option<File> {
        let path = self.path(name, COPY);
        // A link may lead to a file that is not ours, and a named pipe would never open.
        fs::symlink_metadata(&path).ok().filter(|found| found.is_file()).and_then(|_| File::open(path).ok())
    }

    /// Where the parts of a segment lie, if there is a copy that tells.
    pub fn placement(&self, name: &str, segment: &Segment) -> Option<Placement> {
        let excerpt = Excerpt::open(Box::new(self.existing(name)?), segment.identity.bytes, segment.identity);
        excerpt.map(|excerpt| excerpt.placement()).ok()
    }

    /// Opens a sound copy of a segment's archive, and downloads one first if there is none.
    pub fn load(
        &self,
        name: &str,
        store: &Store,
        segment: &Segment,
        resident: Temperature,
    ) -> Result<Index, StorageError> {
        let path = self.path(name, COPY);
        match self.existing(name).map(|file| archive::open_in_place(file, segment.identity, resident)) {
            Some(Ok(index)) => return Ok(index),
            Some(Err(error)) => {
                tracing::warn!(file = ?path, %error, "the copy in the cache is unfit, and is fetched again");
                fs::remove_file(&path).map_err(|error| self.failed(error))?;
            }
            None => {}
        }
        self.make_room(segment.identity.bytes)?;
        let download = self.path(name, DOWNLOAD);
        let index = self.download(&download, store, segment, resident);
        let index =
            index.and_then(|index| fs::rename(&download, &path).map(|()| index).map_err(|error| self.failed(error)));
        if index.is_err() {
            // The next start removes what stays.
            let _ = fs::remove_file(&download);
        }
        index
    }

    fn failed(&self, error: io::Error) -> StorageError {
        StorageError::Cache(self.folder.clone(), error)
    }

    /// Fails before a download that could not end, so that it does not fill a disk which others use too.
    fn make_room(&self, bytes: u64) -> Result<(), StorageError> {
        let claimed: u64 = self.claimed().values().map(|copy| copy.bytes).sum();
        if let Some(limit) = self.max_bytes {
            if claimed > limit {
                return Err(StorageError::CacheLimit { folder: self.folder.clone(), bytes: claimed, limit });
            }
            if claimed + self.unclaimed_bytes() > limit {
                self.remove_unclaimed(|_| true);
            }
        }
        let is_short = || {
            rustix::fs::fstatvfs(&self.lock)
                .is_ok_and(|disk| disk.f_blocks > 0 && disk.f_bavail * disk.f_frsize < bytes)
        };
        if is_short() {
            self.remove_unclaimed(|_| true);
        }
        if is_short() { Err(StorageError::CacheFull { folder: self.folder.clone(), bytes }) } else { Ok(()) }
    }

    fn download(
        &self,
        path: &Path,
        store: &Store,
        segment: &Segment,
        resident: Temperature,
    ) -> Result<Index, StorageError> {
        let failed = |error| self.failed(error);
        // Someone may have emptied the cache by removing its folder.
        fs::create_dir_all(&self.folder).map_err(failed)?;
        let mut file = File::create(path).map_err(failed)?;
        let mut unflushed = 0;
        store.download(segment, |piece| {
            file.write_all(piece).map_err(failed)?;
            unflushed = (unflushed + piece.len()) % FLUSHED_BYTES;
            if unflushed < piece.len() { file.sync_data().map_err(failed) } else { Ok(()) }
        })?;
        file.sync_data().map_err(failed)?;
        drop(file);
        archive::open_in_place(File::open(path).map_err(failed)?, segment.identity, resident).map_err(|error| {
            match error {
                ArchiveError::Io(error) => failed(error),
                unfit => store.blame(&segment.key, unfit).into(),
            }
        })
    }
}
