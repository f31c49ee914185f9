//! Takes hits from the rankings of several shards, under the limit on groups.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet, VecDeque};

use fiber_common::schema::Metric;
use fiber_proto::peer::v1::Ranking;
use fiber_proto::v1;

use crate::request_error::RequestError;

/// Best first.
pub fn by_score(metric: Metric, a: &v1::Hit, b: &v1::Hit) -> Ordering {
    let (a, b) = (a.score + 0.0, b.score + 0.0);
    if metric == Metric::L2 { a.total_cmp(&b) } else { b.total_cmp(&a) }
}

/// The hits so far, skipped ones included, and the groups that they fill.
pub struct Selection {
    metric: Metric,
    /// How many hits it holds when it is full.
    pub wanted: usize,
    group_size: u32,
    /// Whether a point may be in several groups.
    may_repeat: bool,
    pub hits: Vec<v1::Hit>,
    members: HashMap<Vec<u8>, u32>,
}

impl Selection {
    pub fn new(metric: Metric, group_size: u32, may_repeat: bool) -> Self {
        Self { metric, wanted: 0, group_size, may_repeat, hits: Vec::new(), members: HashMap::new() }
    }

    pub fn full_groups(&self) -> Vec<Vec<u8>> {
        self.members.iter().filter(|(_, members)| **members >= self.group_size).map(|(key, _)| key.clone()).collect()
    }

    /// Takes new hits in the order of score and then id, and says whether it needs no further round.
    pub fn merge(&mut self, rankings: Vec<Ranking>) -> Result<bool, RequestError> {
        let taken: HashSet<&str> = self.hits.iter().map(|hit| hit.id.as_str()).collect();
        let queue = |ranking: Ranking| {
            let candidates =
                ranking.candidates.into_iter().filter_map(|candidate| Some((candidate.hit?, candidate.groups)));
            let candidates = candidates.filter(|(hit, _)| !taken.contains(hit.id.as_str()));
            (candidates.collect::<VecDeque<_>>(), ranking.is_cut)
        };
        let mut queues = Vec::from_iter(rankings.into_iter().map(queue));
        let before = self.hits.len();
        while self.hits.len() < self.wanted {
            if self.may_repeat && queues.iter().any(|(queue, is_cut)| *is_cut && queue.is_empty()) {
                // A round's first candidate is always a hit.
                return (self.hits.len() > before).then_some(false).ok_or(RequestError::BadPeerAnswer);
            }
            let best = queues.iter_mut().map(|(queue, _)| queue).filter(|queue| !queue.is_empty());
            let best =
                best.min_by(|a, b| by_score(self.metric, &a[0].0, &b[0].0).then_with(|| a[0].0.id.cmp(&b[0].0.id)));
            let Some((hit, groups)) = best.and_then(VecDeque::pop_front) else { break };
            if groups.iter().all(|group| self.members.get(group).is_none_or(|&members| members < self.group_size)) {
                groups.into_iter().for_each(|group| *self.members.entry(group).or_default() += 1);
                self.hits.push(hit);
            }
        }
        Ok(true)
    }
}
