//! Finds every match that may pass a threshold. Only the points that no bound rules out need their rows read.

use std::ops::Range;

use crate::fiber::MaskedFiber;
use crate::index::ClusterId;
use crate::kernels::{Buffer, Pool};
use crate::search::atlas::MatchLister;
use crate::search::cascade::POINTS_AT_ONCE;
use crate::search::cascade::{Bounds, FirstLook, Projection};
use crate::search::{Progress, SearchError};

/// The buffers of that search.
#[derive(Debug, Default)]
pub(in crate::search) struct ThresholdScan {
    lister: MatchLister,
    ranges: Vec<Range<u32>>,
    matches: Buffer<u32>,
    first_look: FirstLook,
    kept: Pool,
}

impl ThresholdScan {
    /// Some matches, among which are all whose score is as good as the threshold.
    pub(in crate::search) fn may_pass(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        threshold: f32,
        progress: &mut Progress<'_>,
    ) -> Result<&[u32], SearchError> {
        let Self { lister, ranges, matches, first_look, kept } = self;
        let index = projection.index();
        let key = projection.vector.key_of(threshold);
        let bounds = Bounds::new(projection, key, first_look);
        let mut open = (index.radii().of_cluster.iter().enumerate())
            .filter(|&(cluster, &radius)| bounds.may_hold(cluster, radius))
            .map(|(cluster, &radius)| (index.members(ClusterId(cluster as _)), radius))
            .peekable();
        kept.clear();
        while open.peek().is_some() {
            progress.check_cancelled()?;
            ranges.clear();
            let mut covered = 0;
            let mut widest = 0f32;
            while let Some((members, radius)) = open.next_if(|_| covered < POINTS_AT_ONCE) {
                covered += members.len();
                widest = widest.max(radius);
                ranges.push(members);
            }
            lister.list(fiber, ranges.iter().cloned(), matches);
            bounds.keep(matches, widest, first_look, kept);
            progress.step.clusters_read += ranges.len();
            progress.count_codes(matches.len());
        }
        Ok(&kept.ids)
    }
}
