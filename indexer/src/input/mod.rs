//! From users' files to a checked [`Dataset`].
//!
//! `formats` cuts a file into chunks. `rows` parses them on every core into one table of values as they were
//! spelled, and screens its rows. `fields` then gives each column a type, from all of its values.

mod args;
mod error;
mod fields;
mod formats;
mod limits;
mod paired;
mod remote;
mod rows;

use std::path::Path;

use fiber_common::archive::Stamp;
use fiber_common::index::{Lists, Precision};
use fiber_common::schema::{Metric, Schema};
use fiber_common::shard::Shard;

pub use args::{InputArgs, TypeOverride};
pub use error::InputError;
pub use rows::MemoryLimit;

use crate::dataset::Dataset;
use formats::Input;
use remote::Local;
use rows::{Forecast, Intake, Points, Request, Share, Unscreened};

/// What the points are read for.
#[derive(Clone, Copy, Debug)]
pub struct Purpose<'a> {
    /// What the vectors must suit.
    pub metric: Metric,
    /// How they will be stored.
    pub precision: Precision,
    /// The schema of the version that this build will replace: its fields keep their types.
    pub previous: Option<&'a Schema>,
    /// Whose points are wanted, if not all.
    pub shard: Option<Shard>,
    /// An input whose build would take more is refused early.
    pub memory: Option<MemoryLimit>,
}

/// Reads and checks the points that `args` names, on the current rayon pool. A shard also gets its stamp.
pub fn read(args: &InputArgs, purpose: Purpose) -> Result<(Dataset, Option<Stamp>), InputError> {
    let Purpose { metric, precision, previous, shard, memory } = purpose;
    let (input, metadata) = (Local::of(&args.input)?, args.metadata.as_deref().map(Local::of).transpose()?);
    let metadata_path = metadata.as_ref().map(|metadata| metadata.path.clone());
    let args = &InputArgs { input: input.path.clone(), metadata: metadata_path, ..args.clone() };
    let benchmark = formats::benchmark_files(&args.input);
    let (input, payloads) = match &benchmark {
        Some((vectors, payloads)) => (vectors.as_path(), payloads.as_deref()),
        None => (args.input.as_path(), None),
    };
    // A benchmark's answers name points by row, whatever its payloads hold.
    let ids_by_name = benchmark.is_none() || args.metadata.is_some();
    let vector_names = rows::VECTOR_NAMES;
    let request = Request { args, metric, precision, vector_names, with_fields: true, ids_by_name, shard, memory };
    let mut share = shard.map(|shard| Share::new(shard, request));
    let mut points = read_points(input, args.metadata.as_deref().or(payloads), &request, share.as_mut())?;
    let (numbers, stamp) = share.map(|share| share.finish(&points)).transpose()?.unzip();
    let ids = rows::take_ids(&mut points, args, ids_by_name)?.or(numbers.flatten());
    let Points { dimensions, vectors, ids, table } = points.screened(ids, args.skip_invalid)?;
    let mut dataset = Dataset { dimensions, vectors, ids, columns: fields::typed(table, args, previous)? };
    if let Some(shard) = shard {
        // The witnesses have had their say.
        dataset.retain(&dataset.ids.iter().map(|id| shard.holds(id)).collect::<Vec<_>>());
        if dataset.ids.is_empty() {
            let problem = format!("no point's id falls to shard {shard}, and a shard needs one; build fewer shards");
            return Err(InputError::at(args.input.display(), problem));
        }
    }
    Ok((dataset, stamp))
}

/// Reads query vectors, row after row, from any file that [`read`] takes or from a benchmark's `tests.jsonl`.
pub fn read_queries(path: &Path, dimensions: usize) -> Result<Vec<f32>, InputError> {
    let local = Local::of(path)?;
    let (path, args) = (local.path.as_path(), InputArgs::new(&local.path));
    let names = [&["query"], rows::VECTOR_NAMES].concat();
    let request = Request {
        args: &args,
        metric: Metric::Dot,
        precision: Precision::F32,
        vector_names: &names,
        with_fields: false,
        ids_by_name: false,
        shard: None,
        memory: None,
    };
    let queries = read_points(path, None, &request, None)?.screened(None, false)?;
    if queries.dimensions != dimensions {
        let problem = format!(
            "the queries have {} dimensions and the points have {dimensions}; embed both with the same model",
            queries.dimensions
        );
        return Err(InputError::at(path.display(), problem));
    }
    Ok(queries.vectors)
}

/// Reads a NumPy matrix that lists the neighbours of each of `points` input rows.
pub fn read_graph(path: &Path, points: usize) -> Result<Lists, InputError> {
    formats::read_graph(&Local::of(path)?.path, points)
}

fn read_points<'a>(
    input: &Path,
    metadata: Option<&Path>,
    request: &Request<'a>,
    share: Option<&mut Share<'a>>,
) -> Result<Unscreened, InputError> {
    match formats::open(input)? {
        Input::Tables(_) if metadata.is_some() => Err(InputError::at(
            input.display(),
            "this is a table, which holds its own metadata; --metadata goes with .npy, .fvecs, .bvecs, .fbin or .u8bin",
        )),
        Input::Tables(parts) => {
            let intake = Intake { forecast: Forecast::new(*request, None), share };
            Ok(Unscreened::from_table(input, rows::gather(parts, request, true, intake)?))
        }
        Input::Vectors(matrix) => {
            if let Some(name) = &request.args.vector {
                let problem = format!("this file holds vectors alone and has no column {name}; leave --vector out");
                return Err(InputError::at(input.display(), problem));
            }
            let (vectors, table) = match share {
                Some(share) => paired::read_share(&matrix, metadata, request, share)?,
                None => paired::read_all(&matrix, metadata, request)?,
            };
            Ok(Unscreened::from_matrix(input, vectors, table))
        }
    }
}
