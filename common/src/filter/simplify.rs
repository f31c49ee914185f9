//! Joins bound predicates, so that many tests of one field cost one look-up.

use std::mem::discriminant;

use crate::filter::Predicate::{self, All, Any, Ids, Keys, Not, Texts};
use crate::schema::{FieldId, Schema};

pub(super) fn not(inner: Predicate) -> Predicate {
    match inner {
        Not(twice) => *twice,
        _ => Not(Box::new(inner)),
    }
}

/// `a = 1 OR a = 2` becomes `a IN (1, 2)`.
pub(super) fn any(children: Vec<Predicate>) -> Predicate {
    let children = flatten(children, |child| if let Any(inner) = child { Some(inner) } else { None });
    only_or(Any, merge(children, set_of, unite))
}

/// `a != 1 AND a != 2` becomes `a NOT IN (1, 2)`, and two ranges of a field that is no list become their overlap.
pub(super) fn all(children: Vec<Predicate>, schema: &Schema) -> Predicate {
    let children = flatten(children, |child| if let All(inner) = child { Some(inner) } else { None });
    let group = |child: &Predicate| match child {
        Not(inner) => set_of(inner),
        Keys(field, ranges) if ranges.len() == 1 && !schema.field(*field).list => Some(Some(*field)),
        _ => None,
    };
    let merged = merge(children, group, |kept, child| match (kept, child) {
        (Not(kept), Not(child)) => unite(kept, child),
        (Keys(_, kept), Keys(_, child)) => {
            kept[0] = *kept[0].start().max(child[0].start())..=*kept[0].end().min(child[0].end());
        }
        _ => unreachable!("a group holds one kind of predicate"),
    });
    only_or(All, merged)
}

/// The field whose values a predicate lists, or no field for ids.
type Group = Option<FieldId>;

fn set_of(predicate: &Predicate) -> Option<Group> {
    match predicate {
        Ids(_) => Some(None),
        Texts(field, _) | Keys(field, _) => Some(Some(*field)),
        _ => None,
    }
}

fn unite(kept: &mut Predicate, other: &mut Predicate) {
    match (kept, other) {
        (Ids(kept), Ids(other)) | (Texts(_, kept), Texts(_, other)) => kept.append(other),
        (Keys(_, kept), Keys(_, other)) => kept.append(other),
        _ => unreachable!("a field has one type"),
    }
}

fn flatten(mut children: Vec<Predicate>, nested: fn(&mut Predicate) -> Option<&mut Vec<Predicate>>) -> Vec<Predicate> {
    if children.iter_mut().all(|child| nested(child).is_none()) {
        return children;
    }
    let mut flat = Vec::with_capacity(children.len());
    for mut child in children {
        match nested(&mut child) {
            Some(inner) => flat.append(inner),
            None => flat.push(child),
        }
    }
    flat
}

/// Folds the children of one kind and group into the first of them, in place.
fn merge(
    mut children: Vec<Predicate>,
    group: impl Fn(&Predicate) -> Option<Group>,
    fold: impl Fn(&mut Predicate, &mut Predicate),
) -> Vec<Predicate> {
    // `children[..leaders]` are the first of each group, and `children[leaders..kept]` are in no group.
    let (mut leaders, mut kept) = (0, 0);
    for at in 0..children.len() {
        let (before, rest) = children.split_at_mut(at);
        let (own, child) = (group(&rest[0]), &mut rest[0]);
        let leads = |leader: &&mut Predicate| discriminant(*leader) == discriminant(child) && group(leader) == own;
        if let Some(leader) = before[..leaders].iter_mut().find(leads) {
            fold(leader, child);
            continue;
        }
        children.swap(kept, at);
        if own.is_some() {
            children.swap(leaders, kept);
            leaders += 1;
        }
        kept += 1;
    }
    children.truncate(kept);
    children
}

fn only_or(join: fn(Vec<Predicate>) -> Predicate, children: Vec<Predicate>) -> Predicate {
    <[Predicate; 1]>::try_from(children).map_or_else(join, |[only]| only)
}
