//! A file that is one JSON object with a whole table inside, rewritten as JSON Lines.

use std::collections::HashSet;

use jiter::{Jiter, Peek};

use crate::input::limits::MAX_JSON_BYTES;
use crate::input::rows::VECTOR_NAMES;

/// The members under which services and dataframes put their rows.
const WRAPPERS: [&str; 8] = ["data", "points", "rows", "records", "items", "results", "vectors", "documents"];

/// More rows than a record of the greatest length has room for, given any real vectors.
const MAX_CHILDREN: usize = 1 << 21;

/// The objects that may lie around the rows.
const MAX_WRAPPING: usize = 4;

/// An object's member or an array's element, as it is written. An element's key is empty.
#[derive(Clone, Copy)]
struct Child<'a> {
    key: &'a str,
    value: &'a str,
}

impl Child<'_> {
    fn name(&self) -> &str {
        self.key.trim_matches('"')
    }
}

/// The rows, if the object wraps an array of records or holds a column under each key. Otherwise it is one point.
pub fn rows(object: &str) -> Option<Vec<u8>> {
    rows_within(object, 0)
}

fn is_vector(content: &[Child]) -> bool {
    content.len() > 1 && content[0].key.is_empty() && content[0].value.parse::<f64>().is_ok()
}

/// Whether a list of numbers lies somewhere near the top of a record.
fn holds_vector(value: &str, depth: usize) -> bool {
    let content = children(value).unwrap_or_default();
    is_vector(&content) || (depth < MAX_WRAPPING && content.iter().any(|child| holds_vector(child.value, depth + 1)))
}

/// Whether a member is a point's id or its vector, or an object with a vector in it.
fn marks_point(member: &Child, content: &[Child]) -> bool {
    let name = member.name().to_lowercase();
    let is_object = member.value.starts_with('{');
    ["id", "_id", "uuid", "point_id"].contains(&name.as_str())
        || (VECTOR_NAMES.contains(&name.as_str()) && !member.value.starts_with('['))
        || (is_object && content.iter().any(|inner| children(inner.value).is_some_and(|list| is_vector(&list))))
}

fn rows_within(object: &str, depth: usize) -> Option<Vec<u8>> {
    let members = children(object).filter(|_| object.starts_with('{'))?;
    let contents: Vec<Vec<Child>> = members.iter().map(|member| children(member.value).unwrap_or_default()).collect();
    let has_vector = contents.iter().any(|content| is_vector(content));
    // Under an unusual key, objects are rows only if they hold the vectors and nothing around them is a point.
    let is_envelope =
        !has_vector && !members.iter().zip(&contents).any(|(member, content)| marks_point(member, content));
    let mut wrapped = members.iter().zip(&contents).filter(|(member, content)| {
        let is_usual = depth == 0 && (members.len() == 1 || WRAPPERS.contains(&member.name()));
        member.value.starts_with('[')
            && content.first().is_some_and(|first| {
                first.value.starts_with('{') && (is_usual || (is_envelope && holds_vector(first.value, 0)))
            })
    });
    let wrapped = wrapped.next().filter(|_| wrapped.next().is_none() && !has_vector);
    let records = |records: &[Child]| records.iter().flat_map(|record| one_line(record.value).chain(*b"\n")).collect();
    if let Some((_, content)) = wrapped.filter(|(member, _)| members.len() == 1 || WRAPPERS.contains(&member.name())) {
        return Some(records(content));
    }
    let deeper = || {
        let inner = members.iter().filter(|_| is_envelope && depth < MAX_WRAPPING);
        let mut found = inner.filter_map(|member| rows_within(member.value, depth + 1));
        found.next().filter(|_| found.next().is_none())
    };
    of_columns(&members, &contents, depth).or_else(|| Some(records(wrapped?.1))).or_else(deeper)
}

/// The rows of an object that has a column under each key.
fn of_columns(members: &[Child], contents: &[Vec<Child>], depth: usize) -> Option<Vec<u8>> {
    // A reply may give null for the columns that were not asked for, and list the names of those that were.
    let lists_keys = |member: &Child, content: &[Child]| {
        let keys = || HashSet::<&str>::from_iter(members.iter().map(|member| member.key));
        member.name() == "included" && HashSet::from_iter(content.iter().map(|cell| cell.value)).is_subset(&keys())
    };
    let columns =
        members.iter().zip(contents).filter(|(member, content)| member.value != "null" && !lists_keys(member, content));
    let (members, contents): (Vec<&Child>, Vec<&Vec<Child>>) = columns.unzip();

    // pandas keys each column's values by the dataframe's index, and a plain dictionary of lists has no keys.
    let first = contents.first().filter(|first| !first.is_empty())?;
    let aligned =
        contents.iter().all(|column| column.iter().map(|cell| cell.key).eq(first.iter().map(|cell| cell.key)));
    let numbered = first.iter().all(|cell| cell.key.trim_matches('"').parse::<i64>().is_ok());
    let nested = contents.iter().any(|column| column.iter().all(|cell| cell.value.starts_with('[')));
    if !(aligned && (numbered && depth == 0 || nested && members.len() > 1)) {
        return None;
    }
    let keys: usize = members.iter().map(|member| member.key.len()).sum();
    let mut lines = (keys.checked_mul(first.len())? <= 4 * MAX_JSON_BYTES).then(Vec::new)?;
    for row in 0..first.len() {
        for (at, (member, column)) in members.iter().zip(&contents).enumerate() {
            lines.push(if at == 0 { b'{' } else { b',' });
            lines.extend(member.key.bytes().chain(*b":").chain(one_line(column[row].value)));
        }
        lines.extend(b"}\n");
    }
    Some(lines)
}

fn one_line(value: &str) -> impl Iterator<Item = u8> {
    value.bytes().filter(|byte| !matches!(byte, b'\r' | b'\n'))
}

/// What a sound object or array holds.
fn children(text: &str) -> Option<Vec<Child<'_>>> {
    let mut json = Jiter::new(text.as_bytes()).with_allow_inf_nan();
    let is_object = json.peek().ok().filter(|_| text.starts_with(['{', '[']))? == Peek::Object;
    let mut more = if is_object { json.known_object().ok()?.is_some() } else { json.next_array().ok()?.is_some() };
    let mut found = Vec::new();
    let mut end = 0;
    while more {
        if found.len() == MAX_CHILDREN {
            return None;
        }
        let peek = json.peek().ok()?;
        let start = json.current_index();
        json.known_skip(peek).ok()?;
        let key = text[end..start].trim_matches(|c: char| c.is_whitespace() || "{[,:".contains(c));
        end = json.current_index();
        found.push(Child { key, value: &text[start..end] });
        more = if is_object { json.next_key().ok()?.is_some() } else { json.array_step().ok()?.is_some() };
    }
    json.finish().ok().map(|()| found)
}
