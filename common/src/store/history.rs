//! Moves the pointer, and notes when each version was built and which one it replaced.
//!
//! The notes lie beside the archive, since the same input must give the same archive at any time.

use std::io;
use std::time::{Duration, SystemTime};

use super::layout::{BUILT, Folder, POINTER, PREVIOUS, name_in, token_of_key};
use super::{Store, StoreError, unfinished};

/// The most versions that are traced back from the current one, since their notes may form a loop.
const MOST_TRACED: usize = 100;

/// What is noted when a version has been written.
#[derive(Clone, Debug)]
pub struct Built {
    /// When, to the second.
    pub time: SystemTime,
    /// The [last update](crate::archive::Manifest::last_update) of the version that was current when work on it began.
    pub last_update: String,
}

impl Store {
    /// Notes that a version has been built just now.
    pub fn note_built(&self, version: &str, last_update: &str) -> Result<(), StoreError> {
        let key = Folder::new(version, None)?.key(BUILT);
        let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        self.backend.put(&key, &format!("{seconds}\n{last_update}\n")).map_err(self.at(&key))
    }

    /// That note. A version of format 1 has none.
    pub fn built(&self, version: &str) -> Result<Option<Built>, StoreError> {
        let note = self.read_small(&Folder::new(version, None)?.key(BUILT), 1024)?.unwrap_or_default();
        let note = String::from_utf8_lossy(&note);
        let mut lines = note.lines();
        let seconds = lines.next().and_then(|line| line.parse::<u32>().ok());
        let time = seconds.map(|seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.into()));
        Ok(time.zip(lines.next()).map(|(time, last_update)| Built { time, last_update: last_update.to_owned() }))
    }

    /// When a version was built, or else when its files were written. A reader may be allowed to learn neither.
    pub fn built_time(&self, version: &str) -> Option<SystemTime> {
        let noted = self.built(version).ok().flatten().map(|built| built.time);
        noted.or_else(|| Some(self.version(version).ok()??.written))
    }

    /// The version that was current when this one was last published, if that was noted.
    pub fn previous(&self, version: &str) -> Result<Option<String>, StoreError> {
        let note = self.read_small(&Folder::new(version, None)?.key(PREVIOUS), 1024)?;
        Ok(note.as_deref().and_then(name_in).map(str::to_owned))
    }

    /// Whether a version is noted as built, and never as published.
    pub fn is_staged(&self, version: &str) -> Result<bool, StoreError> {
        Ok(self.built(version)?.is_some() && self.read_small(&Folder::new(version, None)?.key(PREVIOUS), 0)?.is_none())
    }

    /// Fails unless a version that the caller [holds](Store::hold) is there to stay, and in order.
    fn check_publishable(&self, version: &str) -> Result<(), StoreError> {
        self.check_not_being_removed(version)?;
        let outline = self.outline(version)?;
        // A hold lapses while its command is suspended, and `prune` may then have taken what it wrote.
        let stored = if outline.labels.is_empty() { self.segment_files()? } else { Vec::new() };
        let is_gone = |key: &&String| token_of_key(key).is_some() && stored.iter().all(|file| file.key != **key);
        match outline.manifest.segments().map(|segment| &segment.key).find(is_gone) {
            Some(key) => Err(self.at(key)(io::Error::new(io::ErrorKind::NotFound, "it has been removed"))),
            None => Ok(()),
        }
    }

    fn note_previous(&self, version: &str, previous: &str) -> Result<(), StoreError> {
        let key = Folder::new(version, None)?.key(PREVIOUS);
        if version == previous {
            Ok(())
        } else {
            self.backend.put(&key, &format!("{previous}\n")).map_err(self.at(&key))
        }
    }

    fn move_pointer(&self, expected: Option<&str>, version: &str) -> Result<bool, StoreError> {
        let _step = unfinished::step();
        let moved = self.backend.move_pointer(expected, &format!("{version}\n"));
        if !matches!(moved, Ok(false)) {
            unfinished::note_published();
        }
        moved.map_err(self.at(POINTER))
    }

    /// Moves the pointer, in one step and from wherever it is, to a version that the caller holds.
    pub fn publish(&self, version: &str) -> Result<(), StoreError> {
        self.check_publishable(version)?;
        // The note is empty where there is no pointer yet, or a damaged one.
        self.note_previous(version, &self.current().unwrap_or_default())?;
        self.move_pointer(None, version).map(drop)
    }

    /// The same, but only from the `expected` version. It says whether the version was published.
    pub fn publish_over(&self, expected: &str, version: &str) -> Result<bool, StoreError> {
        self.check_publishable(version)?;
        self.note_previous(version, expected)?;
        match self.move_pointer(Some(expected), version) {
            Ok(true) => Ok(true),
            // The write may have landed, and only its answer been lost.
            outcome => match self.trace(expected).map(|(since, _)| since.iter().any(|each| each == version)) {
                Ok(true) => Ok(true),
                Ok(false) => outcome,
                Err(error) => Err(StoreError::Unconfirmed(version.to_owned(), Box::new(error))),
            },
        }
    }

    /// Moves the pointer from the `expected` version back to an earlier one, whose history stays as it was.
    pub fn roll_back(&self, expected: &str, version: &str) -> Result<bool, StoreError> {
        self.check_publishable(version)?;
        Ok(self.move_pointer(Some(expected), version)? || self.current()? == version)
    }

    /// The current version and those before it, back to an `earlier` one, and whether the notes reach that.
    fn trace(&self, earlier: &str) -> Result<(Vec<String>, bool), StoreError> {
        let mut versions = Vec::new();
        let mut traced = Some(self.current()?);
        while let Some(version) = traced.filter(|_| versions.len() < MOST_TRACED) {
            if version == earlier {
                return Ok((versions, true));
            }
            traced = self.previous(&version)?;
            versions.push(version);
        }
        Ok((versions, false))
    }

    /// The versions that have been current since an `earlier` one was, the newest first, if they all are noted.
    pub fn published_since(&self, earlier: &str) -> Result<Option<Vec<String>>, StoreError> {
        self.trace(earlier).map(|(versions, is_whole)| is_whole.then_some(versions))
    }
}
