//! Which of a shard's segments are rebuilt as one. Few segments make searches fast, and each merge costs a build.

use fiber_common::archive::{Segment, is_compaction_due};

/// A segment is merged with smaller ones unless it is this many times as large. A larger ratio leaves a query fewer
/// segments to search, and rebuilds each point more often.
const RATIO: u64 = 4;
/// The same for a service that has time to spare.
const IDLE_RATIO: u64 = 16;
/// The fewest segments that a service merges while writes take most of its time.
const PRESSED_RUN: usize = 6;
/// A segment of no more points is built in no time.
pub(super) const SMALL: u64 = 256;

/// How much time a service has for merges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leisure {
    /// Writes follow each other closely, so it merges only many segments at once.
    Pressed,
    /// It merges all that [`RATIO`] calls for.
    Usual,
    /// It merges by [`IDLE_RATIO`], and a shard's first segment like any other.
    Idle,
}

/// What an update merges into its own new segment.
#[derive(Clone, Copy, Debug)]
pub enum Merging {
    /// All that [`RATIO`] calls for, as far as memory allows.
    AsDue,
    /// Only small segments, since it has lost a race.
    Hurried,
    /// Only what leaves it small, since others see to the rest.
    Least,
}

impl Merging {
    /// The position from which a shard's segments are rebuilt with so many new points, where memory has room for `fitting`.
    pub(super) fn first(self, segments: &[Segment], added: u64, fitting: u64) -> usize {
        let sizes = Vec::from_iter(segments.iter().map(Segment::live_points));
        match self {
            Self::AsDue => first_merged(&sizes, added, fitting),
            Self::Hurried => first_merged(&sizes, added, fitting.min(RATIO * SMALL)),
            Self::Least => {
                segments.len()
                    - usize::from(segments.last().is_some_and(|last| u64::from(last.points) + added <= SMALL))
            }
        }
    }
}

/// The first segment is left to a compaction, and so is one that would bring the merged points past the `most`.
fn first_merged(sizes: &[u64], added: u64, most: u64) -> usize {
    let mut first = sizes.len();
    let mut merged = added;
    while first > 1 && sizes[first - 1] <= SMALL.max(RATIO * merged) && merged + sizes[first - 1] <= most {
        first -= 1;
        merged += sizes[first];
    }
    first
}

/// The segments that are due to be merged apart from any update, in their order. They are among those that are `free`, and
/// have no more than the `most` live points together.
pub fn due(shard: &[Segment], is_free: impl Fn(&Segment) -> bool, leisure: Leisure, most: u64) -> Vec<Segment> {
    // The next update rebuilds a small last segment anyway.
    let is_open = shard.last().is_some_and(|last| u64::from(last.points) < SMALL);
    let closed = shard[..shard.len() - usize::from(is_open)].to_vec();
    let mut free = Vec::from_iter(closed.iter().enumerate().filter(|(_, segment)| is_free(segment)));
    let points = free.iter().map(|(_, segment)| segment.live_points()).sum::<u64>();
    if free.len() == closed.len() && points <= most && is_compaction_due(std::slice::from_ref(&closed)) {
        return closed;
    }
    free.retain(|&(at, _)| at > 0 || leisure == Leisure::Idle);
    free.sort_by_key(|(_, segment)| segment.live_points());
    let sizes = Vec::from_iter(free.iter().map(|(_, segment)| segment.live_points()));
    let mut chosen = free[run_of_alike(&sizes, leisure, most)].to_vec();
    chosen.sort_by_key(|&(at, _)| at);
    chosen.into_iter().map(|(_, segment)| segment.clone()).collect()
}

/// The first long enough run of rising sizes in which none is far larger than those before it, or else no run.
fn run_of_alike(sizes: &[u64], leisure: Leisure, most: u64) -> std::ops::Range<usize> {
    let (ratio, least) = match leisure {
        Leisure::Pressed => (2, PRESSED_RUN),
        Leisure::Usual => (RATIO, 2),
        Leisure::Idle => (IDLE_RATIO, 2),
    };
    let from = |start: usize| {
        let (mut end, mut merged) = (start + 1, sizes[start]);
        while sizes.get(end).is_some_and(|&next| next <= ratio * merged.max(SMALL) && merged + next <= most) {
            merged += sizes[end];
            end += 1;
        }
        start..end
    };
    (0..sizes.len()).map(from).find(|run| run.len() >= least).unwrap_or(0..0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thousand_updates_leave_few_segments_and_rebuild_each_point_a_few_times() {
        for (added, most_segments) in [(1, 3), (1000, 6)] {
            let mut sizes = vec![1_000_000];
            let mut rebuilt = 0;
            for _ in 0..1000 {
                let merged = sizes.split_off(first_merged(&sizes, added, u64::MAX)).iter().sum::<u64>() + added;
                sizes.push(merged);
                rebuilt += merged;
                assert!(sizes.len() <= most_segments && sizes[0] == 1_000_000, "{sizes:?}");
            }
            assert!(rebuilt < 1000 * SMALL.max(20 * added), "{rebuilt}");
        }
    }

    #[test]
    fn a_run_passes_over_a_lone_small_segment_and_stops_at_a_large_one() {
        let sizes = [300, 5000, 5000, 30_000, 900_000];
        assert_eq!(run_of_alike(&sizes, Leisure::Usual, u64::MAX), 1..4);
        assert_eq!(run_of_alike(&sizes, Leisure::Usual, 20_000), 1..3);
        assert_eq!(run_of_alike(&[300, 5000, 30_000], Leisure::Usual, u64::MAX), 0..0);
        assert_eq!(run_of_alike(&[300, 5000, 30_000], Leisure::Idle, u64::MAX), 1..3);
        assert_eq!(run_of_alike(&sizes, Leisure::Pressed, u64::MAX), 0..0);
        assert_eq!(run_of_alike(&[900, 900, 900, 900, 900, 900, 30_000], Leisure::Pressed, u64::MAX), 0..6);
    }
}
