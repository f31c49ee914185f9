//! Puts a predicate in the index's own terms, and joins the tests of one field.

use super::elements;
use super::interrupt::Interrupt;
use super::ordinals::ordinals;
use super::values::{Ranges, Values};
use super::words::{self, Holding};
use crate::filter::Predicate;
use crate::index::{Index, StoredColumn};

/// A predicate in the index's own terms. `All` and `Any` have no child of their own kind and never just one.
#[derive(Clone)]
pub(super) enum Node<'a> {
    All(Vec<Node<'a>>),
    Any(Vec<Node<'a>>),
    Not(Box<Node<'a>>),
    Values(Values<'a>),
    /// Distinct points.
    Points(Vec<u32>),
    /// A stored bitmap, and how many bits it has set.
    Present(&'a [u64], usize),
    /// The points that hold a value in a sparse column, which stand for the bitmap that it does not store.
    Holders(&'a [u32]),
    /// A bitmap that was made for this filter, and how many bits it has set.
    Marked(Vec<u64>, usize),
}

impl<'a> Node<'a> {
    pub(super) const EVERY: Self = Self::All(Vec::new());
    const NONE: Self = Self::Points(Vec::new());

    fn of_values(column: &'a StoredColumn, given: Ranges) -> Self {
        let values = Values::new(column, given);
        if values.ranges.is_empty() { Self::NONE } else { Self::Values(values) }
    }

    pub(super) fn is_every(&self) -> bool {
        matches!(self, Self::All(children) if children.is_empty())
    }

    fn is_none(&self) -> bool {
        matches!(self, Self::Points(points) if points.is_empty())
    }

    /// How many points it holds, if [`Node::each_list`] gives each of them once.
    pub(super) fn listable(&self) -> Option<usize> {
        match self {
            Self::Values(values) if !values.column.is_list() || values.single().is_some() => Some(values.postings),
            Self::Points(points) => Some(points.len()),
            _ => None,
        }
    }

    pub(super) fn each_list(&self, mut take: impl FnMut(&[u32])) {
        match self {
            Self::Values(values) => values.lists().for_each(take),
            Self::Points(points) => take(points),
            _ => {}
        }
    }
}

pub(super) fn resolve<'a>(index: &'a Index, predicate: &Predicate, interrupt: &Interrupt<'_>) -> Node<'a> {
    let resolve = |child| resolve(index, child, interrupt);
    match predicate {
        _ if interrupt.skips_test() => Node::NONE,
        test if test.field().is_some_and(|field| !index.holds(field)) => Node::NONE,
        Predicate::All(children) | Predicate::Any(children) if children.len() == 1 => resolve(&children[0]),
        Predicate::All(children) => all(children.iter().map(resolve)),
        Predicate::Any(children) => any(children.iter().map(resolve)),
        Predicate::Not(child) => not(resolve(child)),
        Predicate::Exists(field) => match index.column(*field).holders() {
            Some(points) => Node::Holders(points),
            None => Node::Present(&index.column(*field).present, index.schema().field(*field).present as usize),
        },
        Predicate::Ids(ids) => distinct(ids.iter().filter_map(|id| index.find(id)).map(|point| point.0).collect()),
        Predicate::Element(elements) => Node::Points(elements::matching(index, elements, interrupt)),
        Predicate::Words(field, words) if let Some(holding) = words::matching(index, *field, words) => match holding {
            Holding::Listed(points) => Node::Points(points),
            Holding::Marked(words, count) => Node::Marked(words, count),
        },
        test => test
            .field()
            .map_or(Node::NONE, |field| Node::of_values(index.column(field), ordinals(index, test, interrupt))),
    }
}

/// A filter without the points that have been deleted.
#[inline]
pub(super) fn among_live<'a>(index: &'a Index, node: Node<'a>) -> Node<'a> {
    match index.live() {
        Some(live) => all([node, Node::Present(live.words(), live.count())].into_iter()),
        None => node,
    }
}

/// The earlier test of the same field, if there is one.
fn same_field<'a>(nodes: &[Node<'a>], values: &Values<'a>) -> Option<usize> {
    nodes.iter().position(|node| matches!(node, Node::Values(other) if std::ptr::eq(other.column, values.column)))
}

fn distinct<'a>(mut points: Vec<u32>) -> Node<'a> {
    points.sort_unstable();
    points.dedup();
    Node::Points(points)
}

fn not(node: Node<'_>) -> Node<'_> {
    match node {
        Node::Not(inner) => *inner,
        node if node.is_none() => Node::EVERY,
        node if node.is_every() => Node::NONE,
        node => Node::Not(Box::new(node)),
    }
}

/// Two tests of a field that is no list become their overlap, and `a != 1 AND a != 2` becomes `a NOT IN (1, 2)`.
fn all<'a>(children: impl Iterator<Item = Node<'a>>) -> Node<'a> {
    let mut joined = Vec::new();
    let mut excluded = Vec::new();
    let mut add = |child: Node<'a>| match child {
        Node::Not(inner) if matches!(*inner, Node::Values(_) | Node::Points(_)) => excluded.push(*inner),
        Node::Values(values) if !values.column.is_list() => {
            match same_field(&joined, &values).map(|at| joined.swap_remove(at)) {
                Some(Node::Values(earlier)) => joined.push(Node::of_values(values.column, values.overlap(&earlier))),
                _ => joined.push(Node::Values(values)),
            }
        }
        child => joined.push(child),
    };
    for child in children {
        match child {
            Node::All(inner) => inner.into_iter().for_each(&mut add),
            child => add(child),
        }
    }
    if joined.iter().any(Node::is_none) {
        return Node::NONE;
    }
    joined.extend(united(excluded).into_iter().map(not));
    if joined.len() == 1 { joined.swap_remove(0) } else { Node::All(joined) }
}

fn any<'a>(children: impl Iterator<Item = Node<'a>>) -> Node<'a> {
    let mut flat = Vec::new();
    for child in children {
        match child {
            Node::Any(inner) => flat.extend(inner),
            child if child.is_every() => return child,
            child => flat.push(child),
        }
    }
    let mut joined = united(flat);
    match joined.len() {
        0 => Node::NONE,
        1 => joined.swap_remove(0),
        _ => Node::Any(joined),
    }
}

/// The same alternatives, with one for each field's values and one for all ids: `a = 1 OR a = 2` is `a IN (1, 2)`.
fn united(alternatives: Vec<Node<'_>>) -> Vec<Node<'_>> {
    let mut joined = Vec::new();
    let mut fields = Vec::new();
    let mut points = Vec::new();
    for node in alternatives {
        match node {
            Node::Values(values) => match same_field(&fields, &values).map(|at| &mut fields[at]) {
                Some(Node::Values(earlier)) => earlier.ranges.extend(values.ranges),
                _ => fields.push(Node::Values(values)),
            },
            Node::Points(more) => points.extend(more),
            node => joined.push(node),
        }
    }
    joined.extend(fields.into_iter().map(|node| match node {
        Node::Values(values) => Node::of_values(values.column, values.ranges),
        node => node,
    }));
    joined.extend((!points.is_empty()).then(|| distinct(points)));
    joined
}
