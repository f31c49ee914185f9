//! Keeps `prune` away from what a running command needs, without a lock.
//!
//! A command writes a *hold* with the versions that it needs, and then reads the holds of `prune`. `prune` writes one
//! with the versions that it means to remove, and then reads those of the others. One of the two must see the other's.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use super::layout::{HOLDS, new_token, segment_key, token_of_key};
use super::unfinished::Unfinished;
use super::{Listed, Store, StoreError};

/// A hold is written again this often. One that has not been for ten times as long is of a command that died.
const RENEWAL: Duration = Duration::from_secs(60);
const LAPSE: Duration = Duration::from_secs(600);
/// How the names of the kinds of hold start.
const NEEDED: &str = "needed-";
const REMOVED: &str = "removed-";
const TURN: &str = "turn-";
/// The longest that an update waits for another command's turn, and the time between its looks.
const LONGEST_TURN: Duration = Duration::from_secs(30);
const TURN_POLL: Duration = Duration::from_millis(50);
/// The same as for other holds. A turn is short-lived, since writes wait for it even if its command has died.
const TURN_RENEWAL: Duration = Duration::from_secs(1);
const TURN_LAPSE: Duration = Duration::from_secs(3);

/// A hold, which is removed when this is dropped.
#[derive(Debug)]
pub struct Hold {
    token: String,
    keys: AtomicUsize,
    /// Dropping it ends the renewals.
    stop: Option<mpsc::Sender<()>>,
    renewer: Option<JoinHandle<()>>,
    _unfinished: Unfinished,
}

impl Hold {
    /// The key for one more segment or patch, which is held too.
    pub fn new_key(&self) -> String {
        segment_key(&self.token, self.keys.fetch_add(1, Ordering::Relaxed))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.stop = None;
        // If the thread has failed, the hold lapses.
        let _ = self.renewer.take().map(JoinHandle::join);
    }
}

/// What running commands hold.
#[derive(Debug, Default)]
pub struct Held {
    /// By name.
    pub versions: HashSet<String>,
    tokens: HashSet<String>,
}

impl Held {
    /// Whether a running command has written the segment with this key.
    pub fn has_segment(&self, key: &str) -> bool {
        token_of_key(key).is_some_and(|token| self.tokens.contains(token))
    }
}

impl Store {
    /// Keeps `prune` from removing some versions, and the archives that they name. They need not exist yet.
    pub fn hold(&self, versions: &[&str]) -> Result<Hold, StoreError> {
        self.write_hold(NEEDED, versions)
    }

    /// Keeps some versions from being published, since they are about to be removed.
    pub fn announce_removal(&self, versions: &[&str]) -> Result<Hold, StoreError> {
        self.write_hold(REMOVED, versions)
    }

    /// Asks updates to wait for a moment. Steady ones would otherwise win every race against a slower command.
    pub fn take_turn(&self) -> Result<Hold, StoreError> {
        self.write_hold(TURN, &[])
    }

    /// Waits while another command has its turn.
    pub fn wait_for_turn(&self) -> Result<(), StoreError> {
        let is_turn = |file: &Listed| file.key.starts_with(TURN) && !is_older(file.written, LONGEST_TURN);
        let started = Instant::now();
        // The store's clock may differ from this one, so a turn is judged by whether it is still being renewed.
        let mut first_seen = HashMap::new();
        while started.elapsed() < LONGEST_TURN {
            let files = self.backend.list_folder(HOLDS).map_err(self.at(HOLDS))?;
            let Some(turn) = files.into_iter().find(is_turn) else { break };
            let key = format!("{HOLDS}/{}", turn.key);
            if first_seen.entry((turn.key, turn.written)).or_insert_with(Instant::now).elapsed() > TURN_LAPSE {
                self.backend.delete(&key).map_err(self.at(&key))?;
            }
            thread::sleep(TURN_POLL);
        }
        Ok(())
    }

    /// What other commands need.
    pub fn held(&self) -> Result<Held, StoreError> {
        self.read_holds(NEEDED)
    }

    /// Fails if `prune` is about to remove a version that the caller has just taken a hold on.
    pub(super) fn check_not_being_removed(&self, version: &str) -> Result<(), StoreError> {
        match self.read_holds(REMOVED)?.versions.contains(version) {
            true => Err(StoreError::BeingRemoved(version.to_owned())),
            false => Ok(()),
        }
    }

    fn write_hold(&self, kind: &str, versions: &[&str]) -> Result<Hold, StoreError> {
        let token = new_token();
        let key = format!("{HOLDS}/{kind}{token}");
        let text = versions.join("\n") + "\n";
        let (backend, own_key) = (self.backend.clone(), key.clone());
        let written = || self.backend.put(&key, text.as_bytes()).map(|()| ((), move || drop(backend.delete(&own_key))));
        let ((), unfinished) = Unfinished::begin(written).map_err(self.at(&key))?;
        let (stop, stopped) = mpsc::channel();
        let backend = self.backend.clone();
        let renewal = if kind == TURN { TURN_RENEWAL } else { RENEWAL };
        let renew = move || {
            // The next renewal makes up for one that fails, and a hold that cannot be removed lapses.
            while stopped.recv_timeout(renewal) == Err(RecvTimeoutError::Timeout) {
                let _ = backend.put(&key, text.as_bytes());
            }
            let _ = backend.delete(&key);
        };
        let renewer = thread::Builder::new().name("hold".into()).spawn(renew).map_err(self.at(HOLDS))?;
        Ok(Hold { token, keys: 0.into(), stop: Some(stop), renewer: Some(renewer), _unfinished: unfinished })
    }

    fn read_holds(&self, kind: &str) -> Result<Held, StoreError> {
        let mut held = Held::default();
        for file in self.backend.list_folder(HOLDS).map_err(self.at(HOLDS))? {
            let Some(token) = file.key.strip_prefix(kind).filter(|_| !is_older(file.written, LAPSE)) else { continue };
            let text = self.read_small(&format!("{HOLDS}/{}", file.key), file.bytes)?.unwrap_or_default();
            held.versions.extend(String::from_utf8_lossy(&text).lines().map(str::to_owned));
            held.tokens.insert(token.to_owned());
        }
        Ok(held)
    }

    /// Removes the holds of commands that died, and gives their keys.
    pub(super) fn sweep_holds(&self) -> Result<Vec<String>, StoreError> {
        let files = self.backend.list_folder(HOLDS).map_err(self.at(HOLDS))?.into_iter();
        let is_hold = |name: &str| [NEEDED, REMOVED, TURN].iter().any(|kind| name.starts_with(kind));
        let keys = files
            .filter(|file| is_hold(&file.key) && is_older(file.written, LAPSE))
            .map(|file| format!("{HOLDS}/{}", file.key));
        keys.map(|key| self.backend.delete(&key).map_err(self.at(&key)).map(|()| key.clone())).collect()
    }
}

fn is_older(written: SystemTime, than: Duration) -> bool {
    written.elapsed().is_ok_and(|age| age > than)
}
