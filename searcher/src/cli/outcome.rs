//! The events of one search, collected from a remote searcher or from the engine in this process.

use fiber_proto::v1;
use fiber_proto::v1::filtered_search_response::Event;

/// Everything that one search reported.
#[derive(Default)]
pub struct Outcome {
    pub plans: Vec<v1::Plan>,
    pub walks: Vec<v1::Walk>,
    pub hits: Vec<v1::Hit>,
    pub summary: v1::Summary,
}

impl Outcome {
    pub fn add(&mut self, event: Event) {
        match event {
            Event::Plan(plan) => self.plans.push(plan),
            Event::Walk(walk) => self.walks.push(walk),
            Event::Hits(part) => self.hits.extend(part.hits),
            Event::Summary(summary) => self.summary = summary,
        }
    }
}

impl Outcome {
    /// With the contract's field names and plain values.
    pub fn to_json(&self) -> serde_json::Value {
        let Self { plans, walks, hits, summary } = self;
        let (plans, walks, hits, summary) = (plans.clone(), walks.clone(), hits.clone(), Some(summary.clone()));
        fiber_wire::json::to_json(&v1::SearchResponse { hits, summary, plans, walks })
    }
}
