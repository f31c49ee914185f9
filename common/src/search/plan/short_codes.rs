//! What a scan on short codes costs, in codes that are fetched at random and scored.

use crate::fiber::{Extent, Outline};
use crate::index::Index;
use crate::search::fitted::{FILTER_TEST, LISTED_PER_CODE, SHORT_BY_ID, SHORT_CHOSEN, SHORT_IN_RUN, SHORT_START};

/// The cost, if short codes can reach the target. A fiber without a cover is first listed, at the cost of `listing`.
pub(super) fn cost(index: &Index, fiber: Outline, listing: f32, k: usize, target_recall: f32) -> Option<f32> {
    let depth = index.short_depth(fiber.matches, k, target_recall)?;
    let choosing =
        fiber.cover.map_or(listing + SHORT_BY_ID * fiber.matches as f32, |cover| in_cover(cover, fiber.matches, depth));
    Some(SHORT_START + choosing + SHORT_CHOSEN * depth)
}

fn in_cover(Extent { postings, in_runs, has_rest }: Extent, matches: usize, depth: f32) -> f32 {
    let tested = if has_rest { depth * postings as f32 / matches.max(1) as f32 } else { 0.0 };
    SHORT_IN_RUN * in_runs as f32 + SHORT_BY_ID * (postings - in_runs) as f32 + 2.0 * FILTER_TEST * tested
}

/// Whether a fiber's cover is read for less than it takes to list its matches and pick their short codes.
pub(super) fn cover_beats_list(index: &Index, fiber: Outline, k: usize, target_recall: f32) -> bool {
    let Some((cover, depth)) = fiber.cover.zip(index.short_depth(fiber.matches, k, target_recall)) else {
        return false;
    };
    let points = index.points() as f32;
    let listing = match fiber.is_listed {
        true => FILTER_TEST * cover.postings as f32,
        false => points / LISTED_PER_CODE[0] + fiber.fields_read as f32 * points / LISTED_PER_CODE[1],
    };
    !cover.has_rest || in_cover(cover, fiber.matches, depth) <= listing + SHORT_BY_ID * fiber.matches as f32
}
