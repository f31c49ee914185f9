//! From users' files to a checked [`Dataset`].
//!
//! `formats` cuts a file into chunks. `rows` parses them on every core into one table of values as they were
//! spelled, and screens its rows. `fields` then gives each column a type, from all of its values.

mod args;
mod error;
mod fields;
mod formats;
mod limits;
mod remote;
mod rows;

use std::path::Path;

use fiber_common::schema::{Metric, Schema};

pub use args::{InputArgs, TypeOverride};
pub use error::InputError;
pub(crate) use error::printable;

use crate::dataset::Dataset;
use formats::{Input, Matrix};
use remote::Local;
use rows::{Points, Request, Table};

/// Reads and checks the points that `args` names, on the current rayon pool.
///
/// `previous` is the schema of the version that this build will replace: its fields keep their types.
pub fn read(args: &InputArgs, metric: Metric, previous: Option<&Schema>) -> Result<Dataset, InputError> {
    let (input, metadata) = (Local::of(&args.input)?, args.metadata.as_deref().map(Local::of).transpose()?);
    let metadata_path = metadata.as_ref().map(|metadata| metadata.path.clone());
    let args = &InputArgs { input: input.path.clone(), metadata: metadata_path, ..args.clone() };
    let request = Request { args, metric, vector_names: rows::VECTOR_NAMES, with_fields: true };
    let benchmark = formats::benchmark_files(&args.input);
    let (input, payloads) = match &benchmark {
        Some((vectors, payloads)) => (vectors.as_path(), payloads.as_deref()),
        None => (args.input.as_path(), None),
    };
    let mut points = read_points(input, args.metadata.as_deref().or(payloads), &request)?;
    // A benchmark's answers name points by row, whatever its payloads hold.
    let by_name = benchmark.is_none() || args.metadata.is_some();
    let ids = rows::take_ids(&mut points, args, by_name)?;
    let Points { dimensions, vectors, ids, table } = points.screened(ids, args.skip_invalid)?;
    let columns = fields::typed(table, args, previous)?;
    Ok(Dataset { dimensions, vectors, ids, columns })
}

/// Reads query vectors, row after row, from any file that [`read`] takes or from a benchmark's `tests.jsonl`.
pub fn read_queries(path: &Path, dimensions: usize) -> Result<Vec<f32>, InputError> {
    let local = Local::of(path)?;
    let (path, args) = (local.path.as_path(), InputArgs::new(&local.path));
    let names = [&["query"], rows::VECTOR_NAMES].concat();
    let request = Request { args: &args, metric: Metric::Dot, vector_names: &names, with_fields: false };
    let queries = read_points(path, None, &request)?.screened(None, false)?;
    if queries.dimensions != dimensions {
        let problem = format!(
            "the queries have {} dimensions and the points have {dimensions}; embed both with the same model",
            queries.dimensions
        );
        return Err(InputError::at(path.display(), problem));
    }
    Ok(queries.vectors)
}

fn read_points(input: &Path, metadata: Option<&Path>, request: &Request) -> Result<rows::Unscreened, InputError> {
    match formats::open(input)? {
        Input::Tables(_) if metadata.is_some() => Err(InputError::at(
            input.display(),
            "this is a table, which holds its own metadata; --metadata goes with .npy, .fvecs, .bvecs, .fbin or .u8bin",
        )),
        Input::Tables(parts) => Ok(rows::Unscreened::from_table(input, rows::gather(parts, request, true)?)),
        Input::Vectors(matrix) => {
            if let Some(name) = &request.args.vector {
                let problem = format!("this file holds vectors alone and has no column {name}; leave --vector out");
                return Err(InputError::at(input.display(), problem));
            }
            let table = metadata.map(|path| read_metadata(path, &matrix, request)).transpose()?;
            rows::Unscreened::from_matrix(input, &matrix, table, request.metric)
        }
    }
}

fn read_metadata(path: &Path, matrix: &Matrix, request: &Request) -> Result<Table, InputError> {
    let Input::Tables(parts) = formats::open(path)? else {
        let problem = "this file holds vectors; --metadata takes Parquet, Arrow, JSON Lines, JSON, CSV or TSV";
        return Err(InputError::at(path.display(), problem));
    };
    let mut table = rows::gather(parts, request, false)?;
    if table.rows() == matrix.rows() {
        // The count shows that the empty rows are points with no metadata.
        table.blank.clear();
    }
    let rows = table.rows() - table.blank.len();
    if rows != matrix.rows() {
        let hint = if rows + 1 == matrix.rows() { " (a CSV's first row is its header)" } else { "" };
        let problem = format!(
            "it has {rows} rows{hint}, but {} has {} vectors. They are matched by position, so no row can be skipped \
             to mend this; export both again from the same table",
            request.args.input.display(),
            matrix.rows()
        );
        return Err(InputError::at(path.display(), problem));
    }
    Ok(table)
}
