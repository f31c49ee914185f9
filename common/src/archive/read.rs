//! Opens an archive. It verifies the checksums, the structure, and that every number names something that exists.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::decode;
use super::error::ArchiveError;
use super::header::{Header, Identity};
use super::image::Image;
use super::label::Label;
use super::table::Table;
use crate::index::disk::{OnDisk, touch_pages};
use crate::index::sections::Sections;
use crate::index::{Index, Memory, PATCHED, Placement, Temperature};
use crate::memory;

/// The bytes of a file that are summed at once.
const PIECE: usize = 1 << 20;

/// Copies an archive of `len` bytes into private memory.
pub fn read(source: impl Read, len: u64, identity: Identity) -> Result<Index, ArchiveError> {
    let (header, label, sections) = verified(source, len, identity)?;
    decode::index(&header, label, sections)
}

/// The same for a patch of an archive. It gives that archive's points with only the patch's columns.
pub fn read_patch(
    source: impl Read,
    len: u64,
    identity: Identity,
    (archive, of_archive): (&Index, Identity),
) -> Result<Index, ArchiveError> {
    let (_, label, sections) = verified(source, len, identity)?;
    if sections.require(&PATCHED, "").map_err(ArchiveError::Damaged)?[..] != of_archive.checksums {
        return Err(ArchiveError::Damaged("it is a patch of another archive".into()));
    }
    archive.with_columns(&sections, label.schema).map_err(ArchiveError::Damaged)
}

fn verified(mut source: impl Read, len: u64, identity: Identity) -> Result<(Header, Label, Sections), ArchiveError> {
    let header = Header::read_from(&mut source, len)?;
    header.check_identity(identity)?;
    let whole = bytemuck::bytes_of(&header).chain(source);
    let memory = Memory::copy(whole, usize::try_from(len).map_err(io::Error::other)?)?;
    let (label, table) = decode::label_and_table(&header, &mut memory.bytes())?;
    for block in table.checks() {
        table.check(block, crc32fast::hash(&memory.bytes()[block.range.clone()]))?;
    }
    Ok((header, label, sections(memory, table, Temperature::Cold)))
}

/// Copies into private memory what is no colder than `resident`, and uses the rest in place.
///
/// The file must be this process's own. A write to it, or a failed read, makes [`Index::check_disk`] fail.
pub fn open_in_place(file: File, identity: Identity, resident: Temperature) -> Result<Index, ArchiveError> {
    let (index, placement) = in_place(file, identity, resident)?;
    // The pages have just been read. If they can stay in the page cache, searches should find them mapped.
    let warm = placement.ranges(|temperature| temperature == Temperature::Warm && temperature > resident);
    let warm_bytes = warm.iter().map(|range| range.len() as u64).sum::<u64>();
    if memory::room().is_some_and(|room| room > warm_bytes) {
        warm.into_iter().for_each(|range| touch_pages(&index.memory().bytes()[range]));
    }
    index.memory().disk().inspect(|disk| disk.expect_random_reads());
    index.check_disk().map_err(io::Error::other)?;
    Ok(index)
}

/// The same with only its hot parts in memory, for one who reads each point once and searches nothing.
pub fn open_for_one_pass(file: File, identity: Identity) -> Result<Index, ArchiveError> {
    Ok(in_place(file, identity, Temperature::Hot)?.0)
}

fn in_place(file: File, identity: Identity, resident: Temperature) -> Result<(Index, Placement), ArchiveError> {
    let disk = OnDisk::new(file)?;
    let (image, label) = Image::open(Box::new(disk.file().try_clone()?), disk.len() as u64, identity)?;
    let (header, table) = image.into_table();
    let mut buffer = vec![0; PIECE.min(disk.len())];
    for block in table.checks() {
        table.check(block, checksum(disk.file(), block.range.clone(), &mut buffer)?)?;
    }
    let placement = Placement::of(&table.entries, disk.len());
    let memory = Memory::partly_in_place(disk, &placement.ranges(|temperature| temperature > resident))?;
    Ok((decode::index(&header, label, sections(memory, table, resident))?, placement))
}

fn checksum(file: &File, range: Range<usize>, buffer: &mut [u8]) -> io::Result<u32> {
    let mut checksum = crc32fast::Hasher::new();
    for offset in range.clone().step_by(PIECE) {
        let piece = &mut buffer[..PIECE.min(range.end - offset)];
        file.read_exact_at(piece, offset as u64)?;
        checksum.update(piece);
    }
    Ok(checksum.finalize())
}

fn sections(file: Memory, table: Table, resident: Temperature) -> Sections {
    Sections { file: Arc::new(file), directory: table.entries.into_iter().collect(), resident }
}
