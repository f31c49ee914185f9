//! A test's true neighbours, and the recall of an answer.

use std::collections::HashSet;

use fiber_proto::v1::{self, Diagnostics};

use crate::cli::eval::test_file::Test;
use crate::cli::source::Source;

/// Scores that differ by less than this share are a tie.
const TIE: f32 = 1e-5;

pub struct Truth {
    /// Points that satisfy the filter.
    pub matches: u64,
    ids: HashSet<String>,
    last_score: Option<f32>,
}

impl Truth {
    /// The file's first k neighbours, or an exact search's where the file lists too few.
    pub fn find(source: &Source, test: &Test, k: usize) -> anyhow::Result<Self> {
        let matches = source.matches(&test.query)?;
        let listed = test.closest_ids.len().min(k);
        if listed as u64 >= matches.min(k as u64) {
            let last_score = test.closest_scores.iter().take(listed).next_back().copied();
            return Ok(Self { matches, ids: test.closest_ids[..listed].iter().cloned().collect(), last_score });
        }
        let exact = v1::Query { strategy: v1::Strategy::Exact.into(), walk: None, ..test.query.clone() };
        let hits = source.search(exact, Diagnostics::None)?.hits;
        let last_score = hits.last().map(|hit| hit.score);
        Ok(Self { matches, ids: hits.into_iter().map(|hit| hit.id).collect(), last_score })
    }

    /// How many there are to find.
    pub fn wanted(&self) -> usize {
        self.ids.len()
    }

    /// A hit that ties with the last true neighbour counts as one. With nothing to find there is no recall.
    pub fn recall(&self, hits: &[v1::Hit]) -> Option<f64> {
        // Relative, because the scores of dot and L2 have the scale of the vectors.
        let ties = |score: f32| self.last_score.is_some_and(|last| (score - last).abs() <= TIE * last.abs());
        let found = hits.iter().filter(|hit| self.ids.contains(&hit.id) || ties(hit.score)).count();
        (!self.ids.is_empty()).then(|| found.min(self.ids.len()) as f64 / self.ids.len() as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tie_counts_and_a_near_miss_does_not() {
        let truth = Truth { matches: 9, ids: ["a", "b", "c", "d"].map(String::from).into(), last_score: Some(0.5) };
        let hit = |(id, score): (&str, f32)| v1::Hit { id: id.into(), score, ..Default::default() };
        assert_eq!(truth.recall(&[("a", 0.9), ("x", 0.499_999), ("y", 0.4999)].map(hit)), Some(0.5));
        assert_eq!(Truth { matches: 0, ids: HashSet::new(), last_score: None }.recall(&[]), None);
    }
}
