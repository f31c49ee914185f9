//! From rankings to the hits that were asked for: groups, offset and k.
//!
//! All pages of a query are cut from one sequence. Its start is the ranking of depth k, and each deeper ranking appends
//! the hits that are not yet in it. The depths depend on k and never on the offset, so every page rebuilds the same
//! sequence, and no hit can come on two of them.
//!
//! The pager asks for a ranking and is handed one, and calls nothing itself. So a source may answer at once, or wait
//! for other machines.

use std::hash::Hash;

use super::groups::Groups;
use crate::search::Cause;

/// A shallow ranking costs mostly what any ranking does, so the next is this many times as deep.
const SHALLOW_GROWTH: usize = 5;
/// A deep one costs by its depth, so the next is twice as deep and this much more.
const DEEP_EXTRA: usize = 200;
/// The growth where full groups left the page short. It is small, since the next ranking leaves those groups out.
const GROUPED_GROWTH: usize = 2;

/// An entry of a ranking.
pub trait Candidate {
    /// Names a point in every ranking of a query.
    type Id: Clone + Ord;

    /// That of its point.
    fn id(&self) -> &Self::Id;
}

/// Which part of the sequence is the page.
#[derive(Clone, Copy, Debug)]
pub struct Paging {
    /// Hits wanted.
    pub k: usize,
    /// Hits to skip first.
    pub offset: usize,
    /// The most hits that may share a value, if there is such a limit.
    pub group_size: Option<u32>,
    /// No sequence is longer than this.
    pub most: usize,
}

/// A ranking that the pager asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pass {
    /// The best candidates that it should hold.
    pub depth: usize,
    /// Why it is needed.
    pub cause: Cause,
}

/// What a source says of the points that its ranking lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// None of them can be a hit.
    Whole,
    /// A deeper ranking would go on with them.
    Prefix,
    /// It ends at the threshold, and may have missed some that pass. Only a more careful ranking can tell.
    Unproven,
    /// It holds enough to make the sequence as long as its depth, unless there are no more hits. What it holds beyond
    /// that may have gaps, and is not used.
    ToDepth,
    /// As `ToDepth`, but it may fall short although there are more hits. Their places then stay empty.
    BestEffort,
}

/// Builds a query's sequence of hits from candidates `C` in groups `G`.
pub struct Pager<C: Candidate, G> {
    paging: Paging,
    /// The places of the page and of those before it.
    wanted: usize,
    pass: Pass,
    is_exact: bool,
    hits: Vec<C>,
    /// How many of the hits come before the page.
    skipped: usize,
    /// The length of the sequence, empty places included.
    position: usize,
    passed_over: Vec<C::Id>,
    groups: Option<Groups<G>>,
}

impl<C: Candidate, G: Clone + Hash + Ord> Pager<C, G> {
    /// Of an empty sequence.
    #[inline]
    pub fn new(paging: Paging) -> Self {
        let within_reach = |length: usize| length.min(paging.most).max(1);
        let wanted = within_reach(paging.k.saturating_add(paging.offset));
        Self {
            paging,
            wanted,
            pass: Pass { depth: within_reach(paging.k), cause: Cause::Planned },
            is_exact: false,
            hits: Vec::with_capacity(wanted),
            skipped: 0,
            position: 0,
            passed_over: Vec::new(),
            groups: paging.group_size.map(Groups::new),
        }
    }

    /// Keeps some points, and all those of some groups, out of the sequence. It comes before the first ranking.
    pub fn pass_over(&mut self, points: &[C::Id], full_groups: impl IntoIterator<Item = G>) {
        self.passed_over.extend_from_slice(points);
        self.pass.depth += points.len();
        if let Some(groups) = &mut self.groups {
            full_groups.into_iter().for_each(|group| groups.close(group));
        }
    }

    /// Notes that each ranking from now on starts with every shallower one. The sequence is then the same at any
    /// depths, and need not be built up in passes.
    pub fn expect_exact_rankings(&mut self) {
        self.is_exact = true;
        self.pass.depth = self.pass.depth.max(self.wanted);
    }

    /// The ranking to [take](Self::take) next.
    pub fn pass(&self) -> Pass {
        self.pass
    }

    /// The hits so far, skipped ones included.
    pub fn hits(&self) -> &[C] {
        &self.hits
    }

    /// The groups that take no more hits, in the order in which they filled. A source need not rank their points.
    pub fn full_groups(&self) -> &[G] {
        self.groups.as_ref().map_or(&[], Groups::full)
    }

    /// Appends the new hits of a ranking, which comes best first. It gives the next pass, if the page needs one.
    #[inline]
    pub fn take<I: IntoIterator<Item = G>>(
        &mut self,
        ranking: impl Iterator<Item = C>,
        extent: Extent,
        groups_of: impl FnMut(&mut C) -> I,
    ) -> Option<Pass> {
        let depth = self.pass.depth;
        let is_capped = matches!(extent, Extent::ToDepth | Extent::BestEffort);
        let length = if is_capped { depth.min(self.wanted) } else { self.wanted };
        let met_full_group = self.append(ranking, length, groups_of);
        if extent == Extent::BestEffort {
            self.position = length;
        }
        let deeper = depth.saturating_mul(SHALLOW_GROWTH).min(depth.saturating_mul(2).saturating_add(DEEP_EXTRA));
        self.pass = match extent {
            _ if self.position >= self.wanted => return None,
            Extent::Whole => return None,
            Extent::ToDepth if self.position < length => return None,
            Extent::ToDepth | Extent::BestEffort => {
                Pass { depth: deeper.min(self.paging.most), cause: Cause::LaterPage }
            }
            Extent::Unproven => Pass { depth, cause: Cause::Threshold },
            Extent::Prefix if met_full_group => {
                // An exact ranking costs the same at any depth, so the fewer of them the better.
                let growth = if self.is_exact { SHALLOW_GROWTH } else { GROUPED_GROWTH };
                Pass { depth: depth.saturating_mul(growth), cause: Cause::Groups }
            }
            Extent::Prefix => Pass { depth: deeper, cause: Cause::LaterPage },
        };
        Some(self.pass)
    }

    /// Appends until the sequence has this `length`, and says whether a candidate was dropped for a full group.
    #[inline]
    fn append<I: IntoIterator<Item = G>>(
        &mut self,
        ranking: impl Iterator<Item = C>,
        length: usize,
        mut groups_of: impl FnMut(&mut C) -> I,
    ) -> bool {
        let mut known = Vec::from_iter(self.hits.iter().map(C::id).chain(&self.passed_over).cloned());
        known.sort_unstable();
        let before = self.hits.len();
        let room = length.saturating_sub(self.position);
        let mut met_full_group = false;
        let new = ranking.filter(|candidate| known.binary_search(candidate.id()).is_err());
        match &mut self.groups {
            None => self.hits.extend(new.take(room)),
            Some(groups) => {
                let admitted = new.filter_map(|mut candidate| {
                    let has_room = groups.admit(groups_of(&mut candidate));
                    met_full_group |= !has_room;
                    has_room.then_some(candidate)
                });
                self.hits.extend(admitted.take(room));
            }
        }
        let added = self.hits.len() - before;
        self.skipped += self.paging.offset.saturating_sub(self.position).min(added);
        self.position += added;
        met_full_group
    }

    /// The page, by rising sort key. A later ranking may have added a hit that is better than an earlier one.
    #[inline]
    pub fn finish<K: Ord>(mut self, sort_key: impl Fn(&C) -> K) -> Vec<C> {
        self.hits.drain(..self.skipped);
        if !self.hits.is_sorted_by_key(&sort_key) {
            self.hits.sort_by_key(sort_key);
        }
        self.hits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A word, which ranks by the alphabet and is grouped by its first letter.
    impl Candidate for &'static str {
        type Id = Self;

        fn id(&self) -> &Self {
            self
        }
    }

    fn pager(k: usize, offset: usize, group_size: Option<u32>) -> Pager<&'static str, char> {
        Pager::new(Paging { k, offset, group_size, most: 100 })
    }

    fn take(pager: &mut Pager<&'static str, char>, words: &'static str, extent: Extent) -> Option<(usize, Cause)> {
        pager.take(words.split(' '), extent, |word| word.chars().next()).map(|pass| (pass.depth, pass.cause))
    }

    #[test]
    fn a_hit_that_the_first_ranking_missed_comes_on_the_second_page() {
        let mut second = pager(2, 2, None);
        assert_eq!(take(&mut second, "ant cow", Extent::Prefix), Some((10, Cause::LaterPage)));
        assert_eq!(take(&mut second, "ant bee cow doe eel", Extent::Prefix), None);
        assert_eq!(second.finish(|word| *word), ["bee", "doe"]);
    }

    #[test]
    fn full_groups_are_named_for_the_next_ranking_and_stay_closed() {
        let mut pager = pager(3, 0, Some(1));
        assert_eq!(take(&mut pager, "ant ape cow", Extent::Prefix), Some((6, Cause::Groups)));
        assert_eq!(pager.full_groups(), ['a', 'c']);
        assert_eq!(take(&mut pager, "asp bee boa", Extent::Whole), None);
        assert_eq!(pager.finish(|word| *word), ["ant", "bee", "cow"]);
    }

    #[test]
    fn a_short_ranking_ends_the_sequence_unless_it_may_leave_gaps() {
        assert_eq!(take(&mut pager(2, 2, None), "ant", Extent::ToDepth), None);
        let mut second = pager(2, 2, None);
        assert_eq!(take(&mut second, "ant", Extent::BestEffort), Some((10, Cause::LaterPage)));
        assert_eq!(take(&mut second, "ant bee cow doe", Extent::BestEffort), None);
        assert_eq!(second.finish(|word| *word), ["bee", "cow"]);
    }
}
