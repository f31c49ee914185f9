//! Resolves the names in `--peers`, each at its own steady pace, whatever calls want.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::sync::{Notify, watch};
use tokio::time::sleep;

use crate::serve::cluster::peers::PeerName;

/// The time between the end of one lookup of a name and the next.
const LOOKUP_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Name {
    pub given: PeerName,
    /// Absent until the name server has answered.
    addresses: watch::Sender<Option<Vec<SocketAddr>>>,
}

/// The system's resolver gives only words for a name server that is silent or failing.
fn is_unanswered(error: &io::Error) -> bool {
    let words = error.to_string().to_lowercase();
    words.contains("temporary failure") || words.contains("try again")
}

impl Name {
    pub fn new(given: PeerName) -> Self {
        Self { given, addresses: watch::Sender::new(None) }
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.addresses.borrow().clone().unwrap_or_default()
    }

    /// Whether the name server has answered, if only to say that there is no such name.
    pub fn is_heard(&self) -> bool {
        self.addresses.borrow().is_some()
    }

    pub async fn wait_until_heard(&self) {
        // This cannot fail, because `self` owns the sender.
        let _ = self.addresses.subscribe().wait_for(Option::is_some).await;
    }

    /// Runs for as long as the process does. A lookup takes as long as the system's resolver allows.
    ///
    /// A name that no longer resolves keeps its addresses: if only DNS is down, the peers are still there.
    pub async fn follow(&self, changed: &Notify) {
        let name = &self.given.host;
        let mut has_warned = false;
        loop {
            let found = match lookup_host((name.as_str(), self.given.port)).await {
                Ok(found) => Some(Vec::from_iter(found)),
                Err(error) if self.is_heard() => {
                    tracing::debug!(?name, %error, "a peer's name does not resolve");
                    None
                }
                Err(error) => {
                    if !std::mem::replace(&mut has_warned, true) {
                        tracing::warn!(?name, %error, "a peer's name does not resolve yet");
                    }
                    (!is_unanswered(&error)).then(Vec::new)
                }
            };
            if found.is_some() && self.addresses.send_replace(found.clone()) != found {
                changed.notify_one();
            }
            sleep(LOOKUP_PAUSE).await;
        }
    }
}
