//! Finds the column of vectors, from a table's first rows.

use fiber_common::quoted::quoted;
use fiber_common::schema::{Schema, member_name};

use super::Request;
use crate::input::InputError;
use crate::input::error::{listed, warn};
use crate::input::formats::{BSON_VECTOR, Chunk};
use crate::input::rows::{Batch, Cells, Origin, Roles, vector};

const PROBED_ROWS: usize = 64;

/// A further list of reals that is always at least this long is another embedding, not a field.
const EMBEDDING_LENGTH: usize = 32;

/// What the first rows show of a column that holds lists of numbers.
struct Numbers<'a> {
    name: &'a str,
    /// The length that most rows have, or zero.
    length: usize,
    fractional: bool,
}

/// Gives each column its role, or `None` if the chunk has no row to judge by.
pub(super) fn choose<'a>(
    chunk: &dyn Chunk,
    file: &str,
    unit: &str,
    request: &Request<'a>,
    with_vectors: bool,
) -> Result<Option<Roles<'a>>, InputError> {
    let everything = Roles::fields_only(request.args);
    let mut probe = Batch::new(&everything, PROBED_ROWS);
    chunk.parse(&mut probe).map_err(|problem| InputError::at(file, problem))?;
    if probe.lines.is_empty() {
        return Ok(None);
    }
    let mut lists: Vec<Numbers> =
        probe.columns.iter().filter_map(|cells| bson_vectors(cells).or_else(|| numbers(cells))).collect();
    // The lists of a sparse vector differ in length, and are one vector together.
    let is_sparse =
        |list: &Numbers| sparse_object(&probe, list.name).is_some_and(|object| has_member(&probe, object, "size"));
    lists.retain(|list| !is_sparse(list) || list.name.ends_with(".values"));
    // A GeoJSON point is a place.
    lists.retain(|list| {
        !list.name.strip_suffix(".coordinates").is_some_and(|object| has_member(&probe, object, "type"))
    });
    for list in lists.iter_mut().filter(|list| is_sparse(list)) {
        list.length = list.length.max(2);
        list.fractional = true;
    }
    let mut roles = Roles { with_fields: request.with_fields, ..everything.clone() };
    let named = request.args.vector.as_ref().or(request.args.earlier.vector_column.as_ref()).filter(|_| with_vectors);
    if let Some((name, dimensions)) = named.and_then(|name| Some((name, column_range(&probe, name)?))) {
        roles.vector = Some((name.clone(), request.metric));
        roles.dimensions = dimensions;
    } else if with_vectors {
        let name = vector_column(&probe, &lists, request).map_err(|problem| match probe.faults.first() {
            Some((row, fault)) => InputError::at(format!("{file}, {unit} {}", probe.lines[*row]), fault),
            None => InputError::at(file, problem),
        })?;
        roles.vector = Some((sparse_object(&probe, name).unwrap_or(name).to_owned(), request.metric));
    }
    for Numbers { name, length, fractional } in lists {
        let whole = sparse_object(&probe, name).unwrap_or(name);
        let chosen = roles.vector.as_ref().is_some_and(|(vector, _)| vector == whole);
        let embedding = fractional && length >= EMBEDDING_LENGTH;
        let is_held = |schema: &Schema| schema.find(name).is_some_and(|field| schema.field(field).present > 0);
        if embedding
            && !chosen
            && request.with_fields
            && !request.previous.is_some_and(is_held)
            && request.args.type_of(name).is_none()
        {
            let remark = format!("{} looks like another embedding and is left out", quoted(name));
            warn(file, format!("{remark}; --type {name}=real:list keeps it"));
            roles.left_out.push(name.to_owned());
        }
    }
    Ok(Some(roles))
}

/// The column that wraps MongoDB's vectors, if this one holds their subtypes.
fn bson_vectors(cells: &Cells) -> Option<Numbers<'_>> {
    let name = cells.name.strip_suffix(".$binary.subType")?;
    let is_vector = |tagged| u8::from_str_radix(Origin::untag(tagged).1, 16) == Ok(BSON_VECTOR);
    cells.tagged.iter().any(is_vector).then_some(Numbers { name, length: EMBEDDING_LENGTH, fractional: true })
}

fn has_member(probe: &Batch, object: &str, member: &str) -> bool {
    probe.columns.iter().any(|cells| member_name(object, &cells.name) == Some(member))
}

/// The object of which a column is the `indices` or the `values`, if it has both.
fn sparse_object<'a>(probe: &Batch, name: &'a str) -> Option<&'a str> {
    const PARTS: [&str; 2] = ["indices", "values"];
    let (object, member) = name.rsplit_once('.')?;
    let is_nested = probe.columns.iter().any(|cells| cells.name == object);
    (is_nested && PARTS.contains(&member) && PARTS.iter().all(|part| has_member(probe, object, part))).then_some(object)
}

/// The columns from FIRST to LAST, unless one column has that whole name. Numbered ones go by their numbers, since a
/// writer may sort `d10` before `d2`. Others go in the file's order.
fn column_range(probe: &Batch, range: &str) -> Option<Vec<String>> {
    let position = |name: &str| probe.columns.iter().position(|cells| cells.name == name);
    let (first, last) = range.split_once("..").filter(|_| position(range).is_none())?;
    let [start, end] = [position(first)?, position(last)?];
    let stem = first.trim_end_matches(|c: char| c.is_ascii_digit());
    let number = |name: &str| name.strip_prefix(stem)?.parse::<u16>().ok();
    let names: Vec<String> = match number(first).zip(number(last)) {
        Some((from, to)) => {
            (from..=to).map(|number| format!("{stem}{number:0width$}", width = first.len() - stem.len())).collect()
        }
        None => probe.columns.get(start..=end)?.iter().map(|cells| cells.name.clone()).collect(),
    };
    (!names.is_empty()).then_some(names)
}

/// How to read the longest run of columns that each hold one real, if there is such a run.
fn suggested_range(probe: &Batch) -> Option<String> {
    let is_coordinate = |cells: &Cells| {
        let texts = || cells.tagged.iter().map(|tagged| Origin::untag(tagged).1.replace(',', "."));
        !cells.list && texts().any(|text| text.contains('.')) && texts().all(|text| vector::coordinate(&text).is_some())
    };
    let [first, .., last] = probe.columns.split(|cells| !is_coordinate(cells)).max_by_key(|run| run.len())? else {
        return None;
    };
    Some(format!("If each column is a dimension, pass --vector {}..{}. ", first.name, last.name))
}

fn vector_column<'a>(probe: &'a Batch, lists: &[Numbers<'a>], request: &Request) -> Result<&'a str, String> {
    let names = || probe.columns.iter().filter(|cells| !cells.ignored).map(|cells| cells.name.as_str());
    if let Some(wanted) = &request.args.vector {
        return find(probe.columns.iter().map(|cells| cells.name.as_str()), wanted)
            .ok_or_else(|| format!("--vector names {}, but the columns are {}", quoted(wanted), listed(names())));
    }
    if let Some(earlier) = request.args.earlier.vector_column.as_ref().and_then(|earlier| find(names(), earlier)) {
        return Ok(earlier);
    }
    let usual = |name: &&str| request.vector_names.contains(&name.to_lowercase().as_str());
    let lists = || lists.iter().filter(|list| request.args.type_of(list.name).is_none());
    let by_evidence: [Vec<&str>; 4] = [
        lists().map(|list| list.name).filter(usual).collect(),
        lists().filter(|list| list.length > 1 && list.fractional).map(|list| list.name).collect(),
        names().filter(usual).collect(),
        lists().filter(|list| list.length > 1).map(|list| list.name).collect(),
    ];
    // A usual name over broken values is still the column that was meant, unless a real embedding stands beside it.
    let embedded = lists().any(|list| list.fractional && list.length >= EMBEDDING_LENGTH);
    let order = if embedded { [0, 1, 2, 3] } else { [0, 2, 1, 3] };
    match order.iter().map(|&rank| by_evidence[rank].as_slice()).find(|found| !found.is_empty()) {
        Some(&[only]) => Ok(only),
        Some(several) => {
            Err(format!("the vectors could be in any of {}; choose with --vector", listed(several.iter().copied())))
        }
        None => Err(format!(
            "no column holds vectors; the columns are {}. {}Name one with --vector, or give a file of vectors as the \
             input and this one as --metadata",
            listed(names()),
            suggested_range(probe).unwrap_or_default()
        )),
    }
}

/// The name that a flag means: the exact one, or the only one that differs in letter case alone.
pub(super) fn find<'a>(names: impl Iterator<Item = &'a str>, wanted: &str) -> Option<&'a str> {
    let alike: Vec<&str> = names.filter(|name| name.to_lowercase() == wanted.to_lowercase()).collect();
    alike.iter().copied().find(|&name| name == wanted || alike.len() == 1)
}

fn numbers(cells: &Cells) -> Option<Numbers<'_>> {
    let mut lengths = vec![0];
    let mut fractional = false;
    let mut misfits = 0;
    let mut parsed = Vec::new();
    for (at, (origin, text)) in cells.tagged.iter().map(Origin::untag).enumerate() {
        if at > 0 && cells.rows[at] != cells.rows[at - 1] {
            lengths.push(0);
        }
        parsed.clear();
        let length = match origin {
            Origin::Number | Origin::Integer | Origin::Real if cells.list => 1,
            Origin::Cell | Origin::Quoted | Origin::Text | Origin::Json if !cells.list => {
                let bracketed = text.ends_with([']', '}', ')']);
                match vector::parse(text, &mut parsed) {
                    Ok(()) if bracketed || parsed.len() > 2 => parsed.len(),
                    Err(_) if vector::is_abbreviated(text) => EMBEDDING_LENGTH,
                    _ => 0,
                }
            }
            _ => 0,
        };
        misfits += usize::from(length == 0);
        fractional |= origin == Origin::Real || text.contains('.');
        *lengths.last_mut()? += length;
    }
    lengths.sort_unstable();
    let median = lengths[lengths.len() / 2];
    let steady = 2 * lengths.iter().filter(|&&length| length == median).count() > lengths.len();
    let length = if steady { median } else { 0 };
    (2 * misfits < cells.rows.len()).then_some(Numbers { name: &cells.name, length, fractional })
}
