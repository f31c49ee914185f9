//! Postings that hold every match of a filter, so that a search can read their runs and never list the matches.
//!
//! An AND is covered by its narrowest test, and an OR by those of all its alternatives. What else the filter asks is
//! then tested only on the few points that the search goes on with.

use smallvec::SmallVec;

use super::builder::BROAD;
use super::mask::Mask;
use super::resolve::Node;
use crate::index::Piece;
use crate::kernels::Buffer;

/// A longer filter is worked out at once, while it can still be given up.
const MOST_TESTS: usize = 32;
/// Each range costs a search among the runs and a part of a block.
const MOST_RANGES: usize = 64;

/// Some postings, among which are all the matches.
#[derive(Default)]
pub(super) struct Cover<'a> {
    pieces: Vec<Piece<'a>>,
    /// Whether a point may stand in several.
    pub(super) may_repeat: bool,
    /// What a point must also pass.
    pub(super) rest: Option<Mask<'a>>,
}

/// The size of a cover.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub(crate) postings: usize,
    /// Those whose short codes are in runs.
    pub(crate) in_runs: usize,
    /// Whether some may be no matches.
    pub(crate) has_rest: bool,
}

/// The postings in the shortest cover of a filter, if it has one.
pub(super) fn postings(node: &Node<'_>) -> Option<usize> {
    match node {
        Node::Values(values) => (values.ranges.len() <= MOST_RANGES).then_some(values.postings),
        Node::All(children) => children.iter().filter_map(postings).min(),
        Node::Any(children) => children.iter().map(postings).sum(),
        _ => None,
    }
}

fn tests(node: &Node<'_>) -> usize {
    match node {
        Node::All(children) | Node::Any(children) => children.iter().map(tests).sum(),
        Node::Not(child) => tests(child),
        _ => 1,
    }
}

/// The tests that a mask would read on demand.
pub(super) fn broad_ranges(node: &Node<'_>, points: usize) -> usize {
    match node {
        Node::All(children) | Node::Any(children) => children.iter().map(|child| broad_ranges(child, points)).sum(),
        Node::Not(child) => broad_ranges(child, points),
        Node::Values(values) => usize::from(values.single().is_none() && values.postings * BROAD > points),
        _ => 0,
    }
}

fn lead(children: &[Node<'_>]) -> Option<usize> {
    (0..children.len()).filter_map(|at| Some((postings(&children[at])?, at))).min().map(|(_, at)| at)
}

/// The share of all points that pass, if the tests are independent.
pub(super) fn share(node: &Node<'_>, points: usize) -> f64 {
    let of = |count: usize| (count as f64 / points as f64).min(1.0);
    match node {
        Node::All(children) => children.iter().map(|child| share(child, points)).product(),
        Node::Any(children) => 1.0 - children.iter().map(|child| 1.0 - share(child, points)).product::<f64>(),
        Node::Not(child) => 1.0 - share(child, points),
        Node::Values(values) => of(values.postings),
        Node::Points(listed) => of(listed.len()),
        Node::Holders(holders) => of(holders.len()),
        Node::Present(_, count) | Node::Marked(_, count) => of(*count),
    }
}

/// What a point in the cover of a filter must also pass.
pub(super) fn rest<'a>(node: &Node<'a>) -> Node<'a> {
    match node {
        Node::All(children) => {
            let mut rest = children.clone();
            if let Some(at) = lead(children).filter(|&at| is_exact(&children[at])) {
                rest.swap_remove(at);
            }
            if rest.len() == 1 { rest.swap_remove(0) } else { Node::All(rest) }
        }
        node if is_exact(node) => Node::EVERY,
        node => node.clone(),
    }
}

/// Whether its cover holds nothing but matches.
fn is_exact(node: &Node<'_>) -> bool {
    matches!(node, Node::Values(_)) || matches!(node, Node::Any(children) if children.iter().all(is_exact))
}

impl<'a> Cover<'a> {
    /// The cover of a short filter that has [`postings`], without its [`rest`].
    pub(super) fn of(node: &Node<'a>) -> Option<(Self, Extent)> {
        let mut cover = Self::default();
        (tests(node) <= MOST_TESTS).then(|| cover.add(node))?;
        let extent = Extent {
            postings: cover.pieces.iter().map(|piece| piece.points.len()).sum(),
            in_runs: cover.pieces.iter().filter_map(|piece| piece.run).map(<[_]>::len).sum(),
            has_rest: !is_exact(node),
        };
        Some((cover, extent))
    }

    fn add(&mut self, node: &Node<'a>) {
        match node {
            Node::Values(values) => {
                self.may_repeat |= node.listable().is_none();
                values.ranges.iter().for_each(|range| values.column.cut(range, |piece| self.pieces.push(piece)));
            }
            Node::All(children) => lead(children).into_iter().for_each(|at| self.add(&children[at])),
            Node::Any(children) => {
                self.may_repeat = true;
                children.iter().for_each(|child| self.add(child));
            }
            _ => unreachable!("only a filter that has postings is covered"),
        }
    }

    pub(super) fn candidates(&self) -> Candidates<'_> {
        Candidates {
            pieces: self.pieces.iter().copied().collect(),
            may_repeat: self.may_repeat,
            rest: self.rest.as_ref(),
        }
    }
}

/// The points of a cover, or the listed matches, for a search to choose among.
pub(crate) struct Candidates<'a> {
    pub(crate) pieces: SmallVec<[Piece<'a>; 4]>,
    /// Whether a point may stand in several.
    pub(crate) may_repeat: bool,
    rest: Option<&'a Mask<'a>>,
}

impl<'a> Candidates<'a> {
    pub(super) fn of_matches(points: &'a [u32]) -> Self {
        Self { pieces: smallvec::smallvec![Piece { points, run: None }], may_repeat: false, rest: None }
    }

    /// Drops those of some of them that are no matches.
    pub(crate) fn retain(&self, points: &mut Buffer<u32>) {
        self.rest.iter().for_each(|rest| rest.retain(points, true));
    }
}
