//! A file that is one JSON object with a whole table inside, rewritten as JSON Lines.

use jiter::{Jiter, Peek};

use crate::input::limits::MAX_JSON_BYTES;

/// The members under which services and dataframes put their rows.
const WRAPPERS: [&str; 8] = ["data", "points", "rows", "records", "items", "results", "vectors", "documents"];

/// More rows than a record of the greatest length has room for, given any real vectors.
const MAX_CHILDREN: usize = 1 << 21;

/// An object's member or an array's element, as it is written. An element's key is empty.
#[derive(Clone, Copy)]
struct Child<'a> {
    key: &'a str,
    value: &'a str,
}

/// The rows, if the object wraps an array of records or holds a column under each key. Otherwise it is one point.
pub fn rows(object: &str) -> Option<Vec<u8>> {
    let members = children(object).filter(|_| object.starts_with('{'))?;
    let contents: Vec<Vec<Child>> = members.iter().map(|member| children(member.value).unwrap_or_default()).collect();
    let starts = |content: &[Child], bracket| content.first().is_some_and(|first| first.value.starts_with(bracket));
    let arrays = || members.iter().zip(&contents).filter(|(member, _)| member.value.starts_with('['));

    let mut wrapped = arrays().filter(|(member, content)| {
        starts(content, '{') && (members.len() == 1 || WRAPPERS.contains(&member.key.trim_matches('"')))
    });
    let has_vector = arrays().any(|(_, content)| content.len() > 1 && content[0].value.parse::<f64>().is_ok());
    if let (Some((_, records)), None, false) = (wrapped.next(), wrapped.next(), has_vector) {
        return Some(records.iter().flat_map(|record| one_line(record.value).chain(*b"\n")).collect());
    }

    // pandas keys each column's values by the dataframe's index, and a plain dictionary of lists has no keys.
    let first = contents.first().filter(|first| !first.is_empty())?;
    let aligned =
        contents.iter().all(|column| column.iter().map(|cell| cell.key).eq(first.iter().map(|cell| cell.key)));
    let numbered = first.iter().all(|cell| cell.key.trim_matches('"').parse::<i64>().is_ok());
    let nested = contents.iter().any(|column| column.iter().all(|cell| cell.value.starts_with('[')));
    if !(aligned && (numbered || nested && members.len() > 1)) {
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
    let is_object = json.peek().ok()? == Peek::Object;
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
