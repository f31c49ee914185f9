//! The source that ranks by a vector and a text together.
//!
//! Both halves rank one fiber, and every candidate of either gets its other score too. A point in neither ranking fuses to
//! no more than their two last scores do. The rankings deepen until that proves the hits, or, short of an exact search, until
//! their deeper halves have given so few hits that deeper ones would give next to none.

use super::by_vector::score_sort_key;
use super::pager::{Extent, Pass};
use super::ranker::Ranker;
use super::source::Source;
use crate::index::PointId;
use crate::schema::{FieldId, Metric};
use crate::search::fitted::{FUSED_DEPTH, LATE_HITS_PER_MISS, ROWS_PER_PLACE};
use crate::search::text::{Fuser, TextRanker, leading_depth};
use crate::search::text_query::{Fusion, Leading, Text};
use crate::search::{Cause, Halves, Hit, Method, Progress, Query, SearchError};
use crate::segments::{Comparable, Segments};

/// How much deeper the next ranking is. One that reads every match, as a proof needs, costs the same at any depth.
const GROWTH: usize = 3;
const GROWTH_FOR_PROOF: usize = 16;
/// The share by which rounding may have raised a floor.
const ROUNDING: f32 = 1e-4;

pub(super) struct Hybrid<'r, 'a> {
    pub(super) index: &'a Segments,
    pub(super) query: &'a Query,
    pub(super) text: &'a Text,
    pub(super) near: &'r mut Ranker<'a>,
    pub(super) worded: TextRanker<'a>,
    /// The stored point that is the query.
    pub(super) left_out: Option<PointId>,
    /// It comes from the first two rankings, and stays.
    pub(super) fuser: Option<Fuser>,
}

/// The depth of both halves for a ranking of this depth, with a place for the query's own point.
pub(super) fn depth_of_halves(text: &Text, depth: usize) -> usize {
    let least = if text.leading.is_some() { 0 } else { leading_depth(text.fusion) };
    depth.max(leading_depth(Fusion::Scores)).saturating_mul(FUSED_DEPTH).max(least).saturating_add(1)
}

/// The positions of the two rankings.
const NEAR: usize = 0;
const WORDED: usize = 1;

/// A point of either ranking.
#[derive(Clone, Copy)]
struct Candidate {
    point: PointId,
    halves: Halves,
    /// The fused one.
    score: f32,
    /// Its place in each ranking, or one past all.
    places: [usize; 2],
}

/// What two rankings have shown so far.
#[derive(Default)]
struct Seen {
    /// In the order of their points.
    candidates: Vec<Candidate>,
    /// The scores of each ranking, best first.
    leading: Leading,
    /// No other match is nearer than this. It is absent if there is no other match.
    farthest: Option<f32>,
    /// Nor has any a better text score.
    least_text: f32,
    /// Whether every match with that score is a candidate.
    has_ties: bool,
}

impl Hybrid<'_, '_> {
    /// Takes the query's own point out of a ranking to this depth, and gives the last score unless the ranking is whole.
    fn trim(&self, hits: &mut Vec<Hit>, depth: usize) -> Option<f32> {
        let is_whole = hits.len() < depth;
        hits.retain(|hit| Some(hit.point) != self.left_out);
        // It then has as many other points as on a shard that does not hold the query's own.
        hits.truncate(depth - 1);
        hits.last().map(|last| last.score).filter(|_| !is_whole)
    }

    /// Notes the places in one ranking, and gives its new points their other scores.
    fn add(
        &mut self,
        half: usize,
        hits: impl Iterator<Item = (usize, Hit)>,
        seen: &mut Seen,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let mut new = Vec::with_capacity(hits.size_hint().0);
        for (place, hit) in hits {
            match seen.candidates.binary_search_by_key(&hit.point, |candidate| candidate.point) {
                Ok(at) => seen.candidates[at].places[half] = place,
                Err(_) => new.push((hit.point, place, hit.score)),
            }
        }
        new.sort_unstable_by_key(|&(point, ..)| point);
        let points = Vec::from_iter(new.iter().map(|&(point, ..)| point));
        let others =
            if half == NEAR { self.worded.scores(&points, progress) } else { self.near.scores(&points, progress)? };
        seen.candidates.extend(new.into_iter().zip(others).map(|((point, place, own), other)| {
            let mut places = [usize::MAX; 2];
            places[half] = place;
            let halves =
                if half == NEAR { Halves { vector: own, text: other } } else { Halves { vector: other, text: own } };
            Candidate { point, halves, score: 0.0, places }
        }));
        seen.candidates.sort_by_key(|candidate| candidate.point);
        Ok(())
    }

    fn rank_near(&mut self, reach: usize, seen: &mut Seen, progress: &mut Progress<'_>) -> Result<(), SearchError> {
        let metric = self.index.schema().metric;
        progress.step.depth = reach;
        let mut hits = Vec::from_iter(self.near.rank(reach, progress)?.0.iter().map(|rank| rank.hit(metric)));
        seen.farthest = self.trim(&mut hits, reach);
        seen.leading.vector = hits.iter().map(|hit| hit.score).collect();
        self.add(NEAR, hits.into_iter().enumerate(), seen, progress)
    }

    /// It passes over the points that cannot be among the best `depth` of both.
    fn rank_worded(
        &mut self,
        reach: usize,
        depth: usize,
        seen: &mut Seen,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        (progress.step.method, progress.step.depth) = (Method::Text, reach);
        let Some(farthest) = seen.farthest else {
            // Every match is a candidate already.
            seen.leading.text =
                seen.candidates.iter().map(|own| own.halves.text).filter(|&score| score > 0.0).collect();
            seen.leading.text.sort_unstable_by(|a, b| b.total_cmp(a));
            return Ok(());
        };
        let floor = self.text_floor(farthest, depth, seen);
        self.worded.start(reach, floor);
        for (segment, fiber) in self.near.fibers().filter(|(_, fiber)| fiber.matches > 0 || fiber.is_estimated) {
            self.worded.add(segment, fiber, progress)?;
        }
        let mut hits = self.worded.finish(progress);
        seen.least_text = self.trim(&mut hits, reach).unwrap_or(floor);
        seen.leading.text = hits.iter().map(|hit| hit.score).collect();
        seen.has_ties = false;
        self.add(WORDED, hits.into_iter().enumerate(), seen, progress)
    }

    /// The ranking by text ends amid ties, and reading their rows costs less than going so deep by the vector that
    /// `depth` of them turn up.
    fn should_add_ties(&self, depth: usize, seen: &Seen) -> bool {
        let ties = self.worded.tied().len();
        !seen.has_ties && ties > 0 && ties.saturating_mul(ties) <= ROWS_PER_PLACE * depth * self.near.matches()
    }

    /// Ends the ranking by text after all its ties, which share their first place. It gives the ranking's new depth.
    fn add_ties(&mut self, reach: usize, seen: &mut Seen, progress: &mut Progress<'_>) -> Result<usize, SearchError> {
        let tied = Vec::from_iter(self.worded.tied().filter(|hit| Some(hit.point) != self.left_out));
        let score = tied.first().map_or(0.0, |hit| hit.score);
        let place = seen.leading.text.partition_point(|&other| other > score);
        seen.candidates.iter_mut().filter(|own| own.halves.text == score).for_each(|own| own.places[WORDED] = place);
        let reach = reach + tied.len();
        (progress.step.method, progress.step.depth, seen.has_ties) = (Method::Text, reach, true);
        self.add(WORDED, tied.into_iter().map(|hit| (place, hit)), seen, progress).map(|()| reach)
    }

    /// The text score that a point no nearer than `farthest` needs, to beat all but `depth` of the candidates.
    fn text_floor(&self, farthest: f32, depth: usize, seen: &Seen) -> f32 {
        let Some(place) = seen.candidates.len().checked_sub(depth).filter(|_| self.text.fusion == Fusion::Scores)
        else {
            return 0.0;
        };
        // The best text score of all must be found. Until then this one stands for it, and a better one only raises the floor.
        let best = seen.candidates.iter().map(|candidate| candidate.halves.text).fold(0.0, f32::max);
        let fuser =
            self.fuser.clone().unwrap_or_else(|| self.fuser(&Leading { text: vec![best], ..seen.leading.clone() }));
        let mut needed =
            Vec::from_iter(seen.candidates.iter().map(|candidate| fuser.text_to_match(candidate.halves, farthest)));
        needed.select_nth_unstable_by(place, f32::total_cmp).1.clamp(0.0, best) * (1.0 - ROUNDING)
    }

    fn fuser(&self, own: &Leading) -> Fuser {
        let leading = self.text.leading.as_ref().unwrap_or(own);
        Fuser::new(self.index.schema().metric, self.text, leading, &self.worded.statistics.sample)
    }

    /// The candidates that pass the threshold, best first, and the most that any other match fuses to.
    fn fused(&mut self, seen: &Seen, threshold: f32) -> (Vec<Candidate>, Option<f32>) {
        let fuser = self.fuser.take().unwrap_or_else(|| self.fuser(&seen.leading));
        let fuser = self.fuser.insert(fuser);
        let fused = seen
            .candidates
            .iter()
            .map(|own| Candidate { score: fuser.fuse(own.halves.vector, own.halves.text), ..*own });
        let mut ranked = Vec::from_iter(fused.filter(|candidate| candidate.score >= threshold));
        let id = |candidate: &Candidate| self.index.id(candidate.point);
        ranked.sort_unstable_by(|a, b| b.score.total_cmp(&a.score).then_with(|| id(a).cmp(id(b))));
        (ranked, seen.farthest.map(|farthest| fuser.fuse(farthest, seen.least_text)))
    }
}

impl Source for Hybrid<'_, '_> {
    type Hit = Hit;
    type SortKey = u32;

    fn exclude(&mut self, field: FieldId, values: &[Comparable<'_>]) -> bool {
        self.near.exclude(field, values)
    }

    fn plan(&mut self, pass: Pass) {
        match pass.cause {
            Cause::Threshold => self.near.miss_nothing(),
            _ => self.near.plan_for(depth_of_halves(self.text, pass.depth)),
        }
    }

    fn is_exact(&self) -> bool {
        self.near.is_exact()
    }

    fn rank(
        &mut self,
        depth: usize,
        progress: &mut Progress<'_>,
    ) -> Result<(impl Iterator<Item = Hit>, Extent), SearchError> {
        let threshold = self.query.score_threshold.unwrap_or(f32::NEG_INFINITY);
        let (mut seen, mut reaches) = (Seen::default(), [depth_of_halves(self.text, depth); 2]);
        self.rank_near(reaches[NEAR], &mut seen, progress)?;
        progress.go_on_in_all(Cause::Planned);
        self.rank_worded(reaches[WORDED], depth, &mut seen, progress)?;
        loop {
            let (mut hits, unseen) = self.fused(&seen, threshold);
            let (is_short, is_all) = (hits.len() < depth, unseen.is_none() && hits.len() <= depth);
            hits.truncate(depth);
            let needed = hits.get(depth - 1).map_or(threshold, |last| last.score);
            let is_proven = unseen.is_none_or(|unseen| unseen < needed);
            let late = hits
                .iter()
                .filter(|hit| hit.places.iter().zip(reaches).all(|(&place, reach)| place >= reach / 2))
                .count();
            let allowed = LATE_HITS_PER_MISS * (1.0 - self.query.target_recall) * depth as f32;
            let misses_nothing = self.near.misses_nothing();
            let extent = match () {
                () if is_all => Extent::Whole,
                () if is_short && !misses_nothing => Extent::Unproven,
                () if is_short && is_proven => Extent::Whole,
                () if !is_short && (is_proven || (!self.is_exact() && late as f32 <= allowed)) => Extent::Prefix,
                () if !is_short && !self.is_exact() && self.should_add_ties(depth, &seen) => {
                    progress.go_on_in_all(Cause::Fusion);
                    reaches[WORDED] = self.add_ties(reaches[WORDED], &mut seen, progress)?;
                    continue;
                }
                () => {
                    let needs_proof = is_short || self.is_exact();
                    let has_more_text = seen.has_ties || seen.leading.text.len() + 1 >= reaches[WORDED];
                    // A point that both rankings lack is found by deepening either. That by text is the cheaper, unless
                    // it would only go on among ties.
                    let is_flat = self.worded.tied().len() >= reaches[WORDED];
                    let half = if needs_proof || !has_more_text || is_flat { NEAR } else { WORDED };
                    reaches[half] = reaches[half].saturating_mul(if needs_proof { GROWTH_FOR_PROOF } else { GROWTH });
                    progress.go_on_in_all(Cause::Fusion);
                    if half == NEAR {
                        self.near.plan_for(reaches[NEAR]);
                        self.rank_near(reaches[NEAR], &mut seen, progress)?;
                    } else {
                        self.rank_worded(reaches[WORDED], depth, &mut seen, progress)?;
                    }
                    continue;
                }
            };
            let hit = |Candidate { point, halves, score, .. }| Hit { point, score, halves: Some(halves) };
            return Ok((hits.into_iter().map(hit), extent));
        }
    }

    fn sort_key(&self, hit: &Hit) -> u32 {
        score_sort_key(Metric::Dot, hit.score)
    }
}
