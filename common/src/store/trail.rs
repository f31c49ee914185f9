//! Follows the records back from a version to some moment.

use std::collections::{HashMap, HashSet};
use std::time::SystemTime;

use super::records::{Changed, Since, of_nanos};
use super::{Store, StoreError};

/// What has happened since a moment.
#[derive(Debug, Default)]
pub struct History {
    /// The newest first.
    pub updates: Vec<Recorded>,
    /// Whether they lead back to the version that was named, and not only to one before it.
    pub is_from_the_version: bool,
    /// The version at which they break off, since its record is gone.
    pub unrecorded: Option<String>,
}

/// One update.
#[derive(Debug)]
pub struct Recorded {
    /// The version that it made.
    pub version: String,
    /// What it did.
    pub changed: Changed,
}

impl Store {
    /// The updates that have led to the `latest` version since a moment. It fails if the record of one is gone.
    pub fn history(&self, latest: &str, since: &Since) -> Result<History, StoreError> {
        let mut history = self.known_history(latest, since)?;
        history.unrecorded.take().map_or(Ok(history), |version| Err(StoreError::Unrecorded(version)))
    }

    /// The same as far as there are records.
    pub fn known_history(&self, latest: &str, since: &Since) -> Result<History, StoreError> {
        let is_before = |time: SystemTime| since.time.is_some_and(|since| time < since);
        let mut history = History::default();
        let mut seen = HashSet::new();
        let mut journaled = HashMap::new();
        let (mut version, mut time) = (latest.to_owned(), None);
        // A version that is published again follows a later one, so the notes may form a loop.
        while !version.is_empty() && seen.insert(version.clone()) {
            history.is_from_the_version = since.version.as_ref() == Some(&version);
            if history.is_from_the_version || time.is_some_and(is_before) {
                return Ok(history);
            }
            let mut record =
                journaled.remove(&version).map_or_else(|| self.read_record(&version), |its| Ok(Some(its)))?;
            if record.is_none() {
                match self.time_of(&version)? {
                    // `time` is known where a record has named this version, and a half-pruned update tells only its build's.
                    Some(began) if time.is_none() && is_before(began) => return Ok(history),
                    Some(_) if !self.is_update(&version)? && self.version(&version)?.is_some() => {
                        (version, time) = (self.previous(&version)?.unwrap_or_default(), None);
                        continue;
                    }
                    _ => journaled = self.journaled(since.time)?,
                }
                record = journaled.remove(&version);
            }
            let Some(record) = record else { return Ok(History { unrecorded: Some(version), ..history }) };
            if is_before(of_nanos(record.time)) {
                return Ok(history);
            }
            history.updates.push(Recorded { version, changed: record.changed });
            (version, time) = (record.base, Some(of_nanos(record.base_time)));
        }
        match since {
            Since { time: None, version: Some(name) } => Err(StoreError::Missing(self.location.clone(), name.clone())),
            _ => Ok(history),
        }
    }
}
