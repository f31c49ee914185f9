//! Hits and their summary, on their way to becoming messages.

use std::sync::Arc;
use std::vec;

use fiber_common::search::Hit;
use fiber_proto::prost::{Message, encoding};
use fiber_proto::v1;
use fiber_proto::v1::filtered_search_response::Event;

use crate::engine::{ReplySize, Snapshot};
use crate::limits::{CLIENT_MESSAGE_BYTES, FILLED_HITS};
use crate::request_error::RequestError;
use crate::wire::schema::ReturnedFields;

/// Hits per message, in bytes. Well under a client's limit, so that framing needs no exact count.
const PART_BYTES: usize = CLIENT_MESSAGE_BYTES / 4;
/// The field of an `Answer` that holds its hits.
const HITS: u32 = 1;

/// Hits of a shard that is here. Each is made a message when it is read, so a slow reader holds little.
pub(super) struct Stored {
    pub snapshot: Arc<Snapshot>,
    pub hits: vec::IntoIter<Hit>,
    pub returned: ReturnedFields,
    /// Whether their fields or vectors come from the cache.
    pub reads_disk: bool,
}

/// At least one message of hits, then the summary. The default is one that has been read to its end.
#[derive(Default)]
pub struct Reply {
    /// These come before any that are stored.
    made: vec::IntoIter<v1::Hit>,
    stored: Option<Stored>,
    has_hits: bool,
    /// A message that has been made ahead of its turn.
    ahead: Option<Vec<v1::Hit>>,
    summary: Option<v1::Summary>,
}

impl Reply {
    pub(super) fn of_stored(stored: Stored, summary: v1::Summary) -> Self {
        Self { stored: Some(stored), has_hits: true, summary: Some(summary), ..Self::default() }
    }

    /// Without a summary, these are not the last hits of their stream.
    pub fn of_messages(hits: Vec<v1::Hit>, summary: Option<v1::Summary>) -> Self {
        Self { made: hits.into_iter(), has_hits: true, summary, ..Self::default() }
    }

    pub fn has_hits(&self) -> bool {
        self.has_hits || self.ahead.is_some()
    }

    pub fn is_done(&self) -> bool {
        !self.has_hits() && self.summary.is_none()
    }

    fn reads_disk(&self) -> bool {
        self.stored.as_ref().is_some_and(|stored| stored.reads_disk)
    }

    /// Whether all its messages can be made on an I/O thread at once.
    pub fn is_short(&self) -> bool {
        self.stored.as_ref().is_none_or(|stored| !stored.reads_disk && stored.hits.len() <= FILLED_HITS)
    }

    /// Whether making the next message may wait for the disk.
    pub fn may_wait(&self) -> bool {
        self.reads_disk() && self.has_hits && self.ahead.is_none()
    }

    /// Does that waiting on this thread.
    pub fn make_next(&mut self) -> Result<(), RequestError> {
        if self.may_wait() {
            self.ahead = Some(self.next_hits());
        }
        self.check_disk()
    }

    pub fn next_event(&mut self) -> Result<Option<Event>, RequestError> {
        let hits = self.ahead.take().or_else(|| self.has_hits.then(|| self.next_hits()));
        let event = hits.map(|hits| Event::Hits(v1::Hits { hits })).or_else(|| self.summary.take().map(Event::Summary));
        self.check_disk().map(|()| event)
    }

    fn next_hits(&mut self) -> Vec<v1::Hit> {
        let mut hits = Vec::new();
        let mut bytes = 0;
        while let Some(hit) = self.made.next().or_else(|| self.stored.as_mut()?.next_message()) {
            bytes += hit.encoded_len();
            if bytes > PART_BYTES && !hits.is_empty() {
                self.made = Vec::from_iter([hit].into_iter().chain(&mut self.made)).into_iter();
                return hits;
            }
            hits.push(hit);
        }
        self.has_hits = false;
        hits
    }

    /// Whether its hits are only ids and scores, and surely fit one message.
    pub fn is_bare(&self) -> bool {
        let fits = |Stored { snapshot, hits, returned, .. }: &Stored| {
            let ids = hits.as_slice().iter().map(|hit| snapshot.index.id_bytes(hit.point).len());
            returned.is_nothing() && ids.sum::<usize>() <= PART_BYTES / 2
        };
        self.is_short() && self.made.len() == 0 && self.stored.as_ref().is_some_and(fits)
    }

    /// Appends its hits to an encoded `Answer`, and gives its summary.
    pub fn append_to(mut self, answer: &mut Vec<u8>, size: &ReplySize) -> Result<Option<v1::Summary>, RequestError> {
        let mut append = |hit: &v1::Hit| {
            encoding::message::encode(HITS, hit, answer);
            size.check_room(answer.len())
        };
        self.ahead.iter().flatten().chain(self.made.as_slice()).try_for_each(&mut append)?;
        if let Some(Stored { snapshot, hits, returned, .. }) = &mut self.stored {
            // A message for each hit, measured again at each level of the reply, would cost a sixth of a quick search.
            let mut message = v1::Hit::default();
            for hit in hits {
                returned.fill(&snapshot.index, hit, &mut message);
                append(&message)?;
            }
        }
        self.check_disk().map(|()| self.summary)
    }

    fn check_disk(&self) -> Result<(), RequestError> {
        self.stored.as_ref().filter(|stored| stored.reads_disk).map_or(Ok(()), |stored| stored.snapshot.check_disk())
    }
}

impl Stored {
    pub fn next_message(&mut self) -> Option<v1::Hit> {
        Some(self.returned.hit(&self.snapshot.index, self.hits.next()?))
    }
}
