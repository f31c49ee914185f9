//! One query of the walk's calibration: the real search, held against its true neighbours.

use super::scan::true_neighbours;
use crate::fiber::Fiber;
use crate::filter::Predicate;
use crate::index::{Fetcher, Index, WalkEffort};
use crate::kernels::Pool;
use crate::search::cascade::{Accuracy, QueryVector};
use crate::search::nearest::Stages;
use crate::search::plan::{ClusterPlan, MissBudget, TopK, Walking};
use crate::search::results::Scratch;
use crate::search::{Progress, SearchError, Silent};

/// A query, and what it should find.
#[derive(Clone, Copy, Debug)]
pub struct WalkTrial<'a> {
    /// The query.
    pub vector: &'a [f32],
    /// The distinct points of its fiber, unless that is every point.
    pub points: Option<&'a [u32]>,
    /// The best of those, as many as are asked for.
    pub truth: &'a [u32],
    /// The recall that it asks for.
    pub target_recall: f32,
}

/// What a walk came to.
#[derive(Clone, Copy, Debug)]
pub struct Walked {
    /// The query's.
    pub farness: f32,
    /// The share of the truth that it did not find.
    pub missed: f32,
}

/// The best points of all for a query, best first.
pub fn nearest_of_all(index: &Index, vector: &[f32], scratch: &mut Scratch) -> Result<Vec<u32>, SearchError> {
    let scratch = scratch.of_one_segment();
    let fetcher = Fetcher::default();
    let vector = QueryVector::new(index, vector, &mut scratch.quantized, &fetcher)?;
    let projection = &mut scratch.stages.estimator.project(vector);
    projection.measure_all();
    let mut estimates = Pool::default();
    projection.estimate(&Vec::from_iter(0..index.points() as u32), f32::NEG_INFINITY, &mut estimates);
    true_neighbours(vector, &estimates, &mut scratch.stages.rescorer)
}

impl WalkTrial<'_> {
    /// Walks with this margin, at any farness. It gives nothing if no scan is known to reach the target.
    pub fn run(self, index: &Index, margin: f32, scratch: &mut Scratch) -> Option<Walked> {
        let (scratch, k) = (scratch.of_one_segment(), self.truth.len());
        let effort =
            index.calibration().effort(self.points.map_or(index.points(), <[u32]>::len), k, self.target_recall)?;
        let fetcher = Fetcher::default();
        let Stages { filter, estimator, gatherer, rescorer, .. } = &mut scratch.stages;
        let vector = QueryVector::new(index, self.vector, &mut scratch.quantized, &fetcher).ok()?;
        let everything = Predicate::EVERYTHING;
        let mut fiber = match self.points {
            Some(points) => Fiber::of_points(index, points, filter),
            None => Fiber::new(index, &everything, 0, filter),
        };
        let mut observer = Silent;
        let progress = &mut Progress::new(&mut observer);
        let top_k = TopK { k, budget: MissBudget::new(self.target_recall), left_out: None, to_beat: f32::NEG_INFINITY };
        let walking = Walking::Always(WalkEffort { margin, farthest: 1.0 });
        let plan = ClusterPlan { effort, walking, by_short_codes: f32::INFINITY };
        gatherer.read_clusters(&mut estimator.project(vector), fiber.masked(filter), top_k, plan, progress).ok()?;
        fiber.recycle(filter);
        let hits = rescorer.finish(vector, gatherer.shortlist.best(), k, Accuracy::default(), progress).ok()?;
        // Scores are compared, since among copies of one vector any is as good as those of the truth.
        let scores = Vec::from_iter(hits.iter().map(|hit| hit.score_order()));
        let worst = rescorer.rank(vector, self.truth, k, Accuracy::default(), progress).ok()?.last()?.score_order();
        let found = scores.iter().filter(|&&score| score <= worst).count();
        Some(Walked { farness: gatherer.walker.farness, missed: (k - found) as f32 / k as f32 })
    }
}
