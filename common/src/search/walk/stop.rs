//! Decides whether a walk may end before a scan would, from what it has seen.

use crate::search::plan::MissBudget;

/// What a walk knows once it holds as many matches as it keeps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    /// The share of the true neighbours that is thought to be unseen.
    pub(super) unseen_share: f32,
    /// The share of the fiber that a scan would still read.
    pub(super) share_left: f32,
    /// The points that the walk has seen, and the fewest from which `unseen_share` is believed.
    pub(super) seen: usize,
    pub(super) least_seen: usize,
}

/// What a walk does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It ends.
    Stop,
    /// It expands its best matches.
    GoOn,
    /// Its best matches lead only to each other, so it expands points beyond them.
    LookBeyond,
}

/// `is_connected` says whether edges have led into the best unread clusters. It costs most, so it is asked last.
pub(super) fn verdict(evidence: Evidence, budget: MissBudget, is_connected: impl FnOnce() -> bool) -> Verdict {
    let Evidence { unseen_share, share_left, seen, least_seen } = evidence;
    match unseen_share <= budget.unseen() && is_connected() {
        false => Verdict::GoOn,
        true if share_left == 0.0 || seen >= least_seen => Verdict::Stop,
        true => Verdict::LookBeyond,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AMPLE: Evidence = Evidence { unseen_share: 0.02, share_left: 0.3, seen: 900, least_seen: 800 };

    fn at_target(target: f32, evidence: Evidence) -> Verdict {
        verdict(evidence, MissBudget::new(target), || true)
    }

    #[test]
    fn stops_only_within_the_misses_that_the_target_allows() {
        assert_eq!(
            [0.8, 0.95, 0.99].map(|target| at_target(target, AMPLE)),
            [Verdict::Stop, Verdict::Stop, Verdict::GoOn]
        );
        assert_eq!(at_target(0.8, Evidence { unseen_share: f32::NAN, ..AMPLE }), Verdict::GoOn);
    }

    #[test]
    fn goes_on_where_the_graph_falls_apart() {
        assert_eq!(verdict(Evidence { unseen_share: 0.0, ..AMPLE }, MissBudget::new(0.95), || false), Verdict::GoOn);
    }

    #[test]
    fn looks_beyond_a_tight_group_unless_the_atlas_rules_out_the_rest() {
        let in_one_group = Evidence { seen: 100, ..AMPLE };
        assert_eq!(at_target(0.95, in_one_group), Verdict::LookBeyond);
        assert_eq!(at_target(0.95, Evidence { share_left: 0.0, ..in_one_group }), Verdict::Stop);
    }

    #[test]
    fn does_not_look_at_the_clusters_while_too_much_is_unseen() {
        let far = Evidence { unseen_share: 0.5, ..AMPLE };
        assert_eq!(verdict(far, MissBudget::new(0.95), || unreachable!()), Verdict::GoOn);
    }
}
