//! Lets a request read a write that the searcher may not have seen yet.
//!
//! Names need no order for that. A write is in the store before its caller learns its version. So whatever is current at a
//! poll that begins after the request has come holds that write.

use std::collections::HashSet;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;

/// The names that are remembered at least. One that has been forgotten costs a poll.
const REMEMBERED: usize = 4096;

/// Between one index's requests and its reload thread. Such a poll is a *catch-up*, and those are numbered from 1.
#[derive(Default)]
pub struct Freshness {
    state: Mutex<State>,
    /// Is told when a catch-up is wanted.
    wanted: Condvar,
    /// The last catch-up that has ended, and why it failed if it did.
    ended: watch::Sender<(u64, Option<String>)>,
}

#[derive(Default)]
struct State {
    /// The names whose writes the serving version holds: those met lately, and those met before.
    reached: [HashSet<String>; 2],
    begun: u64,
    is_wanted: bool,
}

impl State {
    fn has_reached(&mut self, name: &str) -> bool {
        self.reached[0].contains(name) || self.reached[1].take(name).map(|name| self.remember(name)).is_some()
    }

    fn remember(&mut self, name: String) {
        if self.reached[0].len() >= REMEMBERED {
            self.reached[1] = std::mem::take(&mut self.reached[0]);
        }
        self.reached[0].insert(name);
    }
}

impl Freshness {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes a version that has begun to serve.
    pub fn remember(&self, version: &str) {
        self.state().remember(version.to_owned());
    }

    pub fn has_reached(&self, name: &str) -> bool {
        self.state().has_reached(name)
    }

    /// Waits until the serving version holds every write that has been answered, or at least that of this name.
    pub async fn reach(&self, name: &str) -> Result<(), String> {
        let next = {
            let mut state = self.state();
            state.is_wanted = true;
            state.begun + 1
        };
        self.wanted.notify_one();
        let mut ended = self.ended.subscribe();
        let is_over = |&(number, _): &(u64, _)| number >= next || self.has_reached(name);
        // This cannot fail, because `self` owns the sender.
        let failure = ended.wait_for(is_over).await.ok().and_then(|ended| ended.1.clone());
        match failure.filter(|_| !self.has_reached(name)) {
            Some(cause) => Err(cause),
            None => {
                self.remember(name);
                Ok(())
            }
        }
    }

    /// Sleeps for so long, unless a catch-up is wanted. It says whether one is.
    pub fn sleep(&self, time: Duration) -> bool {
        let woken = self.wanted.wait_timeout_while(self.state(), time, |state| !state.is_wanted);
        woken.unwrap_or_else(PoisonError::into_inner).0.is_wanted
    }

    /// Begins a catch-up if one is wanted, and gives its number.
    pub fn begin(&self) -> Option<u64> {
        let mut state = self.state();
        state.begun += u64::from(state.is_wanted);
        std::mem::take(&mut state.is_wanted).then_some(state.begun)
    }

    pub fn end(&self, number: u64, failure: Option<String>) {
        self.ended.send_replace((number, failure));
    }
}
