//! The rounds in which a search asks every shard for a ranking.

use std::sync::Arc;

use fiber_common::search::Cause;
use fiber_common::shard::shard_of;
use fiber_proto::peer::v1::perform_response::Event as Performed;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{self as peer, Ranking};
use fiber_proto::v1::{self, Diagnostics};
use futures_util::future::try_join_all;

use crate::merge::points;
use crate::merge::shards::{EventSink, Shards, remote_first};
use crate::request_error::RequestError;
use crate::wire;

/// The rounds of one search, and the work that they add up to.
pub struct Rounds<'a, S> {
    shards: &'a S,
    /// With a vector, and no offset.
    query: v1::Query,
    /// Only this id's shard is asked by the id, and so leaves its point out.
    like_id: Option<String>,
    /// Only the first round is reported.
    report: Option<(Diagnostics, EventSink)>,
    pub summary: v1::Summary,
    rounds: usize,
}

impl<'a, S: Shards> Rounds<'a, S> {
    pub async fn new(
        shards: &'a S,
        mut query: v1::Query,
        diagnostics: Diagnostics,
        sink: Option<EventSink>,
    ) -> Result<Self, RequestError> {
        let like_id = query.like_id.take();
        if let Some(id) = &like_id {
            let mut found = points::fetch(shards, std::slice::from_ref(id), &[], true).await?;
            query.vector = found.remove(id).ok_or_else(|| RequestError::UnknownPoint(id.clone()))?.vector;
        }
        let summary = v1::Summary { index_version: shards.loaded().version.clone(), ..Default::default() };
        let report = sink.map(|sink| (diagnostics, sink));
        Ok(Self { shards, query: v1::Query { offset: 0, ..query }, like_id, report, summary, rounds: 0 })
    }

    /// The best `depth` candidates of each shard that answers, in the order of the shards. They pass over the points
    /// of the `full_groups`, and the ids that are `taken`.
    pub async fn ask(
        &mut self,
        depth: usize,
        cause: Cause,
        full_groups: Vec<Vec<u8>>,
        taken: Vec<String>,
    ) -> Result<Vec<Ranking>, RequestError> {
        let shards = self.shards;
        let (diagnostics, sink) = self.report.take().unzip();
        let task = |query| {
            Arc::new(Kind::Rank(peer::Rank {
                query: Some(v1::Query { k: Some(depth as u32), ..query }),
                diagnostics: diagnostics.unwrap_or(Diagnostics::None).into(),
                full_groups: full_groups.clone(),
                taken: taken.clone(),
            }))
        };
        let by_vector = task(self.query.clone());
        let allows_partial = self.query.allow_partial;
        let owner = self.like_id.as_ref().map(|id| shard_of(id, shards.loaded().shard_count()));
        let numbers =
            remote_first(shards.loaded()).into_iter().filter(|shard| !self.summary.missing_shards.contains(shard));
        let asked = numbers.map(|shard| {
            let task = match owner == Some(shard) {
                true => task(v1::Query { vector: Vec::new(), like_id: self.like_id.clone(), ..self.query.clone() }),
                false => Arc::clone(&by_vector),
            };
            let sink = sink.clone();
            async move {
                match shards.ask(shard, task, sink).await {
                    Ok(Performed::Ranking(ranking)) => Ok((shard, Ok(ranking))),
                    Ok(_) => Err(RequestError::BadPeerAnswer),
                    Err(absence @ RequestError::NoReplica { .. }) if allows_partial => Ok((shard, Err(absence))),
                    Err(error) => Err(error),
                }
            }
        });
        let mut answers = try_join_all(Vec::from_iter(asked)).await?;
        answers.sort_unstable_by_key(|(shard, _)| *shard);
        let mut rankings = Vec::new();
        let mut absence = None;
        for (shard, answer) in answers {
            match answer {
                Ok(ranking) => rankings.push(ranking),
                Err(error) => {
                    self.summary.missing_shards.push(shard);
                    absence.get_or_insert(error);
                }
            }
        }
        self.summary.missing_shards.sort_unstable();
        self.add_up(&mut rankings, cause);
        absence.filter(|_| rankings.is_empty()).map_or(Ok(rankings), Err)
    }

    /// Shards may choose different strategies. The summary names that of the one which scored the most points.
    fn add_up(&mut self, rankings: &mut [Ranking], cause: Cause) {
        for part in rankings.iter_mut().filter_map(|ranking| ranking.summary.as_mut()) {
            part.steps.iter_mut().take(1).for_each(|first| first.set_cause(wire::diagnostics::cause(cause)));
            self.summary.steps.append(&mut part.steps);
        }
        let parts = || rankings.iter().filter_map(|ranking| ranking.summary.as_ref());
        if self.rounds == 0 {
            self.summary.strategy = parts().max_by_key(|part| part.points_scored).map_or(0, |part| part.strategy);
            self.summary.walks = parts().map(|part| part.walks).sum();
        }
        self.summary.points_scored += parts().map(|part| part.points_scored).sum::<u64>();
        self.summary.disk_reads += parts().map(|part| part.disk_reads).sum::<u64>();
        self.summary.disk_bytes += parts().map(|part| part.disk_bytes).sum::<u64>();
        self.rounds += 1;
    }
}
