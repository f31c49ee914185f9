//! Writes an archive or a patch.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::sync::Arc;

use rkyv::rancor::BoxedError;

use super::header::{Header, Identity, Stamp};
use super::label::{Label, Recipe, StoredLabel};
use super::table::{ALIGNMENT, Table};
use crate::index::sections::Sections;
use crate::index::{
    Array, Calibration, Contents, Entry, Index, Memory, PATCHED, SCAN_CALIBRATION, Temperature, WALK_CALIBRATION,
    WalkCalibration,
};
use crate::schema::Schema;

/// All of an index but its calibration.
pub struct Built {
    /// Its shape.
    pub schema: Schema,
    /// How many points it has.
    pub points: u32,
    /// Its sections.
    pub contents: Contents,
}

/// What is worked out from the index as it has been written.
pub struct Calibrated {
    /// How far a scan looks.
    pub scan: Calibration,
    /// How far a walk looks.
    pub walk: WalkCalibration,
    /// Optional sections.
    pub contents: Contents,
}

/// Writes an archive into an empty file that is open for reading too. `calibrate` is given the index as written,
/// without a calibration.
pub fn write(
    file: &File,
    Built { schema, points, contents }: Built,
    recipe: Recipe,
    stamp: Option<Stamp>,
    calibrate: impl FnOnce(&Index) -> Calibrated,
) -> io::Result<Label> {
    let mut out = Counting { out: BufWriter::new(file), len: 0, failure: None };
    out.write_all(&[0; Header::LEN])?;
    let mut table = Vec::new();
    let Calibrated { scan, walk, contents: mut calibration } = std::thread::scope(|scope| {
        let mut flushing = None;
        let start_flush = || flushing = Some(scope.spawn(move || file.sync_data()));
        let mut sections = append(&mut out, &mut table, contents, start_flush)?;
        sections.directory.insert(Entry::made(&SCAN_CALIBRATION, "", &Calibration::default())?);
        sections.directory.insert(Entry::made(&WALK_CALIBRATION, "", &WalkCalibration::default())?);
        let index = Index::new(&sections, schema.clone(), points as usize)
            .map_err(|misfit| io::Error::other(format!("the index that was built is unsound: {misfit}")))?;
        let calibration = calibrate(&index);
        flushing.map(|flush| flush.join().map_err(|_| io::Error::other("the flush did not end"))?).transpose()?;
        io::Result::Ok(calibration)
    })?;
    calibration.add(&SCAN_CALIBRATION, "", Temperature::Hot, scan);
    calibration.add(&WALK_CALIBRATION, "", Temperature::Hot, walk);
    append(&mut out, &mut table, calibration, || ())?;

    end(out, &table, StoredLabel { schema, recipe }, points, stamp)
}

/// Writes some columns for the points of an archive with this `identity`. `finish` is given those points with the columns
/// as written, and gives optional sections.
pub fn write_patch(
    file: &File,
    Built { schema, points, mut contents }: Built,
    (archive, identity): (&Index, Identity),
    finish: impl FnOnce(&Index) -> Contents,
) -> io::Result<Label> {
    let mut out = Counting { out: BufWriter::new(file), len: 0, failure: None };
    out.write_all(&[0; Header::LEN])?;
    let mut table = Vec::new();
    contents.add(&PATCHED, "", Temperature::Hot, Array(identity.checksums.into()));
    let index = archive
        .with_columns(&append(&mut out, &mut table, contents, || ())?, schema.clone())
        .map_err(|misfit| io::Error::other(format!("the patch that was built is unsound: {misfit}")))?;
    let more = finish(&index);
    if !more.0.is_empty() {
        append(&mut out, &mut table, more, || ())?;
    }
    end(out, &table, StoredLabel { schema, recipe: Recipe::default() }, points, None)
}

/// Adds the table and the label, fills in the header, and waits for the disk.
fn end(
    mut out: Counting<'_>,
    table: &[u8],
    stored: StoredLabel,
    points: u32,
    stamp: Option<Stamp>,
) -> io::Result<Label> {
    let mut file = *out.out.get_ref();
    let label = rkyv::to_bytes::<BoxedError>(&stored).map_err(io::Error::other)?;
    let header = Header::new(out.len - Header::LEN, table, &label).sealed(points, stamp);
    out.write_all(table)?;
    out.write_all(&label)?;
    out.flush()?;
    file.rewind()?;
    file.write_all(bytemuck::bytes_of(&header))?;
    file.sync_all()?;
    Ok(Label::new(&header, stored.schema, Some(stored.recipe)))
}

/// Appends some sections to the file, and their lines to its table. It gives those sections in place, and calls
/// `written` as soon as the file has them.
fn append(
    out: &mut Counting<'_>,
    table: &mut Vec<u8>,
    contents: Contents,
    written: impl FnOnce(),
) -> io::Result<Sections> {
    let from = out.len;
    let mut entries = Vec::new();
    for section in contents.0 {
        let start = out.len - from;
        (section.serialize)(out).map_err(|error| out.failure.take().unwrap_or(error))?;
        let entry = Entry::new(section.tag, &section.subject, start..out.len - from);
        entries.push((section.tag, Entry { temperature: section.temperature, ..entry }));
        out.write_all(&[0; ALIGNMENT][..out.len.next_multiple_of(ALIGNMENT) - out.len])?;
    }
    out.flush()?;
    written();

    let file = Memory::map_own(out.out.get_ref(), from)?;
    for (tag, entry) in &mut entries {
        if entry.temperature > Temperature::Hot {
            let bulk = (tag.bulk_of)(&file.bytes()[entry.range.clone()]);
            entry.bulk = bulk.ok_or_else(|| io::Error::other(format!("the {entry} was written malformed")))?;
        }
        Table::write_line(table, entry, &file.bytes()[entry.range.start..entry.range.end.next_multiple_of(ALIGNMENT)]);
    }
    let directory = entries.into_iter().map(|(_, entry)| entry).collect();
    Ok(Sections { file: Arc::new(file), directory, resident: Temperature::Cold })
}

struct Counting<'a> {
    out: BufWriter<&'a File>,
    len: usize,
    /// The last error, whose kind rkyv would hide.
    failure: Option<io::Error>,
}

impl Write for Counting<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes).map_err(|error| self.failure.insert(error).kind())?;
        self.len += written;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
