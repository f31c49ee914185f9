//! A file of vectors, and the table that has a row for each of them.

use std::path::Path;

use super::InputError;
use super::formats::{self, Input, Matrix, Vectors};
use super::rows::{self, Forecast, Intake, Request, Share, Table};

/// Every vector and every row.
pub fn read_all(
    matrix: &Matrix,
    metadata: Option<&Path>,
    request: &Request,
) -> Result<(Vectors, Option<Table>), InputError> {
    let Some(path) = metadata else {
        Forecast::new(*request, Some(matrix)).check_all()?;
        return Ok((matrix.read(request.metric, None)?, None));
    };
    let mut table = gather(path, matrix, request, None)?;
    if table.rows() == matrix.rows() {
        // The count shows that the empty rows are points with no metadata.
        table.blank.clear();
    }
    check_count(path, table.rows() - table.blank.len(), matrix, request)?;
    Ok((matrix.read(request.metric, None)?, Some(table)))
}

/// The vectors and the rows that a shard keeps.
pub fn read_share<'a>(
    matrix: &Matrix,
    metadata: Option<&Path>,
    request: &Request<'a>,
    share: &mut Share<'a>,
) -> Result<(Vectors, Option<Table>), InputError> {
    // The survey reads every vector, so it waits for what can be said without it.
    Forecast::new(*request, Some(matrix)).check_vectors()?;
    share.pair_with(matrix.survey(request.metric)?);
    let Some(path) = metadata else {
        share.sift_bare(matrix.rows());
        return Ok((matrix.read(request.metric, Some(share.kept()))?, None));
    };
    let mut table = gather(path, matrix, request, Some(share))?;
    // Only the count shows that empty rows are points, and then every row after the first of them has another number.
    if share.blank_rows() > 0 && share.rows() + share.blank_rows() == matrix.rows() {
        if !path.is_file() && !path.is_dir() {
            let problem = "its empty rows are points, so a shard must read it twice; give it as a file, not as a pipe";
            return Err(InputError::at(path.display(), problem));
        }
        drop(table);
        share.start_again_with_blank_rows();
        table = gather(path, matrix, request, Some(share))?;
    }
    check_count(path, share.rows(), matrix, request)?;
    Ok((matrix.read(request.metric, Some(share.kept()))?, Some(table)))
}

fn gather<'a>(
    path: &Path,
    matrix: &Matrix,
    request: &Request<'a>,
    share: Option<&mut Share<'a>>,
) -> Result<Table, InputError> {
    let Input::Tables(parts) = formats::open(path)? else {
        let problem = "this file holds vectors; --metadata takes Parquet, Arrow, JSON Lines, JSON, CSV or TSV";
        return Err(InputError::at(path.display(), problem));
    };
    rows::gather(parts, request, false, Intake { forecast: Forecast::new(*request, Some(matrix)), share })
}

fn check_count(path: &Path, rows: usize, matrix: &Matrix, request: &Request) -> Result<(), InputError> {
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
    Err(InputError::at(path.display(), problem))
}
