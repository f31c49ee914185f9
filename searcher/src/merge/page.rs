//! The hits of a search in slices. Merged hits that came without their fields and vectors get them a slice at a time.

use std::vec;

use fiber_proto::v1;

use crate::engine::Reply;
use crate::limits::FILLED_HITS;
use crate::merge::points;
use crate::merge::shards::Shards;
use crate::request_error::RequestError;

/// At least one slice. The last has the summary.
pub struct Page(Rest);

#[expect(clippy::large_enum_variant, reason = "a box would cost every call an allocation")]
enum Rest {
    Complete(Reply),
    Bare(Box<Bare>),
    Nothing,
}

/// Hits, and what they still lack.
struct Bare {
    hits: vec::IntoIter<v1::Hit>,
    fields: Vec<String>,
    with_vector: bool,
    summary: v1::Summary,
}

impl From<Reply> for Page {
    fn from(reply: Reply) -> Self {
        Self(Rest::Complete(reply))
    }
}

impl Page {
    /// Of hits that lack these fields, and perhaps their vectors.
    pub(super) fn new(hits: Vec<v1::Hit>, fields: Vec<String>, with_vector: bool, summary: v1::Summary) -> Self {
        if fields.is_empty() && !with_vector {
            return Reply::of_messages(hits, Some(summary)).into();
        }
        Self(Rest::Bare(Box::new(Bare { hits: hits.into_iter(), fields, with_vector, summary })))
    }

    pub fn is_done(&self) -> bool {
        matches!(self.0, Rest::Nothing)
    }

    /// The next slice, which is empty once the page is done.
    pub async fn next_slice(&mut self, shards: &impl Shards) -> Result<Reply, RequestError> {
        let mut bare = match std::mem::replace(&mut self.0, Rest::Nothing) {
            Rest::Nothing => return Ok(Reply::default()),
            Rest::Complete(reply) => return Ok(reply),
            Rest::Bare(bare) => bare,
        };
        let hits = Box::pin(bare.next_hits(shards)).await?;
        if bare.hits.len() == 0 {
            return Ok(Reply::of_messages(hits, Some(bare.summary)));
        }
        self.0 = Rest::Bare(bare);
        Ok(Reply::of_messages(hits, None))
    }
}

impl Bare {
    async fn next_hits(&mut self, shards: &impl Shards) -> Result<Vec<v1::Hit>, RequestError> {
        let bare = Vec::from_iter(self.hits.by_ref().take(FILLED_HITS));
        let ids = Vec::from_iter(bare.iter().map(|hit| hit.id.clone()));
        let mut found = points::fetch(shards, &ids, &self.fields, self.with_vector).await?;
        let filled = bare.into_iter().map(|hit| {
            let v1::Point { id, fields, vector, objects } = found.remove(&hit.id)?;
            Some(v1::Hit { id, fields, vector, objects, ..hit })
        });
        filled.collect::<Option<_>>().ok_or(RequestError::BadPeerAnswer)
    }
}
