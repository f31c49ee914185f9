//! A ready graph: a NumPy matrix with a row of neighbours for each point.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use fiber_common::index::Lists;

use super::element::{Element, Kind};
use super::layout::{Layout, NPY, Order};
use crate::input::InputError;
use crate::input::source::Source;

const ADVICE: &str = "numpy.save a matrix of int32 with a row of neighbours for each point, padded with -1";
/// More than any header of a plain matrix.
const HEAD: u64 = 1 << 16;

/// The neighbours of each of `points` input rows, as rows.
pub fn read_graph(source: &Source, points: usize) -> Result<Lists, InputError> {
    let fault = |problem: String| InputError::at(source, problem);
    let unreadable = |error: io::Error| fault(format!("--graph cannot read it: {error}"));
    let mut file = BufReader::new(File::open(source.path()).map_err(unreadable)?);
    let mut head = Vec::new();
    file.by_ref().take(HEAD).read_to_end(&mut head).map_err(unreadable)?;
    if !head.starts_with(NPY) {
        return Err(fault(format!("it is no .npy file; {ADVICE}")));
    }
    let size = file.get_ref().metadata().map_err(unreadable)?.len();
    let Layout { rows, dimensions: width, element, order, start, .. } =
        Layout::npy(source, &head, size).map_err(|flaw| fault(format!("{}; {ADVICE}", flaw.problem)))?;
    if !matches!(element.kind, Kind::I8 | Kind::I16 | Kind::I32 | Kind::I64) {
        return Err(fault(format!("it holds no signed integers; {ADVICE}")));
    }
    if rows != points {
        return Err(fault(format!("it has {rows} rows and the input has {points} points; give one row for each")));
    }

    file.seek(SeekFrom::Start(start as u64)).map_err(unreadable)?;
    let mut bytes = Vec::with_capacity(size as usize);
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    let mut graph = Lists::default();
    for row in 0..rows {
        let entry = |column: usize| {
            let at = if order == Order::Columns { column * rows + row } else { row * width + column };
            bytes.get(at * element.size()..(at + 1) * element.size()).map_or(i64::MIN, |bytes| integer(element, bytes))
        };
        if let Some(column) = (0..width).find(|&column| !(-1..points as i64).contains(&entry(column))) {
            let value = entry(column);
            let last = points - 1;
            return Err(fault(format!(
                "entry [{row}, {column}] is {value}; give a row of the input from 0 to {last}, or -1 for none"
            )));
        }
        graph.push((0..width).filter_map(|column| u32::try_from(entry(column)).ok()));
    }
    Ok(graph)
}

fn integer(element: Element, bytes: &[u8]) -> i64 {
    let mut highest_first = [0; 8];
    highest_first[..bytes.len()].copy_from_slice(bytes);
    if !element.big_endian {
        highest_first[..bytes.len()].reverse();
    }
    i64::from_be_bytes(highest_first) >> (64 - 8 * bytes.len())
}
