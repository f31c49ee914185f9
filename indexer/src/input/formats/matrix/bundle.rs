//! Files of several named arrays: NumPy's `.npz` and `.safetensors`.
//!
//! Their matrix is copied to a temporary `.npy` and their other arrays to a table beside it, which the usual readers take.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};

use fiber_common::quoted::quoted;
use fiber_common::store::unfinished::Unfinished;
use jiter::JsonValue;
use tempfile::TempDir;
use zip::ZipArchive;

use super::array::{Array, NPY_HEADER_BYTES, Place};
use super::layout::{NPY, npy_header};
use super::side_arrays;
use crate::input::error::{listed, warn};
use crate::input::formats::json::member;
use crate::input::rows::VECTOR_NAMES;
use crate::input::source::Source;
use crate::input::temporary::{temporary_folder, unwritable};
use crate::input::{InputArgs, InputError};

/// The most bytes that describe all arrays of a `.safetensors`.
const TENSORS_HEADER_BYTES: u64 = 16 << 20;

enum Bundle {
    Zip(ZipArchive<File>),
    Tensors(File),
}

impl Bundle {
    /// Absent if the file is of another kind.
    fn open(mut file: File) -> io::Result<Option<(Self, Vec<Array>)>> {
        let mut head = [0; 10];
        if !file.metadata()?.is_file() || file.read_exact(&mut head).is_err() {
            return Ok(None);
        }
        match head {
            [b'P', b'K', 3, 4, ..] => Self::open_zip(file),
            [a, b, c, 0, 0, 0, 0, 0, b'{', b'"' | b'}'] => {
                Self::open_tensors(file, u32::from_le_bytes([a, b, c, 0]).into())
            }
            _ => Ok(None),
        }
    }

    fn open_zip(file: File) -> io::Result<Option<(Self, Vec<Array>)>> {
        let Ok(mut archive) = ZipArchive::new(file) else { return Ok(None) };
        let mut arrays = Vec::new();
        for at in 0..archive.len() {
            let entry = archive.by_index(at)?;
            let Some(name) = String::from_utf8_lossy(entry.name_raw()).strip_suffix(".npy").map(str::to_owned) else {
                return Ok(None);
            };
            let mut head = Vec::new();
            entry.take(NPY_HEADER_BYTES).read_to_end(&mut head)?;
            let (shape, dtype, header) = match npy_header(&head) {
                Ok((header, len)) => (header.shape().to_vec(), header.dtype().descr().replace('\'', ""), len as u64),
                Err(_) => Default::default(),
            };
            arrays.push(Array { name, shape, dtype, place: Place::Entry { at, header } });
        }
        Ok(Some((Self::Zip(archive), arrays)))
    }

    fn open_tensors(mut file: File, len: u64) -> io::Result<Option<(Self, Vec<Array>)>> {
        let mut header = Vec::new();
        file.seek(SeekFrom::Start(8))?;
        (&file).take(len.min(TENSORS_HEADER_BYTES)).read_to_end(&mut header)?;
        let Ok(JsonValue::Object(tensors)) = JsonValue::parse(&header, false) else { return Ok(None) };
        let described = tensors.iter().filter(|(name, _)| name != "__metadata__");
        let arrays = described.map(|(name, about)| tensor(name, about, 8 + len)).collect::<Option<_>>();
        Ok(Some((Self::Tensors(file), arrays.ok_or_else(|| io::Error::other("its header is garbled"))?)))
    }

    /// An array's bytes, after the header of an entry only if that is wanted.
    fn read(&mut self, array: &Array, with_header: bool) -> io::Result<Box<dyn Read + '_>> {
        Ok(match (self, &array.place) {
            (Self::Zip(archive), &Place::Entry { at, header }) => {
                let mut entry = archive.by_index(at)?;
                io::copy(&mut (&mut entry).take(if with_header { 0 } else { header }), &mut io::sink())?;
                Box::new(entry)
            }
            (Self::Tensors(file), Place::Bytes { range, is_bf16 }) => {
                file.seek(SeekFrom::Start(range.start))?;
                let bytes = BufReader::new(file.take(range.end.saturating_sub(range.start)));
                let header = io::Cursor::new(if with_header { header_of(array) } else { Vec::new() });
                if *is_bf16 { Box::new(header.chain(Widened(bytes))) } else { Box::new(header.chain(bytes)) }
            }
            _ => unreachable!("an array lies in the bundle that listed it"),
        })
    }
}

/// Reads `bf16` as the `f32` of which it is the upper half. It needs room for a whole number at a time.
struct Widened<R>(R);

impl<R: Read> Read for Widened<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let mut halves = Vec::new();
        (&mut self.0).take(into.len() as u64 / 4 * 2).read_to_end(&mut halves)?;
        let pairs = into.as_chunks_mut().0.iter_mut().zip(halves.as_chunks().0);
        Ok(4 * pairs.map(|(number, &[low, high])| *number = [0, 0, low, high]).count())
    }
}

fn tensor(name: &str, about: &JsonValue, start: u64) -> Option<Array> {
    let numbers = |key| -> Option<Vec<u64>> {
        let JsonValue::Array(numbers) = member(about, key)? else { return None };
        numbers
            .iter()
            .map(|number| if let &JsonValue::Int(number) = number { number.try_into().ok() } else { None })
            .collect()
    };
    let JsonValue::Str(kind) = member(about, "dtype")? else { return None };
    let dtype = match &**kind {
        "BF16" => "<f4".into(),
        "BOOL" => "|b1".into(),
        _ => match (kind.get(..1)?, kind.get(1..)?.parse::<u8>()) {
            (letter @ ("F" | "I" | "U"), Ok(bits)) => format!("<{}{}", letter.to_lowercase(), bits / 8),
            // The other floats of eight bits or fewer. To NumPy they are no numbers.
            _ => "|V1".into(),
        },
    };
    let [from, to] = numbers("data_offsets")?.try_into().ok()?;
    let place = Place::Bytes { range: start + from..start + to, is_bf16: kind == "BF16" };
    Some(Array { name: name.to_owned(), shape: numbers("shape")?, dtype, place })
}

fn header_of(array: &Array) -> Vec<u8> {
    let shape: String = array.shape.iter().map(|len| format!("{len},")).collect();
    let text = format!("{{'descr': '{}', 'fortran_order': False, 'shape': ({shape})}}\n", array.dtype);
    [NPY, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}

/// The array that holds the vectors.
fn matrix<'a>(arrays: &'a [Array], args: &InputArgs) -> Result<&'a Array, String> {
    let all = || listed(arrays.iter().map(|array| array.name.as_str()));
    let named = |wanted: &String| arrays.iter().find(|array| array.name == *wanted);
    if let Some(wanted) = &args.vector {
        return named(wanted).ok_or_else(|| format!("--vector names {}, but the arrays are {}", quoted(wanted), all()));
    }
    let matrices = Vec::from_iter(arrays.iter().filter(|array| array.shape.len() > 1));
    let is_usual = |array: &&Array| VECTOR_NAMES.contains(&array.name.to_lowercase().as_str());
    let usual = Vec::from_iter(matrices.iter().copied().filter(is_usual));
    match (args.earlier.vector_column.as_ref().and_then(named), &usual[..], &matrices[..]) {
        (Some(only), ..) | (_, &[only], _) | (_, _, &[only]) => Ok(only),
        (.., []) => Err(format!("none of the arrays {} is a matrix; save the vectors as points by dimensions", all())),
        _ => Err(format!("the vectors could be in several of {}; choose with --vector", all())),
    }
}

/// A bundle's arrays as files, which last as long as this does.
pub struct Unpacked {
    /// The matrix.
    pub vectors: Source,
    /// Its name in the bundle.
    pub name: String,
    /// The arrays that have a value for each vector, if there are any and `--metadata` names no table.
    pub columns: Option<Source>,
    _folder: (TempDir, Unfinished),
}

impl Unpacked {
    /// Absent unless the source is such a file.
    pub fn of(source: &Source, args: &InputArgs) -> Result<Option<Self>, InputError> {
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => unwritable(&source.to_string(), &error),
            _ => InputError::at(source, format!("it cannot be unpacked ({error}); copy or save it again")),
        };
        // A pipe can be opened only once.
        let Some(file) = source.path().is_file().then(|| File::open(source.path()).ok()).flatten() else {
            return Ok(None);
        };
        let Some((mut bundle, arrays)) = Bundle::open(file).map_err(failed)? else { return Ok(None) };
        let matrix = matrix(&arrays, args).map_err(|problem| InputError::at(source, problem))?;
        let folder = temporary_folder(&source.to_string())?;
        let vectors = Source::new(folder.0.path().join("vectors.npy"), source.name());
        let mut copy =
            || io::copy(&mut bundle.read(matrix, true)?.take(matrix.most_bytes(8)), &mut File::create(vectors.path())?);
        copy().map_err(failed)?;

        let mut columns = Vec::new();
        let mut unread = Vec::new();
        for array in arrays.iter().filter(|&array| !std::ptr::eq(array, matrix)) {
            let is_column =
                args.metadata.is_none() && array.shape.len() == 1 && array.shape.first() == matrix.shape.first();
            let values = is_column.then(|| side_arrays::as_json(array, bundle.read(array, false)?)).transpose();
            match values.map_err(failed)?.flatten() {
                Some(values) => columns.push((array.name.as_str(), values)),
                None => unread.push(array.name.as_str()),
            }
        }
        if !unread.is_empty() {
            warn(source, format!("not read: {}. A table given as --metadata can hold ids and fields", listed(unread)));
        }
        let table = Source::new(folder.0.path().join("columns.jsonl"), source.name());
        let write = || {
            let mut out = BufWriter::new(File::create(table.path())?);
            side_arrays::write_rows(&columns, &mut out).and_then(|()| out.flush())
        };
        write().map_err(failed)?;
        Ok(Some(Self {
            vectors,
            name: matrix.name.clone(),
            columns: (!columns.is_empty()).then_some(table),
            _folder: folder,
        }))
    }
}
