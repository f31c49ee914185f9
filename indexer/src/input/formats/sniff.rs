//! Tells a file's format from its content.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::decode::{Bytes, marked_encoding};
use super::matrix::{Layout, NPY};
use crate::input::InputError;
use crate::input::source::Source;

const HEAD_BYTES: u64 = 16 << 10;
const IPC_FILE: &[u8] = b"ARROW1\0\0";
const IPC_STREAM: &[u8] = &[0xff; 4];
const PARQUET: &[u8] = b"PAR1";

/// An open file of a known kind.
pub enum Content {
    /// Rows with columns.
    Table(TableFile),
    /// Vectors alone.
    Vectors(Layout),
}

/// An open table.
pub enum TableFile {
    /// Read from its end, so it needs a real file.
    Parquet(File),
    /// Arrow's file format, which is read from its end too.
    IpcFile(File),
    /// Arrow's stream format.
    IpcStream(Bytes),
    /// JSON or delimited text, in any encoding.
    Text(Bytes),
}

/// A file that counts the bytes taken from it.
struct Counted(File, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(buffer)?;
        self.1.fetch_add(read as u64, Ordering::Relaxed);
        Ok(read)
    }
}

/// Opens a file or a pipe. If it is read from start to end, `bytes_read` follows that.
pub fn open(source: &Source, bytes_read: Arc<AtomicU64>) -> Result<Content, InputError> {
    let refuse = |problem: String| InputError::at(source, problem);
    let unreadable = |error: io::Error| refuse(format!("it cannot be read: {error}"));
    let mut file = File::open(source.path()).map_err(unreadable)?;
    let size = file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
    let mut head = head_of(&mut file).map_err(unreadable)?;

    if let Some(size) = size {
        if head.starts_with(NPY) {
            return Layout::npy(source, &head, size).map(Content::Vectors).map_err(|flaw| refuse(flaw.to_string()));
        }
        if is_parquet(&head) {
            return Ok(Content::Table(TableFile::Parquet(file)));
        }
        if head.starts_with(IPC_FILE) {
            return Ok(Content::Table(TableFile::IpcFile(file)));
        }
        // These have no magic number, and their first bytes may equal another format's.
        match Layout::bare(source, &head, size) {
            Some(Ok(layout)) => return Ok(Content::Vectors(layout)),
            Some(Err(flaw)) if !head.starts_with(IPC_STREAM) && !is_compressed(&head) && !is_text(&head) => {
                return Err(refuse(flaw.to_string()));
            }
            _ => {}
        }
    }

    bytes_read.store(head.len() as u64, Ordering::Relaxed);
    let mut rest: Bytes = Box::new(Counted(file, bytes_read));
    if is_compressed(&head) {
        let gzip = head[0] == 0x1f;
        let packed = Cursor::new(head).chain(rest);
        rest = match gzip {
            true => Box::new(flate2::read::MultiGzDecoder::new(packed)),
            false => Box::new(zstd::Decoder::new(packed).map_err(unreadable)?),
        };
        head =
            head_of(&mut rest).map_err(|error| refuse(format!("it cannot be decompressed: {error}; copy it again")))?;
    }
    if head.starts_with(IPC_STREAM) {
        return Ok(Content::Table(TableFile::IpcStream(Box::new(Cursor::new(head).chain(rest)))));
    }
    match foreign(&head) {
        Some(problem) => Err(refuse(problem.into())),
        None => Ok(Content::Table(TableFile::Text(Box::new(Cursor::new(head).chain(rest))))),
    }
}

fn head_of(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    source.take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(head)
}

fn is_parquet(head: &[u8]) -> bool {
    // A table's first column may be called PAR1.
    head.starts_with(PARQUET) && (head.len() <= 8 || !is_text(head))
}

fn is_compressed(head: &[u8]) -> bool {
    // Parallel zstd starts with a frame that readers skip.
    matches!(head, [0x1f, 0x8b, 8, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

fn is_text(head: &[u8]) -> bool {
    let start = &head[..head.len().min(16)];
    marked_encoding(head).is_some() || !start.iter().any(|b| matches!(b, 0..=8 | 0x0e..=0x19))
}

/// The refusal of a file that is none of ours.
fn foreign(head: &[u8]) -> Option<&'static str> {
    Some(match head {
        _ if head.starts_with(NPY) || head.starts_with(IPC_FILE) || is_parquet(head) => {
            "Parquet, Arrow and .npy are read from a plain file, not from a pipe or an archive; unpack it to a file first"
        }
        [0x80, 2..=5, ..] => {
            "this is a Python pickle, which is never loaded because it can run code; save a table with to_parquet, \
             or vectors with numpy.save"
        }
        [b'P', b'K', 3, 4, ..] => {
            "this is a zip archive, as .xlsx and .pt files are; unzip it, or save it as Parquet, CSV or .npy. An .npz is \
             read only if it is whole and given alone"
        }
        [_, _, _, 0, 0, 0, 0, 0, b'{', b'"', ..] => "a .safetensors file is read only if it is whole and given alone",
        [b'P', b'A', b'R', b'E', ..] if !is_text(head) => "this is encrypted Parquet; export it decrypted",
        [b'F', b'E', b'A', b'1', 0, ..] => {
            "this is Feather 1; convert it with pandas.read_feather(FILE).to_parquet('points.parquet')"
        }
        [b'O', b'R', b'C', ..] if !is_text(head) => {
            "this is ORC; convert it with pandas.read_orc(FILE).to_parquet('points.parquet')"
        }
        [b'O', b'b', b'j', 1, ..] => {
            "this is Avro; convert it with polars.read_avro(FILE).write_parquet('points.parquet')"
        }
        _ if head.starts_with(b"SQLite format 3\0") || head.get(8..12) == Some(b"DUCK") && !is_text(head) => {
            "this is a database; export its table, as in DuckDB: ATTACH 'FILE' AS db; COPY db.TABLE TO 'points.parquet'"
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "this is an Excel workbook; save its sheet as CSV",
        [0x89, b'H', b'D', b'F', ..] => {
            "this is an HDF5 file, which is not supported; convert it with numpy.save('vectors.npy', h5py.File(FILE)['train'][:])"
        }
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            "only gzip and zstd are decompressed; unpack it first"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "this is UTF-32 text; save it as UTF-8",
        _ if head.starts_with(b"version https://git-lfs") => {
            "this is a Git LFS pointer; run git lfs pull to get the file"
        }
        _ if !is_text(head) => {
            "its format is unknown. The formats are Parquet, Arrow, JSON Lines, JSON, CSV, TSV, and, uncompressed, \
             .npy, .npz, .safetensors, .fvecs, .bvecs, .fbin and .u8bin"
        }
        _ => return None,
    })
}
