//! What an archive says of itself, outside its contents.

use std::io::{Read, Seek, SeekFrom};

use rkyv::rancor::BoxedError;
use rkyv::{Archive, Deserialize, Serialize};

use super::header::Header;
use super::{ArchiveError, Manifest, malformed};
use crate::index::{Memory, Precision};
use crate::schema::Schema;
use crate::shard::Shard;

/// What a version's file is.
#[derive(Debug)]
pub enum Described {
    /// An archive that a build wrote.
    Archive(Label),
    /// The list of archives that an update wrote.
    Manifest(Manifest),
}

/// Reads and verifies only the header and the last section of a file of `len` bytes.
pub fn describe(mut source: impl Read + Seek, len: u64) -> Result<Described, ArchiveError> {
    let header = Header::read_from(&mut source, len)?;
    let section = read_section(&mut source, &header)?;
    match header.is_manifest() {
        true => Manifest::from_bytes(section.bytes()).map(Described::Manifest),
        false => Label::new(&header, section.bytes()).map(Described::Archive),
    }
}

/// Reads only the header of a file of `len` bytes.
pub fn is_manifest(mut source: impl Read, len: u64) -> Result<bool, ArchiveError> {
    Ok(Header::read_from(&mut source, len)?.is_manifest())
}

/// The last section.
pub(super) fn read_section(source: &mut (impl Read + Seek), header: &Header) -> Result<Memory, ArchiveError> {
    source.seek(SeekFrom::Start(header.label().start as u64))?;
    let section = Memory::copy(source, header.label().len())?;
    header.check_label(section.bytes())?;
    Ok(section)
}

/// Tells one archive from any other that may come to have its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Archive, Serialize, Deserialize)]
pub struct Identity {
    /// Of all that follows the header, and of the label.
    pub checksums: [u32; 2],
    /// The archive's length.
    pub bytes: u64,
}

/// The flags of a build that its updates and compactions take over.
#[derive(Clone, Debug, PartialEq, Archive, Serialize, Deserialize)]
pub struct Recipe {
    /// Whether the input had ids, and its rows were not simply numbered.
    pub has_ids: bool,
    /// `--id`.
    pub id_column: Option<String>,
    /// `--vector`.
    pub vector_column: Option<String>,
    /// Each `--type`.
    pub types: Vec<String>,
    /// What parted the elements of each list that was written without brackets. A few rows may not show it.
    pub separators: Vec<(String, char)>,
    /// `--precision`.
    pub precision: Precision,
    /// `--clusters`.
    pub clusters: Option<u32>,
    /// `--atlas two-level`.
    pub has_regions: bool,
    /// `--neighbours`.
    pub neighbours: u32,
    /// `--max-degree`.
    pub max_degree: u32,
    /// `--alpha`.
    pub alpha: f32,
    /// `--seed`.
    pub seed: u64,
}

impl Default for Recipe {
    /// That of a build with no flag.
    fn default() -> Self {
        Self {
            has_ids: false,
            id_column: None,
            vector_column: None,
            types: Vec::new(),
            separators: Vec::new(),
            precision: Precision::F32,
            clusters: None,
            has_regions: false,
            neighbours: 64,
            max_degree: 128,
            alpha: 1.2,
            seed: 0,
        }
    }
}

/// The last section of an archive. In format 1 it is the schema alone.
#[derive(Archive, Serialize, Deserialize)]
pub(super) struct StoredLabel {
    pub(super) schema: Schema,
    pub(super) recipe: Recipe,
    pub(super) appendix_checksum: u32,
}

/// Read from the header and the last section.
#[derive(Clone, Debug)]
pub struct Label {
    /// The format version.
    pub format: u32,
    /// Its checksums and its length.
    pub identity: Identity,
    /// Absent in format 1.
    pub recipe: Option<Recipe>,
    /// Absent in format 1.
    pub(super) appendix_checksum: Option<u32>,
    /// How many points it holds.
    pub points: u32,
    /// Its shape.
    pub schema: Schema,
    /// Absent unless it is a shard.
    pub stamp: Option<Stamp>,
}

impl Label {
    pub(super) fn new(header: &Header, section: &[u8]) -> Result<Self, ArchiveError> {
        let (schema, recipe, appendix_checksum) = match header.format {
            1 => (rkyv::from_bytes::<Schema, BoxedError>(section).map_err(malformed)?, None, None),
            _ => {
                let stored = rkyv::from_bytes::<StoredLabel, BoxedError>(section).map_err(malformed)?;
                (stored.schema, Some(stored.recipe), Some(stored.appendix_checksum))
            }
        };
        Ok(Self {
            format: header.format,
            identity: header.identity(),
            recipe,
            appendix_checksum,
            points: header.points,
            schema,
            stamp: header.stamp(),
        })
    }

    /// Which shard it is, if it is one.
    pub fn shard(&self) -> Option<Shard> {
        self.stamp.map(|stamp| stamp.shard)
    }
}

/// Marks a shard as part of one build. The sums catch mistakes, not forgery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Which one.
    pub shard: Shard,
    /// A sum of every row of the input, the other shards' too.
    pub input: u32,
    /// A sum of the flags on which shards must agree.
    pub settings: u32,
}

impl Stamp {
    /// What sets two builds apart, in words that follow "built".
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        // Some flags change what is read, so they get the blame first.
        let settings = (self.settings != other.settings).then_some("with other settings");
        settings.or((self.input != other.input).then_some("from other input"))
    }
}
