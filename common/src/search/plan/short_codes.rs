//! What a scan on short codes costs, in codes that are fetched at random and scored.

use crate::fiber::{Extent, Outline};
use crate::index::Index;

/// Making the tables, and the passes that any number of estimates take.
const START: f32 = 400.0;
/// Estimating a point and choosing by that, from a run and by its id.
const IN_RUN: f32 = 0.15;
pub(in crate::search) const BY_ID: f32 = 0.35;
/// Reading the code of a point that has been chosen. Queries read on past the calibrated depth, and those codes lie
/// farther apart than all of a fiber's.
const CHOSEN: f32 = 1.6;
/// Testing the rest of a filter on a point. A chosen one must first be found among the postings, which costs as much.
const TEST: f32 = 0.4;
/// The points of two bitmaps that are intersected and listed, and the values of a field that are compared, in the time of
/// one code.
const LISTED_PER_CODE: [f32; 2] = [300.0, 40.0];

/// The cost, if short codes can reach the target. A fiber without a cover is first listed, at the cost of `listing`.
pub(super) fn cost(index: &Index, fiber: Outline, listing: f32, k: usize, target_recall: f32) -> Option<f32> {
    let depth = index.short_depth(fiber.matches, k, target_recall)?;
    let choosing =
        fiber.cover.map_or(listing + BY_ID * fiber.matches as f32, |cover| in_cover(cover, fiber.matches, depth));
    Some(START + choosing + CHOSEN * depth)
}

fn in_cover(Extent { postings, in_runs, has_rest }: Extent, matches: usize, depth: f32) -> f32 {
    let tested = if has_rest { depth * postings as f32 / matches.max(1) as f32 } else { 0.0 };
    IN_RUN * in_runs as f32 + BY_ID * (postings - in_runs) as f32 + 2.0 * TEST * tested
}

/// Whether a fiber's cover is read for less than it takes to list its matches and pick their short codes.
pub(super) fn cover_beats_list(index: &Index, fiber: Outline, k: usize, target_recall: f32) -> bool {
    let Some((cover, depth)) = fiber.cover.zip(index.short_depth(fiber.matches, k, target_recall)) else {
        return false;
    };
    let points = index.points() as f32;
    let listing = match fiber.is_listed {
        true => TEST * cover.postings as f32,
        false => points / LISTED_PER_CODE[0] + fiber.fields_read as f32 * points / LISTED_PER_CODE[1],
    };
    !cover.has_rest || in_cover(cover, fiber.matches, depth) <= listing + BY_ID * fiber.matches as f32
}
