//! Writes an archive.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

use rkyv::rancor::BoxedError;
use rkyv::ser::writer::IoWriter;

use super::appendix::{Appendix, BLOCK};
use super::header::Header;
use super::label::StoredLabel;
use super::{Label, Recipe, Stamp};
use crate::index::{Calibration, Contents, Index, Memory, Temperature, Validated};

/// Writes an archive into an empty file that is open for reading too. `calibrate` is given the index as written,
/// without a calibration.
pub fn write(
    mut file: &File,
    mut contents: Contents,
    recipe: Recipe,
    stamp: Option<Stamp>,
    calibrate: impl FnOnce(&Index) -> Calibration,
) -> io::Result<Label> {
    let schema = contents.schema.clone();
    let dictionaries = contents.columns.iter_mut().map(|column| column.texts.compress_if_long());
    let dictionaries: Vec<_> = dictionaries.collect::<io::Result<_>>()?;
    file.write_all(&[0; Header::LEN])?;
    let mut out = Summing { out: BufWriter::new(file), checksum: crc32fast::Hasher::new(), len: 0, failure: None };
    let written = rkyv::api::high::to_bytes_in::<_, BoxedError>(&contents, IoWriter::new(&mut out)).map(drop);
    written.map_err(|error| out.failure.take().unwrap_or_else(|| io::Error::other(error)))?;
    drop(contents);
    let contents_len = out.len;
    out.write_all(&[0; 64][..contents_len.next_multiple_of(64) - contents_len])?;
    out.flush()?;

    let (points, appendix) = std::thread::scope(|scope| {
        let flushing = scope.spawn(move || file.sync_data());
        let section = Header::LEN..Header::LEN + contents_len;
        let memory = Memory::map_own(file)?;
        let block_checksums = memory.bytes()[section.clone()].chunks(BLOCK).map(crc32fast::hash).collect();
        let contents = Validated::new(memory, section).map_err(io::Error::other)?;
        let index = Index::new(contents, Temperature::Cold, Calibration::default(), &dictionaries)
            .map_err(|part| io::Error::other(format!("the {part} that were built do not fit together")))?;
        let appendix = Appendix { calibration: calibrate(&index), dictionaries, block_checksums };
        flushing.join().map_err(|_| io::Error::other("the flush did not end"))??;
        io::Result::Ok((index.points() as u32, appendix))
    })?;
    let appendix = rkyv::to_bytes::<BoxedError>(&appendix).map_err(io::Error::other)?;
    let label = StoredLabel { schema, recipe, appendix_checksum: crc32fast::hash(&appendix) };
    let label = rkyv::to_bytes::<BoxedError>(&label).map_err(io::Error::other)?;
    out.write_all(&appendix)?;
    out.write_all(&label)?;
    out.flush()?;
    file.rewind()?;
    let header = Header::new(out.checksum.finalize(), contents_len, appendix.len(), &label).sealed(points, stamp);
    file.write_all(bytemuck::bytes_of(&header))?;
    file.sync_all()?;
    Label::new(&header, &label).map_err(io::Error::other)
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
