//! The rounds in which a search asks every shard for a ranking.

use std::sync::Arc;

use fiber_common::schema::Metric;
use fiber_common::search::{Cause, Fusion, Statistics, leading_depth, score_sort_key};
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
    /// With no `like_id`, and no offset.
    query: v1::Query,
    /// Only this id's shard is asked by the id, and so leaves its point out.
    like_id: Option<String>,
    /// Only the first round is reported.
    report: Option<(Diagnostics, EventSink)>,
    pub summary: v1::Summary,
    rounds: usize,
    /// What a query with a text must know of all shards.
    statistics: Option<peer::Statistics>,
    leading: Option<peer::Leading>,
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
        Ok(Self {
            shards,
            query: v1::Query { offset: 0, ..query },
            like_id,
            report,
            summary,
            rounds: 0,
            statistics: None,
            leading: None,
        })
    }

    /// Learns what a text's scores need of all shards: their statistics, and for a `fusion` their best scores.
    pub async fn survey(&mut self, fusion: Option<Fusion>) -> Result<(), RequestError> {
        let query = &self.query;
        let of_text = v1::Query {
            text: query.text.clone(),
            text_fields: query.text_fields.clone(),
            allow_partial: query.allow_partial,
            ..Default::default()
        };
        let counting = Arc::new(Kind::Statistics(v1::Query { vector: query.vector.clone(), ..of_text.clone() }));
        let mut all = None::<Statistics>;
        for part in self.ask_each(|_| Arc::clone(&counting), None).await? {
            let Performed::Statistics(part) = part else { return Err(RequestError::BadPeerAnswer) };
            let part = wire::text::statistics_from(part);
            all = Some(match all {
                Some(all) => all.joined(part).ok_or(RequestError::BadPeerAnswer)?,
                None => part,
            });
        }
        self.statistics = all.map(wire::text::statistics);
        let Some(depth) = fusion.map(leading_depth) else { return Ok(()) };
        let v1::Query { vector, filter, r#where, strategy, target_recall, allow_partial, score_threshold, .. } =
            self.query.clone();
        let of_text = v1::Query { filter: filter.clone(), r#where: r#where.clone(), ..of_text };
        let of_vector =
            v1::Query { vector, filter, r#where, strategy, target_recall, allow_partial, ..Default::default() };
        let metric = self.shards.loaded().schema.metric;
        // Under a threshold, scores have the digits of an exact search. This one lets every point pass.
        let passing = if metric == Metric::L2 { f32::INFINITY } else { f32::NEG_INFINITY };
        let of_vector = v1::Query { score_threshold: score_threshold.map(|_| passing), ..of_vector };
        let (vector, text) =
            (self.best_scores(of_vector, metric, depth).await?, self.best_scores(of_text, Metric::Dot, depth).await?);
        self.leading = Some(peer::Leading { vector, text });
        Ok(())
    }

    /// Those of one half of a hybrid search, best first.
    async fn best_scores(&mut self, half: v1::Query, metric: Metric, depth: usize) -> Result<Vec<f32>, RequestError> {
        let task = Arc::new(Kind::Rank(peer::Rank {
            query: Some(v1::Query { k: Some(depth as u32), ..half }),
            diagnostics: Diagnostics::None.into(),
            taken: self.like_id.iter().cloned().collect(),
            statistics: self.statistics.clone(),
            ..Default::default()
        }));
        let mut rankings = rankings(self.ask_each(|_| Arc::clone(&task), None).await?)?;
        self.add_up(&mut rankings, Cause::Planned);
        let hits =
            rankings.iter().flat_map(|ranking| &ranking.candidates).filter_map(|candidate| candidate.hit.as_ref());
        let mut scores = Vec::from_iter(hits.map(|hit| hit.score));
        scores.sort_by_key(|&score| score_sort_key(metric, score));
        scores.truncate(depth);
        Ok(scores)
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
        let (diagnostics, sink) = self.report.take().unzip();
        let task = |query| {
            Arc::new(Kind::Rank(peer::Rank {
                query: Some(v1::Query { k: Some(depth as u32), ..query }),
                diagnostics: diagnostics.unwrap_or(Diagnostics::None).into(),
                full_groups: full_groups.clone(),
                taken: taken.clone(),
                statistics: self.statistics.clone(),
                leading: self.leading.clone(),
            }))
        };
        let by_vector = task(self.query.clone());
        let of_owner = self.like_id.as_ref().map(|id| {
            let by_id = v1::Query { vector: Vec::new(), like_id: Some(id.clone()), ..self.query.clone() };
            (shard_of(id, self.shards.loaded().shard_count()), task(by_id))
        });
        let task_of = |shard| {
            Arc::clone(of_owner.as_ref().filter(|(owner, _)| *owner == shard).map_or(&by_vector, |(_, task)| task))
        };
        let mut rankings = rankings(self.ask_each(task_of, sink).await?)?;
        if self.rounds == 0 {
            // Shards may choose different strategies. The summary names that of the one which scored the most points.
            let parts = || rankings.iter().filter_map(|ranking| ranking.summary.as_ref());
            self.summary.strategy = parts().max_by_key(|part| part.points_scored).map_or(0, |part| part.strategy);
            self.summary.walks = parts().map(|part| part.walks).sum();
        }
        self.rounds += 1;
        self.add_up(&mut rankings, cause);
        Ok(rankings)
    }

    /// The answers of the shards that are not missing, in their order.
    async fn ask_each(
        &mut self,
        task_of: impl Fn(u32) -> Arc<Kind>,
        sink: Option<EventSink>,
    ) -> Result<Vec<Performed>, RequestError> {
        let (shards, allows_partial) = (self.shards, self.query.allow_partial);
        let numbers =
            remote_first(shards.loaded()).into_iter().filter(|shard| !self.summary.missing_shards.contains(shard));
        let asked = numbers.map(|shard| {
            let (task, sink) = (task_of(shard), sink.clone());
            async move {
                match shards.ask(shard, task, sink).await {
                    Err(absence @ RequestError::NoReplica { .. }) if allows_partial => Ok((shard, Err(absence))),
                    answer => answer.map(|performed| (shard, Ok(performed))),
                }
            }
        });
        let mut answers = try_join_all(Vec::from_iter(asked)).await?;
        answers.sort_unstable_by_key(|(shard, _)| *shard);
        let mut given = Vec::new();
        let mut absence = None;
        for (shard, answer) in answers {
            match answer {
                Ok(performed) => given.push(performed),
                Err(error) => {
                    self.summary.missing_shards.push(shard);
                    absence.get_or_insert(error);
                }
            }
        }
        self.summary.missing_shards.sort_unstable();
        absence.filter(|_| given.is_empty()).map_or(Ok(given), Err)
    }

    fn add_up(&mut self, rankings: &mut [Ranking], cause: Cause) {
        for part in rankings.iter_mut().filter_map(|ranking| ranking.summary.as_mut()) {
            part.steps.iter_mut().take(1).for_each(|first| first.set_cause(wire::diagnostics::cause(cause)));
            self.summary.steps.append(&mut part.steps);
        }
        let parts = || rankings.iter().filter_map(|ranking| ranking.summary.as_ref());
        self.summary.points_scored += parts().map(|part| part.points_scored).sum::<u64>();
        self.summary.disk_reads += parts().map(|part| part.disk_reads).sum::<u64>();
        self.summary.disk_bytes += parts().map(|part| part.disk_bytes).sum::<u64>();
    }
}

fn rankings(answers: Vec<Performed>) -> Result<Vec<Ranking>, RequestError> {
    let ranking =
        |answer| if let Performed::Ranking(ranking) = answer { Ok(ranking) } else { Err(RequestError::BadPeerAnswer) };
    answers.into_iter().map(ranking).collect()
}
