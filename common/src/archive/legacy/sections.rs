//! Finds the sections within the contents of formats 1 and 2.

use std::ops::Range;

use rkyv::rancor::BoxedError;
use rkyv::{Archive, Archived, Deserialize};

use super::calibration::Calibration;
use super::schema::{self, Schema};
use crate::archive::error::{ArchiveError, malformed, misfit};
use crate::archive::header::Header;
use crate::archive::label::{Label, deserialized};
use crate::archive::source::FileBytes;
use crate::archive::table::{BLOCK, Block, Table, block_ranges};
use crate::index::Temperature::{self, Hot, Warm};
use crate::index::column::text_temperature;
use crate::index::sections::{Sections, offsets};
use crate::index::vectors::{BOTH_ROWS, CENTER, COARSE_ROWS, FINE_ROWS, NORMS, ROW_TERMS, VECTORS, full_temperature};
use crate::index::{
    ATLAS, Array, Atlas, CODES, Codes, Column, Entry, Full, GRAPH, IDS, Kind, Lists, RADII, SCAN_CALIBRATION, Section,
    Texts, WALK_CALIBRATION,
};
use crate::kernels::Line;
use crate::search::cluster_radii;

/// The root of the contents, without the copy of the schema that begins it.
#[derive(Archive)]
#[expect(dead_code, reason = "only the archived form is read")]
struct Contents {
    ids: Texts,
    full: Full,
    norms: Array<f32>,
    center: Array<f32>,
    /// Twice as long as the coarse rows if it has the fine ones between them.
    rows: Array<Line>,
    /// Only format 1 may have any.
    fine: Array<Line>,
    row_terms: Array<[f32; 2]>,
    codes: Codes,
    atlas: Atlas,
    graph: Lists,
    columns: Vec<Column>,
}

/// Format 1 has the calibration alone.
#[derive(Default, Archive, Deserialize)]
struct Appendix {
    calibration: Calibration,
    /// For each field, if its values are compressed.
    dictionaries: Vec<Option<Vec<u8>>>,
    block_checksums: Vec<u32>,
}

/// Reads the label, the appendix, and the end of the contents, which says where each array lies.
pub(in crate::archive) fn table(header: &Header, file: &mut dyn FileBytes) -> Result<Table, ArchiveError> {
    let bytes = file.with(header.table().start..header.label().end)?;
    let (schema, added) = schema::stored(header, &bytes[header.label()])?;
    let appendix = &bytes[header.table()];
    let appendix = match added {
        None => Appendix { calibration: deserialized(appendix)?, ..Appendix::default() },
        Some((_, checksum)) if checksum == crc32fast::hash(appendix) => deserialized(appendix)?,
        Some(_) => return Err(ArchiveError::Damaged("the checksum of its appendix does not match".into())),
    };
    let contents = header.sections();
    if added.is_some() && appendix.block_checksums.len() != contents.len().div_ceil(BLOCK) {
        return Err(misfit("blocks and their checksums"));
    }
    let block = |(at, range)| Block { range, checksum: appendix.block_checksums.get::<usize>(at).copied() };
    let blocks = Vec::from_iter(block_ranges(contents.clone()).enumerate().map(block));
    let whole = Some(Block { range: Header::LEN..header.label().end, checksum: Some(header.checksum) });
    let mut table = Table { entries: Vec::new(), blocks, whole };

    // The list of columns stands before the root, and the root begins with a schema of under 64 bytes.
    let roots = size_of::<ArchivedContents>() + schema.fields.len() * size_of::<Archived<Column>>() + 128;
    let first = contents.len().saturating_sub(roots) / BLOCK;
    let bytes = file.with(contents.start + first * BLOCK..contents.end)?;
    for block in &table.blocks[first..] {
        table.check(block, crc32fast::hash(&bytes[block.range.clone()]))?;
    }
    table.entries = entries(bytes, contents, &schema, appendix)?;
    Ok(table)
}

/// Collects the sections of one file.
struct Found<'a> {
    contents: &'a [u8],
    /// Where the contents start in the file.
    start: usize,
    entries: Vec<Entry>,
}

impl Found<'_> {
    fn add<T: Section>(&mut self, kind: &Kind<T>, subject: &str, temperature: Temperature, root: &T::Archived) {
        let len = std::ptr::from_ref(root).addr() - self.contents.as_ptr().addr() + size_of_val(root);
        let entry = Entry::new(kind.tag, subject, self.start..self.start + len);
        self.entries.push(Entry { temperature, bulk: offsets(self.contents, T::bulk(root)), ..entry });
    }
}

/// Reads no item of any array.
fn entries(file: &[u8], range: Range<usize>, schema: &Schema, appendix: Appendix) -> Result<Vec<Entry>, ArchiveError> {
    let mut found = Found { contents: &file[range.clone()], start: range.start, entries: Vec::new() };
    let root = rkyv::access::<ArchivedContents, BoxedError>(found.contents).map_err(malformed)?;
    let has_both = root.rows.len() > root.norms.len().saturating_mul(root.center.len().div_ceil(64));
    found.add(&IDS, "", Hot, &root.ids);
    found.add(&VECTORS, "", full_temperature(has_both || !root.fine.is_empty()), &root.full);
    found.add(if has_both { &BOTH_ROWS } else { &COARSE_ROWS }, "", Warm, &root.rows);
    if !root.fine.is_empty() {
        found.add(&FINE_ROWS, "", Warm, &root.fine);
    }
    found.add(&NORMS, "", Hot, &root.norms);
    found.add(&CENTER, "", Hot, &root.center);
    found.add(&ROW_TERMS, "", Hot, &root.row_terms);
    found.add(&CODES, "", Hot, &root.codes);
    found.add(&ATLAS, "", Hot, &root.atlas);
    found.add(&GRAPH, "", Warm, &root.graph);

    if root.columns.len() != schema.fields.len() {
        return Err(misfit("fields"));
    }
    let mut dictionaries = appendix.dictionaries.into_iter();
    for (field, column) in schema.fields.iter().zip(root.columns.iter()) {
        let dictionary = dictionaries.next().flatten();
        let Some((kinds, name)) = field.role() else { continue };
        let is_long = dictionary.is_some() || column.texts.is_long();
        let temperature = text_temperature(is_long, field.indexed || column.texts.joined().is_empty());
        found.add(&kinds.arrays, name, temperature, column);
        if let Some(dictionary) = dictionary {
            found.entries.push(Entry::made(&kinds.dictionary, name, &Array(dictionary))?);
        }
    }
    found.entries.push(Entry::made(&SCAN_CALIBRATION, "", &appendix.calibration.of_scans())?);
    found.entries.push(Entry::made(&WALK_CALIBRATION, "", &appendix.calibration.of_walks())?);
    Ok(found.entries)
}

/// Works out the radii, which these formats do not store. It reads every code.
pub(in crate::archive) fn add_radii(sections: &mut Sections, label: &Label) -> Result<(), ArchiveError> {
    let codes = sections.require(&CODES, "").map_err(ArchiveError::Damaged)?;
    let atlas = sections.require(&ATLAS, "").map_err(ArchiveError::Damaged)?;
    let (points, dimensions) = (label.points as usize, label.schema.dimensions as usize);
    if !atlas.is_sound(points, dimensions, codes.steps.len()) || !codes.is_sound(points, dimensions, atlas.clusters()) {
        return Err(misfit("clusters and codes"));
    }
    let radii = cluster_radii(&codes.widths, &codes.steps, &codes.points, &atlas.starts);
    sections.directory.insert(Entry::made(&RADII, "", &Array(radii))?);
    Ok(())
}
