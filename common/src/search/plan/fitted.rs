//! The numbers by which a search keeps its recall, and that no build measures.
//!
//! Each was fitted on the benchmark kit's sets, on their own queries and on the `tuning` half of the others. To refit one,
//! change it and run `tests/bench/promises.py SET tuning recall targets` on each set.

/// See [`FITTED`].
#[derive(Debug)]
pub(in crate::search) struct Fitted {
    /// The share of the allowed misses that rescoring may cause, where every match has been estimated on its code.
    pub(in crate::search) rescoring_alone: f32,
    /// The same, where a scan of clusters or a walk misses some too.
    pub(in crate::search) rescoring_in_part: f32,
    /// The same, where short codes miss some too.
    pub(in crate::search) rescoring_after_short_codes: f32,
    /// The share of a target's strictness by which the scatter of the estimates' errors is widened.
    pub(in crate::search) caution: f32,
    /// A scan on short codes reads this many times as deep as most of its hits lay, times the fourth root of how many
    /// times deeper it could read. The more points lie beyond, the longer the tail of the hits among them.
    pub(in crate::search) depth_ratio: f32,
    /// The least such ratio, so that it never stops while hits lie at every depth.
    pub(in crate::search) least_depth_ratio: f32,
    /// A query that lies more than this many times as far off the short codes' axes as the points do goes deeper, by the
    /// square of the excess. Some of its hits are near it only in directions that short codes know nothing of.
    pub(in crate::search) usual_strangeness: f32,
    /// A scan's reach is at least this many times the query's stretch.
    pub(in crate::search) reach_per_stretch: f32,
    /// For each unit of farness, the share of the k-th distance that is added to a walk's margin.
    pub(in crate::search) margin_per_farness: f32,
    /// The share of a scan's reach within which a walk for ten hits restarts, and what each unit of farness adds to it.
    pub(in crate::search) least_restarts: f32,
    pub(in crate::search) restarts_per_farness: f32,
    /// The share of the points that must match for a walk to follow only the leading edges.
    pub(in crate::search) dense: f32,
    /// The new matches for each hop under which a fiber has fallen apart.
    pub(in crate::search) least_matches_per_hop: f32,
    /// The share of the k-th key that rounding may reach before edges are no longer trusted.
    pub(in crate::search) most_blur: f32,
}

/// They hold at the default target. Each step's own estimate of its misses errs on the high side, so the shares of a path
/// may add up to more than 1.
pub(in crate::search) const FITTED: Fitted = Fitted {
    rescoring_alone: 0.8,
    rescoring_in_part: 0.35,
    rescoring_after_short_codes: 0.6,
    caution: 0.7,
    depth_ratio: 1.5,
    least_depth_ratio: 2.5,
    usual_strangeness: 1.8,
    reach_per_stretch: 1.7,
    margin_per_farness: 0.2,
    least_restarts: 0.2,
    restarts_per_farness: 2.2,
    dense: 0.6,
    least_matches_per_hop: 5.0,
    most_blur: 0.1,
};
