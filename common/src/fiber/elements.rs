//! Finds the points of which one element of a list of objects satisfies a test.
//!
//! The postings of the test's rarest part give the candidates, and each candidate's elements are then tested in turn.

use super::interrupt::Interrupt;
use super::ordinals::ordinals;
use super::values::Values;
use crate::bits;
use crate::filter::{Elements, Predicate};
use crate::index::{Index, PointId};
use crate::objects::{Span, WHOLE_POINT, elements, member_ordinals};
use crate::schema::{FieldId, ListId, member_name};

/// To test a member costs about as much as to match so many bytes of text.
const BYTES_PER_MEMBER: usize = 16;

/// A test of one object, in the index's own terms.
enum Test<'a> {
    All(Vec<Test<'a>>),
    Any(Vec<Test<'a>>),
    Not(Box<Test<'a>>),
    Member(FieldId, Values<'a>),
    Element(ListId, Box<Test<'a>>),
}

impl<'a> Test<'a> {
    fn new(index: &'a Index, predicate: &Predicate, interrupt: &Interrupt<'_>) -> Self {
        let new = |child| Self::new(index, child, interrupt);
        match predicate {
            _ if interrupt.skips_test() => Self::Any(Vec::new()),
            Predicate::All(children) => Self::All(children.iter().map(new).collect()),
            Predicate::Any(children) => Self::Any(children.iter().map(new).collect()),
            Predicate::Not(child) => Self::Not(Box::new(new(child))),
            Predicate::Element(inner) => Self::of_list(index, inner, interrupt),
            test => match test.field().filter(|&field| index.holds(field)) {
                Some(field) => Self::Member(field, Values::new(index.column(field), ordinals(index, test, interrupt))),
                None => Self::Any(Vec::new()),
            },
        }
    }

    fn of_list(index: &'a Index, list: &Elements, interrupt: &Interrupt<'_>) -> Self {
        Self::Element(list.list, Box::new(Self::new(index, &list.test, interrupt)))
    }

    /// Values of which a point must hold one to pass, unless it may pass with none.
    fn required(&self) -> Option<Vec<&Values<'a>>> {
        let postings = |required: &Vec<&Values<'_>>| required.iter().map(|values| values.postings).sum::<usize>();
        match self {
            Self::All(children) => children.iter().filter_map(Self::required).min_by_key(postings),
            Self::Any(children) => Some(children.iter().map(Self::required).collect::<Option<Vec<_>>>()?.concat()),
            Self::Not(_) => None,
            Self::Member(_, values) => Some(vec![values]),
            Self::Element(_, inner) => inner.required(),
        }
    }

    fn holds(&self, index: &Index, point: PointId, object: &Span, interrupt: &Interrupt<'_>) -> bool {
        let holds = |child: &Self| child.holds(index, point, object, interrupt);
        match self {
            _ if interrupt.skips_bytes(BYTES_PER_MEMBER) => false,
            Self::All(children) => children.iter().all(holds),
            Self::Any(children) => children.iter().any(holds),
            Self::Not(child) => !holds(child),
            Self::Member(member, Values { ranges, .. }) => {
                member_ordinals(index, *member, point, object).0.iter().any(|&ordinal| {
                    ranges
                        .get(ranges.partition_point(|range| range.end <= ordinal))
                        .is_some_and(|range| range.start <= ordinal)
                })
            }
            Self::Element(list, inner) => elements(index, *list, point, object.clone())
                .any(|element| inner.holds(index, point, &element, interrupt)),
        }
    }
}

/// The points, rising. Deleted ones are among them.
pub(super) fn matching(index: &Index, list: &Elements, interrupt: &Interrupt<'_>) -> Vec<u32> {
    let test = Test::of_list(index, list, interrupt);
    let required = test.required();
    let mut candidates = vec![if required.is_some() { 0 } else { u64::MAX }; index.points().div_ceil(64)];
    let postings = required.iter().flatten().flat_map(|values| values.lists());
    for points in postings.take_while(|points| !interrupt.skips_bytes(points.len())) {
        points.iter().for_each(|&point| bits::set(&mut candidates, point));
    }
    let candidates =
        bits::ones(&candidates).take_while(|&point| (point as usize) < index.points() && interrupt.check().is_ok());
    candidates.filter(|&point| test.holds(index, PointId(point), &WHOLE_POINT, interrupt)).collect()
}

/// The values of a field within the elements that a filter asks for.
pub(crate) struct Members<'a> {
    index: &'a Index,
    field: FieldId,
    lists: Vec<Wanted<'a>>,
}

/// A test of a list that holds the field, with those of its inner lists that do.
struct Wanted<'a> {
    list: ListId,
    test: Test<'a>,
    inner: Vec<Wanted<'a>>,
}

impl<'a> Wanted<'a> {
    /// A negated test asks for no element, and one that only asks whether there is any says nothing of which.
    fn all(index: &'a Index, field: FieldId, filter: &Predicate, interrupt: &Interrupt<'_>) -> Vec<Self> {
        let schema = index.schema();
        match filter {
            Predicate::All(children) | Predicate::Any(children) => {
                children.iter().flat_map(|child| Self::all(index, field, child, interrupt)).collect()
            }
            Predicate::Element(elements)
                if elements.test != Predicate::EVERYTHING
                    && member_name(&schema.object_lists[elements.list.0].name, &schema.field(field).name).is_some() =>
            {
                let Elements { list, test } = &**elements;
                vec![Self {
                    list: *list,
                    test: Test::new(index, test, interrupt),
                    inner: Self::all(index, field, test, interrupt),
                }]
            }
            _ => Vec::new(),
        }
    }
}

impl<'a> Members<'a> {
    /// Unless the filter tests no list that holds the field. It is of no use if it was cancelled.
    pub(crate) fn new(
        index: &'a Index,
        field: FieldId,
        filter: &Predicate,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Option<Self> {
        let lists = Wanted::all(index, field, filter, &Interrupt::new(is_cancelled));
        (!lists.is_empty()).then_some(Self { index, field, lists })
    }

    /// Gives their ordinals in one point, some perhaps twice.
    pub(crate) fn each(&self, point: PointId, take: &mut dyn FnMut(u32)) {
        self.within(&self.lists, point, WHOLE_POINT, take);
    }

    fn within(&self, lists: &[Wanted<'_>], point: PointId, outer: Span, take: &mut dyn FnMut(u32)) {
        if lists.is_empty() {
            return member_ordinals(self.index, self.field, point, &outer).0.iter().copied().for_each(take);
        }
        for Wanted { list, test, inner } in lists {
            for element in elements(self.index, *list, point, outer.clone()) {
                if test.holds(self.index, point, &element, &Interrupt::new(&|| false)) {
                    self.within(inner, point, element, take);
                }
            }
        }
    }
}
