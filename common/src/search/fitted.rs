//! The numbers of the search that were fitted to data, and that no build measures.
//!
//! Each was fitted on the benchmark kit's sets, on their own queries and on the `tuning` half of the others. To refit one,
//! change it and run, on each set:
//!
//! - `tests/bench/promises.py SET tuning recall targets`, for those on which recall rests;
//! - `tests/bench/compare.py` against the program before the change, for those that change only time.

// Recall: the shares of the allowed misses, at the default target. Each step's own estimate of its misses errs on the high
// side, so the shares of a path may add up to more than 1.

/// The share that rescoring may cause, where every match has been estimated on its code.
pub const RESCORING_ALONE: f32 = 0.8;
/// The same, where a scan of clusters or a walk misses some too.
pub const RESCORING_IN_PART: f32 = 0.25;
/// The same, where short codes miss some too.
pub const RESCORING_AFTER_SHORT_CODES: f32 = 0.6;
/// The share that a later segment's shallow ranking may add if all its points are hits. Few of them are, and on the index of
/// `updates.py` recall stays level with a fresh build's.
pub const SEGMENT_EASING: f32 = 0.5;
/// Above this target, no point may be lost to the rounding of its coarse row.
pub const CERTAIN_ABOVE: f32 = 0.98;
/// Up to it, the floor is lowered by this many standard deviations of that rounding.
pub const LIKELY_ROUNDING: f32 = 1.5;

// Recall: the errors of one query's estimates.

/// The fewest points whose errors are trusted to describe the rest.
pub const LEAST_SAMPLE: usize = 14;
/// A point with this chance of being a hit is rescored whatever the budget. An outlier has about a half, however near it is.
pub const LIKELY_HIT: f32 = 0.4;
/// An error in a random direction has a scatter of one over the root of the dimensions. No less than this share of that
/// is believed, since a sample can lack the directions in which other points err.
pub const LEAST_SCATTER: f32 = 0.75;
/// Vectors of more dimensions vary in no more directions than this.
pub const MOST_DIRECTIONS: u32 = 1024;
/// The share of a target's strictness by which the scatter is widened.
pub const CAUTION: f32 = 0.7;
/// A pending point is dropped once it lies this many standard deviations under the threshold.
pub const DROPPED_AT: f32 = 3.5;
/// The share of the sample's mean width that is added to every width, for the errors that are not the code's own.
pub const SHARED_WIDTH: f32 = 0.1;
/// Before any point is seen, true keys are taken to rise with the estimates at a slope of 1, with this standard deviation.
/// The first points all have much the same estimate, and alone would give any slope.
pub const SLOPE_DOUBT: f64 = 0.25;
/// The slopes that are believed. The nearest points of real sets give 0.8 to 1.4. A lower one shows that the estimates are
/// mostly noise. The errors seen then say little of the rare, large ones that hide hits.
pub const SLOPES: [f64; 2] = [0.55, 1.25];
/// So many rescored points prove a low slope.
pub const CONVINCING: f64 = 100.0;
/// A query that rescores this many points for each hit is in doubt anyway.
pub const MANY_PER_HIT: f64 = 160.0;
/// By then, any slope under this one counts as low.
pub const DOUBTED_SLOPE: f64 = 0.85;
/// The share of a query's squared length that the axes must hold to steer a walk. Real queries have a half or more there.
pub const ON_AXES: f32 = 0.3;
/// Once whitened, a query that is unlike the sample of `--queries` has this many times the usual squared length.
pub const UNLIKE: f32 = 9.0;

// Recall: the scan on short codes.

/// The share of the best points whose depth is held against the depth that has been read.
pub const JUDGED_SHARE: f32 = 0.8;
/// It reads this many times as deep as those lay, times the fourth root of how many times deeper it could read. The more
/// points lie beyond, the longer the tail of the hits among them.
pub const DEPTH_RATIO: f32 = 1.5;
/// The least such ratio, so that it never stops while hits lie at every depth.
pub const LEAST_DEPTH_RATIO: f32 = 2.5;
/// A query that lies more than this many times as far off the short codes' axes as the points do goes deeper, by the
/// square of the excess. Some of its hits are near it only in directions that short codes know nothing of.
pub const USUAL_STRANGENESS: f32 = 1.8;
/// A smaller share of the points off the axes counts as this one, since rounding leaves some of any query there.
pub const LEAST_OFF_AXES: f32 = 0.05;

// Recall: the scan of clusters.

/// A query's stretch is the reach at which all but this share of its best points would have been forecast.
pub const UNFORECAST: f32 = 0.15;
/// There, a point counts as no more than this many times as far above its level as the floor is.
pub const MOST_RISE: f32 = 2.0;
/// A scan's reach is at least this many times the stretch.
pub const REACH_PER_STRETCH: f32 = 1.7;
/// A query is far from a center at this many times the usual radius of a cluster.
pub const FAR_FROM_CENTERS: f32 = 1.2;

// Recall: the walk.

/// A query of less farness is *near*: it cannot be told from a stored point.
pub const NEAR: f32 = 0.1;
/// For each unit of farness, the share of the k-th distance that is added to a walk's margin.
pub const MARGIN_PER_FARNESS: f32 = 0.2;
/// The share of a scan's reach within which a walk for ten hits restarts.
pub const LEAST_RESTARTS: f32 = 0.22;
/// What each unit of farness adds to that share.
pub const RESTARTS_PER_FARNESS: f32 = 2.2;
/// The share of the points that must match for a near query to follow only the leading edges.
pub const DENSE: f32 = 0.6;
/// The new matches for each hop under which a fiber has fallen apart.
pub const LEAST_MATCHES_PER_HOP: f32 = 5.0;
/// The share of the k-th key that rounding may reach before edges are no longer trusted.
pub const MOST_BLUR: f32 = 0.1;

// Time: the planner's costs. The unit is one code, fetched at random and scored.

/// A field's values that are compared in that time, cluster by cluster.
pub const VALUES_PER_CODE: f32 = 24.0;
/// The bits of a mask that are listed in that time.
pub const BITS_PER_CODE: f32 = 64.0;
/// Over the whole index, the points of two bitmaps that are intersected and listed, and the values that are compared.
pub const LISTED_PER_CODE: [f32; 2] = [300.0, 40.0];
/// Testing the rest of a filter on a point. A chosen one must first be found among the postings, which costs as much.
pub const FILTER_TEST: f32 = 0.4;
/// Making the short codes' tables, and the passes that any number of estimates take.
pub const SHORT_START: f32 = 400.0;
/// Estimating a point on its short code and choosing by that, in a run.
pub const SHORT_IN_RUN: f32 = 0.15;
/// The same by its id.
pub const SHORT_BY_ID: f32 = 0.35;
/// Reading the code of a point that has been chosen. Queries read on past the calibrated depth, and those codes lie
/// farther apart than all of a fiber's.
pub const SHORT_CHOSEN: f32 = 1.6;
/// A walk where every point matches: so much, and so much more for each match that it keeps.
pub const WALK_COST: [f32; 2] = [400.0, 50.0];
/// The density at which restarts double that cost. A point then has about fourteen matching neighbours.
pub const FALLS_APART: f32 = 0.17;
/// A walk that starts where a broad fiber is thin soon reaches this share of the fiber's usual density.
pub const REACHED_SHARE: f32 = 0.7;
/// A walk's cost is fitted to choose between it and a scan of clusters. Against short codes it counts so many times over.
pub const WALK_AGAINST_RUNS: f32 = 3.0;
/// The nearest clusters are looked at first if short codes would cost this many times as much as a walk.
pub const WORTH_A_LOOK: f32 = 1.5;

// Time: how much is done at once.

/// The first round holds about this many matches, and so many more per hit.
pub const FIRST_MATCHES: [f32; 2] = [40.0, 8.0];
/// It takes them from at least this many clusters, so that a walk starts in several places.
pub const FIRST_CLUSTERS: usize = 3;
/// A scan's second round holds at least this share of the matches that it usually reads.
pub const SECOND_SHARE: f32 = 0.16;
/// The fewest matches that a walk expands together, if so many wait.
pub const HOPS_AT_ONCE: usize = 12;
/// Once many points are pending, the best are rescored, so that the hopeless can be dropped. Some of those rows are
/// wasted, so it waits for this many points, and so many more for each code's time that the rows will take.
pub const MOST_PENDING: [f32; 2] = [1024.0, 8.0];
/// The share of the hits that may stay hidden then. The rest is cheaper to find once the floor has risen.
pub const HIDDEN_MEANWHILE: f32 = 0.5;
/// A batch of rows aims to leave this share of the allowed misses, so that it is usually the last.
pub const BATCH_AIM: f32 = 0.8;
/// It aims to leave at least this share of the hidden hits, since each batch raises the floor and sharpens the fit.
pub const BATCH_LEAVES: f32 = 0.25;
/// A threshold for short estimates is chosen on a sample in which about this many reach it.
pub const SAMPLED_RANK: usize = 24;
/// A depth that reaches this share of the one that is wanted is not worth another pass over them.
pub const NEAR_ENOUGH: f32 = 0.8;
/// A pass that left too few matches is followed by one that goes at most this many times as deep.
pub const MOST_GROWTH: f32 = 8.0;
/// A later segment is first ranked so many standard deviations deeper than the hits that it would hold by chance.
pub const SEGMENT_MARGIN: f32 = 1.5;

/// The depth of a hybrid search's two rankings, for each hit. To refit it and the next, run `tests/bench/text.py`, which
/// gives the time and the recall against the exact fusion.
pub(super) const FUSED_DEPTH: usize = 3;
/// The hits that the deeper half of those rankings may give, for each miss that the target allows.
pub(super) const LATE_HITS_PER_MISS: f32 = 4.5;
/// What one more place in a ranking by vector costs, in rows that are read for points of the other ranking.
pub(super) const ROWS_PER_PLACE: usize = 10;

/// The share of the floor that the bounds of a window's optional terms may take, for a sparse term to be one of them and for a
/// dense one. With more, too many points must be looked up. `tests/bench/text.py race` refits them.
pub(super) const OPTIONAL_SPARSE: f32 = 0.55;
pub(super) const OPTIONAL_DENSE: f32 = 0.9;
