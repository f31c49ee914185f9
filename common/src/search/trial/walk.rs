//! One query of the walk's calibration: how many true neighbours it misses at each breadth.

use crate::fiber::Fiber;
use crate::index::{DEFAULT_TARGET, Fetcher, Index, ScanEffort};
use crate::search::cascade::{Accuracy, QueryVector};
use crate::search::nearest::Stages;
use crate::search::plan::{ClusterPlan, MissBudget, TopK, Walking};
use crate::search::results::Scratch;
use crate::search::{Progress, SearchError, Silent};

/// The factors on a walk's breadth that are tried.
pub const WIDENINGS: [f32; 7] = [1.0, 1.4, 2.0, 3.0, 4.5, 7.0, 12.0];

/// For each of [`WIDENINGS`], the share of `truth` that a walk at the default target misses. `truth` holds the best of
/// `points`, which are distinct, and `effort` is a scan's for so many.
pub fn walk_trial(
    index: &Index,
    vector: &[f32],
    points: &[u32],
    truth: &[u32],
    effort: ScanEffort,
    scratch: &mut Scratch,
) -> Result<[f32; WIDENINGS.len()], SearchError> {
    let scratch = scratch.of_one_segment();
    let fetcher = Fetcher::default();
    let Stages { filter, estimator, gatherer, rescorer, .. } = &mut scratch.stages;
    let vector = QueryVector::new(index, vector, &mut scratch.quantized, &fetcher)?;
    let mut fiber = Fiber::of_points(index, points, filter);
    let k = truth.len();
    let mut misses = [0.0; WIDENINGS.len()];
    for (miss, widening) in misses.iter_mut().zip(WIDENINGS) {
        let mut observer = Silent;
        let progress = &mut Progress::new(&mut observer);
        let top_k = TopK {
            k,
            budget: MissBudget::new(DEFAULT_TARGET).widened(Some(widening)),
            left_out: None,
            to_beat: f32::NEG_INFINITY,
        };
        let projection = &mut estimator.project(vector);
        gatherer.read_clusters(
            projection,
            fiber.masked(filter),
            top_k,
            ClusterPlan { effort, walking: Walking::Always, by_short_codes: f32::INFINITY },
            progress,
        )?;
        // A walk that went on to read all that a scan would has missed nothing through the graph.
        if progress.step.stop.is_some() {
            break;
        }
        let hits = rescorer.finish(vector, gatherer.shortlist.best(), k, Accuracy::default(), progress)?;
        let found = hits.iter().filter(|hit| truth.contains(&hit.point())).count();
        *miss = (k - found) as f32 / k as f32;
        if found == k {
            break;
        }
    }
    fiber.recycle(filter);
    Ok(misses)
}
