//! Loads archives into memory, or into a cache folder from which their colder parts are used in place.
//!
//! All indexes of a process load through one `Storage`. They share its memory, and versions share their archives.

mod budget;
mod cache;
mod error;

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};

use anyhow::ensure;
pub use budget::Mode;
use budget::{Choice, Needs, Reason, Room};
use bytesize::ByteSize;
use cache::{Cache, Lease};
pub use error::StorageError;
use fiber_common::archive::{Identity, Patch, Segment};
use fiber_common::index::{Index, Placement, Temperature};
use fiber_common::memory;
use fiber_common::store::{Store, StoreError};

/// Reads a flag's size.
pub fn bytes(text: &str) -> Result<u64, &'static str> {
    text.parse().map(|ByteSize(bytes)| bytes).map_err(|_| "give a number of bytes, or a size such as 500MB or 16GiB")
}

/// What a process may take for its indexes, beyond the limits of the machine and its cgroup.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    pub memory: Option<u64>,
    pub cache: Option<u64>,
}

/// One loaded archive or patch.
pub struct Archive {
    /// With all its points, whichever a version has deleted.
    pub index: Index,
    pub resident_bytes: u64,
    pub cached_bytes: u64,
    /// The name of its index.
    owner: String,
    _lease: Option<Lease>,
}

pub struct Storage {
    mode: Mode,
    cache: Option<Arc<Cache>>,
    memory_limit: Option<u64>,
    /// Whether each choice of memory or disk is logged.
    is_logged: bool,
    state: Mutex<State>,
    /// Is told when a load ends.
    load_ended: Condvar,
}

#[derive(Default)]
struct State {
    /// By the names that [`name_of`] gives.
    archives: HashMap<String, Weak<Archive>>,
    /// For each index, what its latest load has. A load fails if a small segment is pruned while a large one is read, and
    /// the next must not begin again from nothing.
    under_way: HashMap<String, Vec<Arc<Archive>>>,
    /// The memory that loads under way will take.
    reserved: u64,
}

/// Memory that is set aside until this is dropped.
struct Reservation<'a> {
    storage: &'a Storage,
    choice: Choice,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.storage.state().reserved -= self.choice.bytes;
        self.storage.load_ended.notify_all();
    }
}

/// An archive that is not loaded yet.
struct Wanted<'a> {
    name: &'a str,
    segment: &'a Segment,
    /// Known where there is a cache.
    placement: Option<Placement>,
}

/// One index's load of one version.
#[derive(Clone, Copy)]
pub struct Load<'a> {
    pub index: &'a str,
    pub store: &'a Store,
    pub version: &'a str,
}

/// A name for an archive that no other has, and that is fit for a file.
fn name_of(load: Load<'_>, (key, identity): (&str, Identity)) -> String {
    let place = crc32fast::hash(load.store.place_of(key).as_bytes());
    let [contents, label] = identity.checksums;
    format!("{}.{place:08x}-{contents:08x}{label:08x}-{}", load.index, identity.bytes)
}

impl Storage {
    pub fn new(mode: Mode, cache_folder: Option<&Path>, limits: Limits) -> anyhow::Result<Self> {
        ensure!(
            mode != Mode::Disk || cache_folder.is_some(),
            "--storage disk needs a folder on a local disk: add --cache-dir"
        );
        let cache = cache_folder.map(|folder| Cache::open(folder, limits.cache)).transpose()?;
        Ok(Self {
            mode,
            cache,
            memory_limit: limits.memory,
            is_logged: true,
            state: Mutex::default(),
            load_ended: Condvar::new(),
        })
    }

    /// For a command at a terminal, which has no choice to explain unless it has a cache.
    pub fn quiet_without_cache(self) -> Self {
        Self { is_logged: self.cache.is_some(), ..self }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Says whether an index serves what it should. Until it does, the cache keeps the copies that it may want.
    pub fn set_settled(&self, index: &str, is_settled: bool) {
        self.cache.iter().for_each(|cache| cache.set_settled(index, is_settled));
    }

    /// Clears the cache of the versions that have been freed.
    pub fn sweep(&self) {
        self.cache.iter().for_each(|cache| cache.sweep());
    }

    /// Each of some [files](Segment::files), if it is loaded and sound.
    pub fn loaded<'a>(
        &self,
        load: Load<'_>,
        files: impl Iterator<Item = (&'a str, Identity)>,
    ) -> Vec<Option<Arc<Archive>>> {
        let loaded = |file| self.state().archives.get(&name_of(load, file))?.upgrade();
        files.map(|file| loaded(file).filter(|archive| archive.index.check_disk().is_ok())).collect()
    }

    /// A patch of a segment whose `archive` is loaded. It is held in memory, whatever the mode.
    pub fn load_patch(
        &self,
        load: Load<'_>,
        segment: &Segment,
        archive: &Index,
        patch: &Patch,
    ) -> Result<Arc<Archive>, StorageError> {
        let file = (&*patch.key, patch.identity);
        if let Some(loaded) = self.loaded(load, [file].into_iter()).pop().flatten() {
            return Ok(loaded);
        }
        let bytes = patch.identity.bytes;
        let _reservation =
            self.reserve(load, 0, |_| Choice { resident: Temperature::Cold, bytes, reason: Reason::Asked })?;
        let index = load.store.load_patch(segment, archive, patch)?;
        let owner = load.index.to_owned();
        Ok(self.add(
            load,
            name_of(load, file),
            Archive { index, resident_bytes: bytes, cached_bytes: 0, owner, _lease: None },
        ))
    }

    fn add(&self, load: Load<'_>, name: String, archive: Archive) -> Arc<Archive> {
        let archive = Arc::new(archive);
        let mut state = self.state();
        state.archives.insert(name, Arc::downgrade(&archive));
        state.under_way.entry(load.index.to_owned()).or_default().push(Arc::clone(&archive));
        archive
    }

    /// Lets go of what has been loaded for an index, but for the versions that hold it.
    pub fn end_load(&self, index: &str) {
        let under_way = self.state().under_way.remove(index);
        drop(under_way);
    }

    /// The archive of each segment. Only those that are not loaded yet are read.
    pub fn load(&self, load: Load<'_>, segments: &[&Segment]) -> Result<Vec<Arc<Archive>>, StorageError> {
        self.set_settled(load.index, false);
        let files = || segments.iter().map(|segment| (&*segment.key, segment.identity));
        let names = Vec::from_iter(files().map(|file| name_of(load, file)));
        let shared = self.loaded(load, files());
        self.state().under_way.insert(load.index.to_owned(), shared.iter().flatten().cloned().collect());
        let mut wanted = Vec::new();
        for ((name, &segment), _) in names.iter().zip(segments).zip(&shared).filter(|(_, shared)| shared.is_none()) {
            wanted.push(Wanted { name, segment, placement: self.placement(load.store, name, segment)? });
        }
        let shared_bytes = shared.iter().flatten().map(|archive| archive.resident_bytes).sum();
        let loaded = if wanted.is_empty() { Vec::new() } else { self.load_new(load, &wanted, shared_bytes)? };
        let mut loaded = loaded.into_iter();
        Ok(shared.into_iter().filter_map(|shared| shared.or_else(|| loaded.next())).collect())
    }

    fn placement(&self, store: &Store, name: &str, segment: &Segment) -> Result<Option<Placement>, StoreError> {
        let from_store = || store.excerpt(segment).map(|excerpt| excerpt.placement());
        self.cache.as_ref().map(|cache| cache.placement(name, segment).map_or_else(from_store, Ok)).transpose()
    }

    fn load_new(&self, load: Load<'_>, wanted: &[Wanted<'_>], shared: u64) -> Result<Vec<Arc<Archive>>, StorageError> {
        let total = |resident| wanted.iter().map(|each| each.resident_bytes(resident)).fold(0, u64::saturating_add);
        let with_cache = self.cache.as_ref().map(|_| [Temperature::Warm, Temperature::Hot].map(total));
        let needs = Needs { whole: total(Temperature::Cold), with_cache };
        let reservation = self.reserve(load, shared, |room| budget::choose(self.mode, needs, room))?;
        let is_from_memory = reservation.choice.resident > Temperature::Hot;
        match self.read(load, wanted, reservation) {
            // A version that was to be served from memory can do without the cache.
            Err(error) if error.is_of_cache() && is_from_memory => {
                let whole = Choice { resident: Temperature::Cold, bytes: needs.whole, reason: Reason::CacheFailed };
                let Ok(reservation) = self.reserve(load, shared, |_| whole) else { return Err(error) };
                tracing::warn!(index = %load.index, version = %load.version, %error, "loading without the cache");
                self.read(load, wanted, reservation)
            }
            outcome => outcome,
        }
    }

    /// The kernel answers a load that does not fit by killing the process, and the old version with it.
    fn reserve(
        &self,
        load: Load<'_>,
        shared: u64,
        choose: impl Fn(Room) -> Choice,
    ) -> Result<Reservation<'_>, StorageError> {
        let mut state = self.state();
        loop {
            let room = self.room(&mut state, load.index, shared);
            let choice = choose(room);
            if choice.bytes <= room.free {
                state.reserved += choice.bytes;
                return Ok(Reservation { storage: self, choice });
            }
            if state.reserved == 0 {
                let advice = match (&self.cache, choice.resident) {
                    (None, _) => ", or a --cache-dir to serve from disk",
                    (_, Temperature::Hot) => "",
                    _ => ", or --storage auto",
                };
                let version = load.version.to_owned();
                return Err(StorageError::TooLarge { version, bytes: choice.bytes, room: room.free, advice });
            }
            // What another load has filled so far counts twice until it ends.
            state = self.load_ended.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn room(&self, state: &mut State, index: &str, shared: u64) -> Room {
        state.archives.retain(|_, archive| archive.strong_count() > 0);
        let mut held = HashMap::<String, u64>::new();
        for archive in state.archives.values().filter_map(Weak::upgrade) {
            *held.entry(archive.owner.clone()).or_default() += archive.resident_bytes;
        }
        let within_limit = self.memory_limit.map(|limit| limit.saturating_sub(held.values().sum()));
        let free = [memory::room(), within_limit].into_iter().flatten().min().unwrap_or(u64::MAX);
        let own = held.remove(index).unwrap_or(0);
        Room {
            free: free.saturating_sub(state.reserved),
            shared,
            replaced: own.saturating_sub(shared),
            largest_other: held.into_values().max().unwrap_or(0),
        }
    }

    fn read(
        &self,
        load: Load<'_>,
        wanted: &[Wanted<'_>],
        reservation: Reservation<'_>,
    ) -> Result<Vec<Arc<Archive>>, StorageError> {
        let Choice { resident, bytes, reason } = reservation.choice;
        let cache = self.cache.as_ref().filter(|_| resident < Temperature::Cold);
        // All are claimed first, so that none is removed to make room for another.
        let leases = Vec::from_iter(
            wanted.iter().map(|each| cache.map(|cache| cache.lease(each.name, each.segment.identity.bytes))),
        );
        let mut archives = Vec::new();
        for (each, lease) in wanted.iter().zip(leases) {
            let index = match cache {
                Some(cache) => cache.load(each.name, load.store, each.segment, resident)?,
                None => load.store.load(each.segment)?,
            };
            archives.push(self.add(
                load,
                each.name.to_owned(),
                Archive {
                    index,
                    resident_bytes: each.resident_bytes(resident),
                    cached_bytes: cache.map_or(0, |_| each.segment.identity.bytes),
                    owner: load.index.to_owned(),
                    _lease: lease,
                },
            ));
        }
        if self.is_logged {
            let storage = if resident == Temperature::Hot { "disk" } else { "memory" };
            let Load { index, version, .. } = load;
            tracing::info!(%index, %version, %storage, %reason, resident_bytes = bytes, "storage chosen");
        }
        Ok(archives)
    }
}

impl Wanted<'_> {
    fn resident_bytes(&self, resident: Temperature) -> u64 {
        self.placement.as_ref().map_or(self.segment.identity.bytes, |placement| placement.resident_bytes(resident))
    }
}
