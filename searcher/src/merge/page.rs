//! The hits of a merged search, which get their fields and vectors a slice at a time if they came without.

use std::vec;

use fiber_proto::v1;

use crate::limits::FILLED_HITS;
use crate::merge::{Shards, points};
use crate::request_error::RequestError;

pub struct Page {
    pub(super) hits: vec::IntoIter<v1::Hit>,
    /// The fields that the hits still lack, and whether they lack their vectors.
    pub(super) lacking: (Vec<String>, bool),
    pub summary: v1::Summary,
}

impl Page {
    pub fn is_empty(&self) -> bool {
        self.hits.len() == 0
    }

    /// The next hits, complete.
    pub async fn next_hits(&mut self, shards: &impl Shards) -> Result<Vec<v1::Hit>, RequestError> {
        let (fields, with_vector) = &self.lacking;
        if fields.is_empty() && !with_vector {
            return Ok(self.hits.by_ref().collect());
        }
        let bare = Vec::from_iter(self.hits.by_ref().take(FILLED_HITS));
        let ids = Vec::from_iter(bare.iter().map(|hit| hit.id.clone()));
        let mut found = points::fetch(shards, &ids, fields, *with_vector).await?;
        let filled = bare.into_iter().map(|hit| {
            let v1::Point { id, fields, vector, objects } = found.remove(&hit.id)?;
            Some(v1::Hit { id, score: hit.score, fields, vector, objects })
        });
        filled.collect::<Option<_>>().ok_or(RequestError::BadPeerAnswer)
    }
}
