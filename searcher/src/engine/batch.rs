//! One query of a batch.

use std::time::Instant;

use fiber_proto::v1::{self, Diagnostics};

use crate::engine::search::Relay;
use crate::engine::{ReplySize, Snapshot, Told};
use crate::refusal::Refusal;
use crate::wire::query::Parsed;

impl Snapshot {
    /// `gone` says whether the answer is no longer wanted.
    pub fn answer(
        &self,
        parsed: &mut Parsed,
        size: &ReplySize,
        gone: &dyn Fn() -> bool,
    ) -> Result<v1::Answer, Refusal> {
        let mut relay =
            Relay { index: &self.index, level: Diagnostics::None, listener: &mut Told { tell: None, gone } };
        let ranked = self.rank(parsed, Instant::now(), &mut relay)?;
        self.index.prefetch_ids(ranked.answer.hits.iter().map(|hit| hit.point));
        let mut hits = Vec::with_capacity(ranked.answer.hits.len());
        for &hit in &ranked.answer.hits {
            hits.push(size.part(ranked.projection.hit(&self.index, hit))?);
        }
        Ok(v1::Answer { hits, summary: Some(self.summary(&ranked)) })
    }
}
