//! Keeps the records of pruned versions, many to a file.
//!
//! Searchers need a version for minutes, and a nightly build needs its record for hours. A journal never changes. It is
//! merged into a new one and then removed, so a record may be in two for a moment, and is never in none.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use super::layout::{JOURNALS, new_token};
use super::records::{Record, to_nanos};
use super::{Listed, Store, StoreError};

/// A journal of this many bytes takes no more records.
const FULL: u64 = 4 << 20;
/// How far the store's clock is taken to differ from a writer's at most.
const CLOCKS_DIFFER: Duration = Duration::from_secs(3600);
const SECOND: u64 = 1_000_000_000;

/// Each version's record, with the second since 1970 at which it may go.
type Journal = Vec<(String, u64, Record)>;

/// The second at which a journal's last record may go, with which its name begins.
fn expiry(file: &Listed) -> Option<u64> {
    file.key.split_once('-')?.0.parse().ok()
}

impl Store {
    fn journals(&self) -> Result<Vec<Listed>, StoreError> {
        let files = self.backend.list_folder(JOURNALS).map_err(self.at(JOURNALS))?;
        Ok(files.into_iter().filter(|file| expiry(file).is_some()).collect())
    }

    /// Moves into a journal the records of some versions that are about to be pruned, if those are to be kept by their own
    /// word or for `at_least` so long. It removes the journals that have expired.
    pub fn keep_records(&self, versions: &[&str], at_least: Duration) -> Result<(), StoreError> {
        let now = to_nanos(SystemTime::now()) / SECOND;
        let mut journal = Journal::new();
        for &version in versions {
            let record = match self.read_record(version) {
                // Nothing can be replayed from a damaged one.
                Err(StoreError::Archive(..)) => None,
                record => record?,
            };
            let Some(record) = record else { continue };
            let kept_for = record.changed.kept_for.unwrap_or(0).max(at_least.as_secs());
            let until = (record.time / SECOND).saturating_add(kept_for);
            journal.extend((kept_for > 0 && until > now).then(|| (version.to_owned(), until, record)));
        }
        let is_adding = !journal.is_empty();
        let mut replaced = Vec::new();
        for file in self.journals()? {
            let key = format!("{JOURNALS}/{}", file.key);
            if expiry(&file) <= Some(now) {
                replaced.push(key);
            } else if is_adding && file.bytes < FULL {
                match self.read_checked::<Journal>(&key) {
                    Err(StoreError::Archive(..)) => continue,
                    earlier => journal.extend(earlier?.into_iter().flatten().filter(|&(_, until, _)| until > now)),
                }
                replaced.push(key);
            }
        }
        journal.sort_by(|a, b| (&a.0, b.1).cmp(&(&b.0, a.1)));
        journal.dedup_by(|a, b| a.0 == b.0);
        if let Some(until) = journal.iter().map(|&(_, until, _)| until).max() {
            self.put_checked(&format!("{JOURNALS}/{until}-{}", new_token()), &journal)?;
        }
        replaced.iter().try_for_each(|key| self.backend.delete(key).map_err(self.at(key)))
    }

    /// The records in the journals, by their versions. Those from before some time may be left out.
    pub(super) fn journaled(&self, since: Option<SystemTime>) -> Result<HashMap<String, Record>, StoreError> {
        let mut records = HashMap::new();
        let mut read = Vec::new();
        // A listing may miss both a journal that is being replaced and its successor, so it must show nothing new twice.
        let mut calm = 0;
        while calm < 2 {
            calm += 1;
            for file in self.journals()? {
                if since.is_none_or(|since| since < file.written + CLOCKS_DIFFER) && !read.contains(&file.key) {
                    let journal = self.read_checked::<Journal>(&format!("{JOURNALS}/{}", file.key))?;
                    records.extend(journal.into_iter().flatten().map(|(version, _, record)| (version, record)));
                    read.push(file.key);
                    calm = 0;
                }
            }
        }
        Ok(records)
    }
}
