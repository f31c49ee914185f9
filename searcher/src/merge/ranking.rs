//! One ranking from those of the shards.

use std::collections::{HashSet, VecDeque};

use fiber_common::schema::Metric;
use fiber_common::search::{self, score_sort_key};
use fiber_proto::peer::v1::Ranking;
use fiber_proto::v1;

/// A hit that a shard offers.
pub struct Candidate {
    pub hit: v1::Hit,
    /// The values of its groups, as bytes.
    pub groups: Vec<Vec<u8>>,
    /// Rises from the best hit to the worst. The merge knows no more than this of how the shards rank.
    pub sort_key: u32,
}

impl search::Candidate for Candidate {
    type Id = String;

    fn id(&self) -> &String {
        &self.hit.id
    }
}

/// What is left of one shard's ranking.
struct Queue {
    candidates: VecDeque<Candidate>,
    is_cut: bool,
}

/// The candidates that are not yet `hits`, by sort key and then by id. With `ends_at_cut` it ends as soon as a shard
/// that has more is used up, since that shard's next candidate is unknown.
pub fn merged(
    metric: Metric,
    rankings: Vec<Ranking>,
    hits: &[Candidate],
    ends_at_cut: bool,
) -> impl Iterator<Item = Candidate> + use<> {
    let taken: HashSet<&str> = hits.iter().map(|taken| taken.hit.id.as_str()).collect();
    let queue = |ranking: Ranking| {
        let candidates = ranking.candidates.into_iter().filter_map(|offered| {
            let hit = offered.hit.filter(|hit| !taken.contains(hit.id.as_str()))?;
            Some(Candidate { sort_key: score_sort_key(metric, hit.score), hit, groups: offered.groups })
        });
        Queue { candidates: candidates.collect(), is_cut: ranking.is_cut }
    };
    let mut queues = Vec::from_iter(rankings.into_iter().map(queue));
    std::iter::from_fn(move || {
        if ends_at_cut && queues.iter().any(|queue| queue.is_cut && queue.candidates.is_empty()) {
            return None;
        }
        let open = queues.iter_mut().map(|queue| &mut queue.candidates).filter(|queue| !queue.is_empty());
        open.min_by(|a, b| (a[0].sort_key, &a[0].hit.id).cmp(&(b[0].sort_key, &b[0].hit.id)))?.pop_front()
    })
}
