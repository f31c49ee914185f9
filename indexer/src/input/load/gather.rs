//! Reads, parses and merges chunks side by side, a few at a time, so that a file's text is never held whole.

use rayon::prelude::*;

use super::forecast::Forecast;
use super::shard_rows::{BatchSummary, ShardRows};
use super::{Request, roles};
use crate::input::InputError;
use crate::input::formats::{Chunk, Chunks, Part};
use crate::input::rows::{Batch, Roles, Table};

/// The checks that each batch passes before it is added to the table.
pub struct BatchChecks<'a, 's> {
    /// Stops an input that is too large.
    pub forecast: Forecast<'a>,
    /// Drops the rows of other shards.
    pub shard_rows: Option<&'s mut ShardRows<'a>>,
}

/// The chunks that are parsed at the same time, two for each thread.
type Wave<T> = Vec<Result<T, InputError>>;

/// Reads every part into one table, with a column of vectors if `with_vectors`.
pub fn gather(
    parts: Vec<Part>,
    request: &Request,
    with_vectors: bool,
    mut checks: BatchChecks,
) -> Result<Table, InputError> {
    checks.forecast.measure_files(&parts);
    let mut table = Table::default();
    let mut chosen = None;
    for mut part in parts {
        let (unit, mut chunks) = part.open(request.args)?;
        let name = part.source.to_string();
        table.places.start_file(&name, unit);
        checks.forecast.start_file();
        let Some(first) = chunks.next().transpose()? else { continue };
        if chosen.is_none() {
            chosen = roles::choose(first.as_ref(), &name, unit, request, with_vectors)?;
        }
        let undecided = Roles::fields_only(request.args);
        let chunks = Box::new(std::iter::once(Ok(first)).chain(chunks));
        read_part(&part, chunks, chosen.as_ref().unwrap_or(&undecided), &mut checks, &mut table)?;
        let (form, shown) = (&mut table.form, part.form());
        form.encoding = form.encoding.take().or(shown.encoding);
        form.delimiter = form.delimiter.or(shown.delimiter);
        form.has_escapes = form.has_escapes.or(shown.has_escapes);
        form.has_quoting = form.has_quoting.or(shown.has_quoting);
    }
    if let Some(roles) = chosen {
        table.vector_column = roles.vector.map(|(name, _)| name);
        table.left_out = roles.left_out;
    }
    checks.forecast.check_all()?;
    Ok(table)
}

/// While one wave of chunks is parsed, the next is read and the one before is merged. Errors travel in the waves,
/// so the earliest in the file is the one reported.
fn read_part(
    part: &Part,
    mut chunks: Chunks,
    roles: &Roles,
    checks: &mut BatchChecks,
    table: &mut Table,
) -> Result<(), InputError> {
    let width = 2 * rayon::current_num_threads();
    let is_sharded = checks.shard_rows.is_some();
    let mut unparsed: Wave<Unparsed> = Vec::new();
    let mut parsed: Wave<Parsed> = Vec::new();
    let mut ended = false;
    while !(ended && unparsed.is_empty() && parsed.is_empty()) {
        let read = || {
            let mut wave = Vec::new();
            while !ended && wave.len() < width {
                let chunk = chunks.next();
                ended = !matches!(chunk, Some(Ok(_)));
                wave.extend(chunk.map(|chunk| Ok(Unparsed { chunk: chunk?, bytes_read: part.bytes_read() })));
            }
            wave
        };
        let parse = || unparsed.into_par_iter().map(|chunk| parse(part, &chunk?, roles, is_sharded)).collect();
        let merge = || parsed.into_iter().try_for_each(|batch| merge(part, batch?, roles, checks, table));
        let (merged, waves) = rayon::join(merge, || rayon::join(read, parse));
        merged?;
        (unparsed, parsed) = waves;
    }
    Ok(())
}

struct Unparsed {
    chunk: Box<dyn Chunk>,
    /// The offset in the file at which the chunk ends.
    bytes_read: u64,
}

struct Parsed<'a> {
    batch: Batch<'a>,
    bytes_read: u64,
    summary: Option<BatchSummary>,
}

fn parse<'a>(part: &Part, unparsed: &Unparsed, roles: &'a Roles, is_sharded: bool) -> Result<Parsed<'a>, InputError> {
    let mut batch = Batch::new(roles, usize::MAX);
    let refuse = |problem| InputError::at(&part.source, problem);
    unparsed.chunk.parse(&mut batch).map_err(refuse)?;
    for (name, value) in &part.partition {
        batch.fill(name, value.as_deref()).map_err(refuse)?;
    }
    let summary = is_sharded.then(|| BatchSummary::of(&batch, roles.args));
    Ok(Parsed { batch, bytes_read: unparsed.bytes_read, summary })
}

fn merge(
    part: &Part,
    parsed: Parsed,
    roles: &Roles,
    checks: &mut BatchChecks,
    table: &mut Table,
) -> Result<(), InputError> {
    let Parsed { mut batch, bytes_read, summary } = parsed;
    let refuse = |problem| InputError::at(&part.source, problem);
    table.settle_dimensions(&batch);
    checks.forecast.add(&batch, table.dimensions, bytes_read)?;
    if let Some((shard_rows, summary)) = checks.shard_rows.as_mut().zip(summary) {
        shard_rows.select(&mut batch, &summary, table.dimensions).map_err(refuse)?;
    }
    table.append(batch).map_err(refuse)?;
    if roles.args.skip_invalid { Ok(()) } else { table.first_fault().map_or(Ok(()), Err) }
}
