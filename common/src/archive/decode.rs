//! Reads what an archive or a manifest says of itself. Only this file hands an earlier format to `legacy`.

use std::io::{Read, Seek, SeekFrom};

use super::error::ArchiveError;
use super::header::Header;
use super::label::{Label, StoredLabel, deserialized};
use super::legacy;
use super::manifest::Manifest;
use super::source::FileBytes;
use super::table::Table;
use crate::index::sections::Sections;
use crate::index::{Index, Memory};

/// What a version's file is.
#[derive(Debug)]
pub enum Described {
    /// An archive that a build wrote.
    Archive(Label),
    /// The list of archives that an update wrote, and its format version.
    Manifest(Manifest, u32),
}

/// Reads and verifies only the header and the last part of a file of `len` bytes.
pub fn describe(mut source: impl Read + Seek, len: u64) -> Result<Described, ArchiveError> {
    let header = Header::read_from(&mut source, len)?;
    source.seek(SeekFrom::Start(header.label().start as u64))?;
    let last = Memory::copy(source, header.label().len())?;
    if !header.is_manifest() {
        return label(&header, last.bytes()).map(Described::Archive);
    }
    header.check_label(last.bytes())?;
    let manifest = if legacy::reads(&header) { legacy::manifest(last.bytes()) } else { deserialized(last.bytes()) };
    Ok(Described::Manifest(manifest?.checked()?, header.format))
}

/// Reads only the header of a file of `len` bytes.
pub fn is_manifest(mut source: impl Read, len: u64) -> Result<bool, ArchiveError> {
    Ok(Header::read_from(&mut source, len)?.is_manifest())
}

fn label(header: &Header, bytes: &[u8]) -> Result<Label, ArchiveError> {
    header.check_label(bytes)?;
    if legacy::reads(header) {
        return legacy::label(header, bytes);
    }
    let StoredLabel { schema, recipe } = deserialized(bytes)?;
    Ok(Label::new(header, schema, Some(recipe)))
}

/// Reads and verifies the label and the table of an archive.
pub(super) fn label_and_table(header: &Header, file: &mut dyn FileBytes) -> Result<(Label, Table), ArchiveError> {
    let both = header.table().start..header.label().end;
    let bytes = file.with(both.clone())?;
    let label = label(header, &bytes[header.label()])?;
    if legacy::reads(header) {
        return Ok((label, legacy::table(header, file)?));
    }
    if crc32fast::hash(&bytes[both]) != header.checksum {
        return Err(ArchiveError::Damaged("the checksum of its table of sections does not match".into()));
    }
    Ok((label, Table::parse(header, &bytes[header.table()])?))
}

/// Checks every section of an archive whose bytes have been verified.
pub(super) fn index(header: &Header, label: Label, mut sections: Sections) -> Result<Index, ArchiveError> {
    if legacy::reads(header) {
        legacy::add_radii(&mut sections, &label)?;
    }
    let index = Index::new(&sections, label.schema, label.points as usize).map_err(ArchiveError::Damaged)?;
    Ok(if legacy::reads(header) { legacy::with_spacings(&index) } else { index })
}
