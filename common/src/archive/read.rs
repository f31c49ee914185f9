//! Opens an archive. It verifies the checksum, the structure, and that every number names something that exists.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use super::appendix::Appendix;
use super::header::Header;
use super::{ArchiveError, Excerpt, Identity, malformed, misfit};
use crate::index::disk::{OnDisk, touch_pages};
use crate::index::{Index, Memory, Temperature, Validated};
use crate::memory;

/// The bytes of a file that are summed at once.
const PIECE: usize = 1 << 20;

/// Copies an archive of `len` bytes into private memory.
pub fn read(mut source: impl Read, len: u64, identity: Identity) -> Result<Index, ArchiveError> {
    let header = Header::read_from(&mut source, len)?;
    header.check_identity(identity)?;
    let whole = bytemuck::bytes_of(&header).chain(source);
    let memory = Memory::copy(whole, usize::try_from(len).map_err(io::Error::other)?)?;
    header.check(crc32fast::hash(&memory.bytes()[Header::LEN..]))?;
    open(&header, memory, Temperature::Cold)
}

/// Copies into private memory what is no colder than `resident`, and uses the rest in place.
///
/// The file must be this process's own. A write to it, or a failed read, makes [`Index::check_disk`] fail.
pub fn open_in_place(file: File, identity: Identity, resident: Temperature) -> Result<Index, ArchiveError> {
    let disk = OnDisk::new(file)?;
    let len = disk.len() as u64;
    let header = Header::read_from(&mut disk.file(), len)?;
    header.check_identity(identity)?;
    header.check(checksum_after_header(disk.file(), disk.len())?)?;
    io::Seek::rewind(&mut disk.file())?;
    let sections = Excerpt::open(Box::new(disk.file().try_clone()?), len, identity)?.sections()?;

    let memory = Memory::partly_in_place(disk, &sections.ranges(|temperature| temperature > resident))?;
    let index = open(&header, memory, resident)?;
    // The pages have just been read. If they can stay in the page cache, searches should find them mapped.
    let warm = sections.ranges(|temperature| temperature == Temperature::Warm && temperature > resident);
    let warm_bytes = warm.iter().map(|range| range.len() as u64).sum::<u64>();
    if memory::room().is_some_and(|room| room > warm_bytes) {
        warm.into_iter().for_each(|range| touch_pages(&index.memory().bytes()[range]));
    }
    index.memory().disk().inspect(|disk| disk.expect_random_reads());
    index.check_disk().map_err(io::Error::other)?;
    Ok(index)
}

fn checksum_after_header(file: &File, len: usize) -> io::Result<u32> {
    let mut checksum = crc32fast::Hasher::new();
    let mut buffer = vec![0; PIECE.min(len)];
    for offset in (Header::LEN..len).step_by(PIECE) {
        let piece = &mut buffer[..PIECE.min(len - offset)];
        file.read_exact_at(piece, offset as u64)?;
        checksum.update(piece);
    }
    Ok(checksum.finalize())
}

fn open(header: &Header, memory: Memory, resident: Temperature) -> Result<Index, ArchiveError> {
    let appendix = Appendix::from_bytes(header.format, &memory.bytes()[header.appendix()])?;
    let contents = Validated::new(memory, header.contents()).map_err(malformed)?;
    Index::new(contents, resident, appendix.calibration, &appendix.dictionaries).map_err(misfit)
}
