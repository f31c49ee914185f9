//! Reads, parses and merges chunks side by side, a few at a time, so that a file's text is never held whole.

use fiber_common::index::Precision;
use fiber_common::schema::Metric;
use fiber_common::shard::Shard;
use rayon::prelude::*;

use super::batch::{Batch, Roles};
use super::forecast::{Forecast, MemoryLimit};
use super::roles;
use super::share::{Findings, Share};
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
    /// How they will be stored.
    pub precision: Precision,
    /// The names that mark a column of vectors, in lower case.
    pub vector_names: &'a [&'a str],
    /// False where only the vectors are wanted.
    pub with_fields: bool,
    /// False where no column holds the ids unless `--id` says so.
    pub ids_by_name: bool,
    /// Whose rows are wanted, if not all.
    pub shard: Option<Shard>,
    /// What the build may take, if that is known.
    pub memory: Option<MemoryLimit>,
}

/// What each batch passes on its way into the table.
pub struct Intake<'a, 's> {
    /// Stops an input that is too large.
    pub forecast: Forecast<'a>,
    /// Drops the rows of other shards.
    pub share: Option<&'s mut Share<'a>>,
}

type Wave<T> = Vec<Result<T, InputError>>;

/// Reads every part into one table, with a column of vectors if `with_vectors`.
pub fn gather(
    parts: Vec<Part>,
    request: &Request,
    with_vectors: bool,
    mut intake: Intake,
) -> Result<Table, InputError> {
    intake.forecast.survey(&parts);
    let mut table = Table::default();
    let mut chosen = None;
    for mut part in parts {
        let (unit, mut chunks) = part.open(request.args.encoding)?;
        table.places.start_file(&part.name, unit);
        intake.forecast.start_file();
        let Some(first) = chunks.next().transpose()? else { continue };
        if chosen.is_none() {
            chosen = roles::choose(first.as_ref(), &part.name, unit, request, with_vectors)?;
        }
        let undecided = Roles::fields_only(request.args);
        let chunks = Box::new(std::iter::once(Ok(first)).chain(chunks));
        read_part(&part, chunks, chosen.as_ref().unwrap_or(&undecided), &mut intake, &mut table)?;
    }
    intake.forecast.check_all()?;
    Ok(table)
}

/// While one wave of chunks is parsed, the next is read and the one before is merged. Errors travel in the waves,
/// so the earliest in the file is the one reported.
fn read_part(
    part: &Part,
    mut chunks: Chunks,
    roles: &Roles,
    intake: &mut Intake,
    table: &mut Table,
) -> Result<(), InputError> {
    let (width, is_shared) = (2 * rayon::current_num_threads(), intake.share.is_some());
    let (mut unparsed, mut parsed): (Wave<Unparsed>, Wave<Parsed>) = (Vec::new(), Vec::new());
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
        let parse = || unparsed.into_par_iter().map(|chunk| parse(part, &chunk?, roles, is_shared)).collect();
        let merge = || parsed.into_iter().try_for_each(|batch| merge(part, batch?, roles, intake, table));
        let (merged, waves) = rayon::join(merge, || rayon::join(read, parse));
        merged?;
        (unparsed, parsed) = waves;
    }
    Ok(())
}

struct Unparsed {
    chunk: Box<dyn Chunk>,
    /// Of its file, up to its end.
    bytes_read: u64,
}

struct Parsed<'a> {
    batch: Batch<'a>,
    bytes_read: u64,
    findings: Option<Findings>,
}

fn parse<'a>(part: &Part, unparsed: &Unparsed, roles: &'a Roles, is_shared: bool) -> Result<Parsed<'a>, InputError> {
    let mut batch = Batch::new(roles, usize::MAX);
    let refuse = |problem| InputError::at(&part.name, problem);
    unparsed.chunk.parse(&mut batch).map_err(refuse)?;
    for (name, value) in &part.partition {
        batch.fill(name, value.as_deref()).map_err(refuse)?;
    }
    let findings = is_shared.then(|| Findings::of(&batch, roles.args));
    Ok(Parsed { batch, bytes_read: unparsed.bytes_read, findings })
}

fn merge(part: &Part, parsed: Parsed, roles: &Roles, intake: &mut Intake, table: &mut Table) -> Result<(), InputError> {
    let Parsed { mut batch, bytes_read, findings } = parsed;
    let refuse = |problem| InputError::at(&part.name, problem);
    table.settle_dimensions(&batch);
    intake.forecast.add(&batch, table.dimensions, bytes_read)?;
    if let Some((share, findings)) = intake.share.as_mut().zip(findings) {
        share.sift(&mut batch, &findings, table.dimensions).map_err(refuse)?;
    }
    table.append(batch).map_err(refuse)?;
    if roles.args.skip_invalid { Ok(()) } else { table.first_fault().map_or(Ok(()), Err) }
}
