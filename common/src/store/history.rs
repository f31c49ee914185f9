//! Moves the pointer, and notes when each version was built and which one it replaced.
//!
//! The notes lie beside the archive, since the same input must give the same archive at any time.

use std::collections::HashSet;
use std::io;
use std::time::{Duration, SystemTime};

use super::layout::{BUILT, Folder, POINTER, PREVIOUS, PUBLISHED, name_in, token_of_key, version_of_key};
use super::records::{Since, of_nanos, to_nanos};
use super::{Store, StoreError, unfinished};
use crate::archive::Manifest;

/// The most versions that are traced back from the current one, since their notes may form a loop.
const MOST_TRACED: usize = 100;

/// What is noted when a version has been written.
#[derive(Clone, Debug)]
pub struct Built {
    /// When, to the second.
    pub time: SystemTime,
    /// The [last update](crate::archive::Manifest::last_update) of the version that was current when work on it began.
    pub last_update: String,
    /// When its build from an input began. An update or a compaction has that of its base.
    pub build_began: Option<SystemTime>,
    /// A build's `--replay-since`.
    pub replay_since: Option<Since>,
}

impl Store {
    /// Notes that a version has been written.
    pub fn note_built(&self, version: &str, built: &Built) -> Result<(), StoreError> {
        let key = Folder::new(version, None)?.key(BUILT);
        let seconds = built.time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let nanos = |time: Option<SystemTime>| time.map(|time| to_nanos(time).to_string()).unwrap_or_default();
        let since = built.replay_since.clone().unwrap_or(Since { time: None, version: None });
        let lines = [
            seconds.to_string(),
            built.last_update.clone(),
            nanos(built.build_began),
            nanos(since.time),
            since.version.unwrap_or_default(),
        ];
        self.backend.put(&key, (lines.join("\n") + "\n").as_bytes()).map_err(self.at(&key))
    }

    /// That note. A version of format 1 has none, and one of format 2 only its first two lines.
    pub fn built(&self, version: &str) -> Result<Option<Built>, StoreError> {
        let note = self.read_small(&Folder::new(version, None)?.key(BUILT), 1024)?.unwrap_or_default();
        let note = String::from_utf8_lossy(&note);
        let mut lines = note.lines();
        let seconds = lines.next().and_then(|line| line.parse::<u32>().ok());
        let Some((seconds, last_update)) = seconds.zip(lines.next()) else { return Ok(None) };
        let [build_began, time] = [(); 2].map(|()| lines.next()?.parse().ok().map(of_nanos));
        let version = lines.next().filter(|name| !name.is_empty()).map(str::to_owned);
        Ok(Some(Built {
            time: SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.into()),
            last_update: last_update.to_owned(),
            build_began,
            replay_since: (time.is_some() || version.is_some()).then_some(Since { time, version }),
        }))
    }

    /// When the build that a version comes from began, or as near to that as can be told.
    pub fn build_began(&self, version: &str, manifest: &Manifest) -> Result<Option<SystemTime>, StoreError> {
        let noted = self.built(version)?.and_then(|built| built.build_began);
        let build = manifest.segments().find_map(|segment| version_of_key(&segment.key));
        Ok(noted.or_else(|| self.built_time(build.as_deref().unwrap_or(version))))
    }

    /// Notes that a build has been published, by itself or with updates replayed on it.
    pub fn note_published(&self, version: &str) -> Result<(), StoreError> {
        let key = Folder::new(version, None)?.key(PUBLISHED);
        self.backend.put(&key, b"\n").map_err(self.at(&key))
    }

    /// Whether it has that note.
    pub fn has_been_published(&self, version: &str) -> Result<bool, StoreError> {
        Ok(self.read_small(&Folder::new(version, None)?.key(PUBLISHED), 0)?.is_some())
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

    /// The version to roll back to. Where a service writes, it passes over merges, which change no point.
    pub fn before_last_change(&self, current: &str) -> Result<Option<String>, StoreError> {
        let mut version = current.to_owned();
        for _ in 0..MOST_TRACED {
            let is_of_service =
                matches!(self.read_record(&version), Ok(Some(record)) if record.changed.kept_for.is_some());
            let is_merge = is_of_service && self.built(&version)?.is_some_and(|built| built.last_update != version);
            match self.previous(&version)? {
                Some(previous) if is_merge => version = previous,
                previous => return Ok(previous),
            }
        }
        Ok(None)
    }

    /// Whether a version is noted as built, and never as published.
    pub fn is_staged(&self, version: &str) -> Result<bool, StoreError> {
        Ok(self.built(version)?.is_some()
            && self.read_small(&Folder::new(version, None)?.key(PREVIOUS), 0)?.is_none()
            && !self.has_been_published(version)?)
    }

    /// Fails unless a version that the caller [holds](Store::hold) is there to stay, and in order. The files that it shares
    /// with the `current` one are taken to be there.
    fn check_publishable(&self, version: &str, current: Option<&str>) -> Result<(), StoreError> {
        self.check_not_being_removed(version)?;
        let manifest = self.outline(version)?.manifest;
        let current = current.and_then(|current| self.outline(current).ok());
        let shared = HashSet::<&str>::from_iter(current.iter().flat_map(|current| current.manifest.keys()));
        // A hold lapses while its command is suspended, and `prune` may then have taken what it wrote.
        for key in manifest.keys().filter(|key| token_of_key(key).is_some() && !shared.contains(key)) {
            if self.read_small(key, 0)?.is_none() {
                return Err(self.at(key)(io::Error::new(io::ErrorKind::NotFound, "it has been removed")));
            }
        }
        Ok(())
    }

    fn note_previous(&self, version: &str, previous: &str) -> Result<(), StoreError> {
        let key = Folder::new(version, None)?.key(PREVIOUS);
        if version == previous {
            Ok(())
        } else {
            self.backend.put(&key, format!("{previous}\n").as_bytes()).map_err(self.at(&key))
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
        self.check_publishable(version, None)?;
        // The note is empty where there is no pointer yet, or a damaged one.
        self.note_previous(version, &self.current().unwrap_or_default())?;
        self.move_pointer(None, version).map(drop)
    }

    /// The same, but only from the `expected` version, or from none if that is empty. It says whether the version was published.
    pub fn publish_over(&self, expected: &str, version: &str) -> Result<bool, StoreError> {
        self.check_publishable(version, Some(expected))?;
        self.note_previous(version, expected)?;
        match self.move_pointer(Some(expected), version) {
            Ok(true) => Ok(true),
            // The write may have landed, and only its answer been lost.
            outcome => {
                match self.published_since(expected).map(|(since, _)| since.iter().any(|each| each == version)) {
                    Ok(true) => Ok(true),
                    Ok(false) => outcome,
                    Err(error) => Err(StoreError::Unconfirmed(version.to_owned(), Box::new(error))),
                }
            }
        }
    }

    /// Moves the pointer from the `expected` version back to an earlier one, whose history stays as it was.
    pub fn roll_back(&self, expected: &str, version: &str) -> Result<bool, StoreError> {
        self.check_publishable(version, None)?;
        Ok(self.move_pointer(Some(expected), version)? || self.current()? == version)
    }

    /// The versions that have been current since an `earlier` one was, the newest first, and whether the notes reach that.
    pub fn published_since(&self, earlier: &str) -> Result<(Vec<String>, bool), StoreError> {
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
}
