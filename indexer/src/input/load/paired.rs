//! A file of vectors, and the table that has a row for each of them.

use super::forecast::Forecast;
use super::gather::{BatchChecks, gather};
use super::{Request, ShardRows};
use crate::input::InputError;
use crate::input::formats::{self, Input, Matrix, Vectors};
use crate::input::rows::Table;
use crate::input::source::Source;

/// Reads every vector and every row.
pub fn read_all(
    matrix: &Matrix,
    metadata: Option<&Source>,
    request: &Request,
) -> Result<(Vectors, Option<Table>), InputError> {
    let Some(source) = metadata else {
        Forecast::new(*request, Some(matrix)).check_all()?;
        return Ok((matrix.read(request.metric, None)?, None));
    };
    let mut table = read_metadata(source, matrix, request, None)?;
    if table.rows() == matrix.rows() {
        // The count shows that the empty rows are points with no metadata.
        table.blank.clear();
    }
    check_count(source, table.rows() - table.blank.len(), matrix, request)?;
    Ok((matrix.read(request.metric, None)?, Some(table)))
}

/// Reads the vectors and the rows that a shard keeps.
pub fn read_shard<'a>(
    matrix: &Matrix,
    metadata: Option<&Source>,
    request: &Request<'a>,
    shard_rows: &mut ShardRows<'a>,
) -> Result<(Vectors, Option<Table>), InputError> {
    // Summarizing reads every vector, so the check of memory, which needs only the header, comes first.
    Forecast::new(*request, Some(matrix)).check_vectors()?;
    shard_rows.pair_with(matrix.summarize(request.metric)?);
    let Some(source) = metadata else {
        shard_rows.select_without_table(matrix.rows());
        return Ok((matrix.read(request.metric, Some(shard_rows.kept()))?, None));
    };
    let mut table = read_metadata(source, matrix, request, Some(shard_rows))?;
    // Only the count shows that empty rows are points, and then every row after the first of them has another number.
    if shard_rows.blank_rows() > 0 && shard_rows.rows() + shard_rows.blank_rows() == matrix.rows() {
        if !source.path().is_file() && !source.path().is_dir() {
            let problem = "its empty rows are points, so a shard must read it twice; give it as a file, not as a pipe";
            return Err(InputError::at(source, problem));
        }
        drop(table);
        shard_rows.start_again_with_blank_rows();
        table = read_metadata(source, matrix, request, Some(shard_rows))?;
    }
    check_count(source, shard_rows.rows(), matrix, request)?;
    Ok((matrix.read(request.metric, Some(shard_rows.kept()))?, Some(table)))
}

fn read_metadata<'a>(
    source: &Source,
    matrix: &Matrix,
    request: &Request<'a>,
    shard_rows: Option<&mut ShardRows<'a>>,
) -> Result<Table, InputError> {
    let Input::Tables(parts) = formats::open(source)? else {
        let problem = "this file holds vectors; --metadata takes Parquet, Arrow, JSON Lines, JSON, CSV or TSV";
        return Err(InputError::at(source, problem));
    };
    gather(parts, request, false, BatchChecks { forecast: Forecast::new(*request, Some(matrix)), shard_rows })
}

fn check_count(source: &Source, rows: usize, matrix: &Matrix, request: &Request) -> Result<(), InputError> {
    if rows == matrix.rows() {
        return Ok(());
    }
    let hint = if rows + 1 == matrix.rows() { " (a CSV's first row is its header)" } else { "" };
    let problem = format!(
        "it has {rows} rows{hint}, but {} has {} vectors. They are matched by position, so no row can be skipped to \
         mend this; export both again from the same table",
        request.args.input.display(),
        matrix.rows()
    );
    Err(InputError::at(source, problem))
}
