//! An index as one file: a header, then the contents, the calibration and the schema as three rkyv archives.
//!
//! The calibration comes from searching the contents, so they are written first and searched in place. The contents
//! hold the schema too: the copy at the end lets a rebuild learn it without fetching them.

mod header;
mod label;

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use header::Header;
pub use label::{Label, Stamp};
use rkyv::rancor::BoxedError;
use rkyv::ser::writer::IoWriter;

use crate::index::{Calibration, Contents, Index, Memory, Validated};

/// The format version that this release writes.
pub const FORMAT: u32 = 1;

/// Why bytes are not an index that can be served. Each message follows the name of the file.
#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    /// The magic is missing.
    #[error("is not a Fiber index: make one with `fiber-indexer build`")]
    Foreign,
    /// Another release wrote it.
    #[error("has format version {0} and this program reads version {FORMAT}: use the release that built it, or later")]
    Format(u32),
    /// It is not as it was written.
    #[error("is damaged: {0}. Copy it again or rebuild it")]
    Damaged(String),
    /// It lies in the folder of another shard, or of an unsharded version.
    #[error("was built as {0}: move it to where it belongs, or rebuild it")]
    Misplaced(String),
    /// The system refused.
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
}

/// Copies an archive of `len` bytes into private memory and verifies it.
pub fn read(mut source: impl Read, len: u64) -> Result<Index, ArchiveError> {
    let mut start = Vec::new();
    source.by_ref().take(Header::LEN as u64).read_to_end(&mut start)?;
    Header::read(&start, len)?;
    open(Memory::copy(start.chain(source), usize::try_from(len).map_err(io::Error::other)?)?)
}

/// Reads and verifies only the header and the schema of an archive of `len` bytes.
pub fn read_label(mut source: impl Read + Seek, len: u64) -> Result<Label, ArchiveError> {
    let mut start = Vec::new();
    source.by_ref().take(Header::LEN as u64).read_to_end(&mut start)?;
    let header = Header::read(&start, len)?;
    source.seek(SeekFrom::Start(header.schema().start as u64))?;
    let schema = Memory::copy(source, header.schema().len())?;
    header.check_schema(schema.bytes())?;
    let schema = rkyv::from_bytes::<_, BoxedError>(schema.bytes()).map_err(malformed)?;
    Ok(Label { bytes: len, points: header.points, schema, stamp: header.stamp() })
}

/// Verifies an archive: its checksum, its structure, and that every number in it names something that exists.
fn open(memory: Memory) -> Result<Index, ArchiveError> {
    let header = Header::read(memory.bytes(), memory.bytes().len() as u64)?;
    header.check(memory.bytes())?;
    let calibration = rkyv::from_bytes::<_, BoxedError>(&memory.bytes()[header.calibration()]).map_err(malformed)?;
    let contents = Validated::new(memory, header.contents()).map_err(malformed)?;
    Index::new(contents, calibration).map_err(|part| ArchiveError::Damaged(format!("its {part} do not fit together")))
}

fn malformed(_: BoxedError) -> ArchiveError {
    ArchiveError::Damaged("its structure is malformed".into())
}

/// Writes an archive into an empty file that is open for reading too. `calibrate` is given the index as written,
/// without a calibration.
pub fn write(
    mut file: &File,
    contents: Contents,
    stamp: Option<Stamp>,
    calibrate: impl FnOnce(&Index) -> Calibration,
) -> io::Result<()> {
    let schema = rkyv::to_bytes::<BoxedError>(&contents.schema).map_err(io::Error::other)?;
    file.write_all(&[0; Header::LEN])?;
    let mut out = Summing { out: BufWriter::new(file), checksum: crc32fast::Hasher::new(), len: 0, failure: None };
    let written = rkyv::api::high::to_bytes_in::<_, BoxedError>(&contents, IoWriter::new(&mut out)).map(drop);
    written.map_err(|error| out.failure.take().unwrap_or_else(|| io::Error::other(error)))?;
    drop(contents);
    let contents_len = out.len;
    out.write_all(&[0; 64][..contents_len.next_multiple_of(64) - contents_len])?;
    out.flush()?;

    let (points, calibration) = std::thread::scope(|scope| {
        let flushing = scope.spawn(move || file.sync_data());
        let contents = Validated::new(Memory::map_own(file)?, Header::LEN..Header::LEN + contents_len);
        let index = Index::new(contents.map_err(io::Error::other)?, Calibration::default())
            .map_err(|part| io::Error::other(format!("the {part} that were built do not fit together")))?;
        let calibration = calibrate(&index);
        flushing
            .join()
            .map_err(|_| io::Error::other("the flush did not end"))?
            .map(|()| (index.points() as u32, calibration))
    })?;
    let calibration = rkyv::to_bytes::<BoxedError>(&calibration).map_err(io::Error::other)?;
    out.write_all(&calibration)?;
    out.write_all(&schema)?;
    out.flush()?;
    file.rewind()?;
    let header = Header::new(out.checksum.finalize(), contents_len, calibration.len(), &schema).sealed(points, stamp);
    file.write_all(bytemuck::bytes_of(&header))?;
    file.sync_all()
}

struct Summing<W> {
    out: W,
    checksum: crc32fast::Hasher,
    len: usize,
    /// The last error, whose kind rkyv would hide.
    failure: Option<io::Error>,
}

impl<W: Write> Write for Summing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // A piece that fits the cache is summed before it leaves it.
        let written = self.out.write(&bytes[..bytes.len().min(1 << 19)]);
        let written = written.map_err(|error| self.failure.insert(error).kind())?;
        self.checksum.update(&bytes[..written]);
        self.len += written;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
