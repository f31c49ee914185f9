//! Finds the column of vectors, from a table's first rows.

use fiber_common::quoted::quoted;

use super::Request;
use crate::input::InputError;
use crate::input::error::{listed, warn};
use crate::input::formats::Chunk;
use crate::input::rows::{Batch, Cells, Origin, Roles, vector};

/// The usual names of a column of vectors.
pub const VECTOR_NAMES: &[&str] =
    &["vector", "vectors", "embedding", "embeddings", "emb", "vec", "values", "dense_vector", "$vector"];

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
    let lists: Vec<Numbers> = probe.columns.iter().filter_map(numbers).collect();
    let mut roles = Roles { with_fields: request.with_fields, ..everything.clone() };
    if with_vectors {
        let name = vector_column(&probe, &lists, request).map_err(|problem| match probe.faults.first() {
            Some((row, fault)) => InputError::at(format!("{file}, {unit} {}", probe.lines[*row]), fault),
            None => InputError::at(file, problem),
        })?;
        roles.vector = Some((name.to_owned(), request.metric));
    }
    for Numbers { name, length, fractional } in lists {
        let chosen = roles.vector.as_ref().is_some_and(|(vector, _)| vector == name);
        let embedding = fractional && length >= EMBEDDING_LENGTH;
        if embedding && !chosen && request.with_fields && request.args.type_of(name).is_none() {
            let remark = format!("{} looks like another embedding and is left out", quoted(name));
            warn(file, format!("{remark}; --type {name}=real:list keeps it"));
            roles.left_out.push(name.to_owned());
        }
    }
    Ok(Some(roles))
}

fn vector_column<'a>(probe: &'a Batch, lists: &[Numbers<'a>], request: &Request) -> Result<&'a str, String> {
    let names = || probe.columns.iter().filter(|cells| !cells.ignored).map(|cells| cells.name.as_str());
    if let Some(wanted) = &request.args.vector {
        return find(probe.columns.iter().map(|cells| cells.name.as_str()), wanted)
            .ok_or_else(|| format!("--vector names {}, but the columns are {}", quoted(wanted), listed(names())));
    }
    if let Some(earlier) = request.args.earlier_vector.as_ref().and_then(|earlier| find(names(), earlier)) {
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
            "no column holds vectors; the columns are {}. Name one with --vector, or give a file of vectors as the \
             input and this one as --metadata",
            listed(names())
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
            Origin::Cell | Origin::Quoted | Origin::Text if !cells.list => {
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
