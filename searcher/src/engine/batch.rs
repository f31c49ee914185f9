//! One query of a batch.

use std::sync::Arc;
use std::time::Instant;

use fiber_proto::prost::encoding;
use fiber_proto::v1::{self, Diagnostics};

use crate::engine::search::Relay;
use crate::engine::{FnListener, ReplySize, Snapshot};
use crate::request_error::RequestError;
use crate::wire::query::Parsed;

/// The field of a `BatchSearchResponse` that holds its answers.
const ANSWERS: u32 = 1;
/// The fields of an `Answer`.
const HITS: u32 = 1;
const SUMMARY: u32 = 2;

impl Snapshot {
    /// The summary, and the bytes of a `BatchSearchResponse` with this answer alone. The search stops when
    /// `is_cancelled` returns true.
    pub fn answer(
        self: &Arc<Self>,
        parsed: &mut Parsed,
        size: &ReplySize,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(v1::Summary, Vec<u8>), RequestError> {
        let mut relay = Relay {
            index: &self.index,
            level: Diagnostics::None,
            listener: &mut FnListener { sink: None, is_cancelled },
        };
        let ranked = self.rank(parsed, Instant::now(), &mut relay)?;
        self.index.prefetch_ids(ranked.answer.hits.iter().map(|hit| hit.point));
        // A message for each hit, measured again at each level of the reply, would cost a sixth of a quick search.
        let summary = self.summary(&ranked);
        let mut message = v1::Hit::default();
        let mut answer = Vec::with_capacity(1024);
        for &hit in &ranked.answer.hits {
            ranked.projection.fill(&self.index, hit, &mut message);
            encoding::message::encode(HITS, &message, &mut answer);
            size.check_room(answer.len())?;
        }
        if ranked.shows_disk {
            self.check_disk()?;
        }
        encoding::message::encode(SUMMARY, &summary, &mut answer);
        let mut response = Vec::with_capacity(encoding::bytes::encoded_len(ANSWERS, &answer));
        encoding::bytes::encode(ANSWERS, &answer, &mut response);
        size.count(response.len())?;
        Ok((summary, response))
    }
}
