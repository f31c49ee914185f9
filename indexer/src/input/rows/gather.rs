//! Reads, parses and merges chunks side by side, a few at a time, so that a file's text is never held whole.

use fiber_common::schema::Metric;
use rayon::prelude::*;

use super::batch::{Batch, Roles};
use super::roles;
use super::table::Table;
use crate::input::formats::{Chunk, Chunks, Part};
use crate::input::{InputArgs, InputError};

/// What the caller wants of an input.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The user's flags.
    pub args: &'a InputArgs,
    /// What the vectors must suit.
    pub metric: Metric,
    /// The names that mark a column of vectors, in lower case.
    pub vector_names: &'a [&'a str],
    /// False where only the vectors are wanted.
    pub with_fields: bool,
}

type Wave<T> = Vec<Result<T, InputError>>;

/// Reads every part into one table, with a column of vectors if `with_vectors`.
pub fn gather(parts: Vec<Part>, request: &Request, with_vectors: bool) -> Result<Table, InputError> {
    let mut table = Table::default();
    let mut chosen = None;
    for mut part in parts {
        let (unit, mut chunks) = part.open(request.args.encoding)?;
        table.places.start_file(&part.name, unit);
        let Some(first) = chunks.next().transpose()? else { continue };
        if chosen.is_none() {
            chosen = roles::choose(first.as_ref(), &part.name, unit, request, with_vectors)?;
        }
        let undecided = Roles::fields_only(request.args);
        let chunks = Box::new(std::iter::once(Ok(first)).chain(chunks));
        read_part(&part, chunks, chosen.as_ref().unwrap_or(&undecided), &mut table)?;
    }
    Ok(table)
}

/// While one wave of chunks is parsed, the next is read and the one before is merged. Errors travel in the waves,
/// so the earliest in the file is the one reported.
fn read_part(part: &Part, mut chunks: Chunks, roles: &Roles, table: &mut Table) -> Result<(), InputError> {
    let width = 2 * rayon::current_num_threads();
    let (mut unparsed, mut parsed): (Wave<Box<dyn Chunk>>, Wave<Batch>) = (Vec::new(), Vec::new());
    let mut ended = false;
    while !(ended && unparsed.is_empty() && parsed.is_empty()) {
        let read = || {
            let mut wave = Vec::new();
            while !ended && wave.len() < width {
                let chunk = chunks.next();
                ended = !matches!(chunk, Some(Ok(_)));
                wave.extend(chunk);
            }
            wave
        };
        let parse = || unparsed.into_par_iter().map(|chunk| parse(part, chunk?.as_ref(), roles)).collect();
        let merge = || parsed.into_iter().try_for_each(|batch| merge(part, batch?, roles, table));
        let (merged, waves) = rayon::join(merge, || rayon::join(read, parse));
        merged?;
        (unparsed, parsed) = waves;
    }
    Ok(())
}

fn parse<'a>(part: &Part, chunk: &dyn Chunk, roles: &'a Roles) -> Result<Batch<'a>, InputError> {
    let mut batch = Batch::new(roles, usize::MAX);
    let refuse = |problem| InputError::at(&part.name, problem);
    chunk.parse(&mut batch).map_err(refuse)?;
    for (name, value) in &part.partition {
        batch.fill(name, value.as_deref()).map_err(refuse)?;
    }
    Ok(batch)
}

fn merge(part: &Part, batch: Batch, roles: &Roles, table: &mut Table) -> Result<(), InputError> {
    table.append(batch).map_err(|problem| InputError::at(&part.name, problem))?;
    if roles.args.skip_invalid { Ok(()) } else { table.first_fault().map_or(Ok(()), Err) }
}
