//! A version as a list of archives, each with the points that have been deleted from it.
//!
//! An update stores one in place of an archive, behind the same header. Versions share the archives that they name.

use std::fs::File;
use std::io::{self, Write};

use rkyv::rancor::BoxedError;
use rkyv::{Archive, Deserialize, Serialize};

use super::error::ArchiveError;
use super::header::{Header, Identity};
use super::label::{Label, Recipe};
use crate::index::{Index, Live, MAX_POINTS};
use crate::schema::Schema;
use crate::segments::Segments;
use crate::shard::MAX_SHARDS;

/// Compaction is due once one point in so many is deleted, or lies outside its shard's first segment.
const COMPACT_AT_ONE_IN: u64 = 5;

/// All that a version holds.
#[derive(Clone, Debug, Archive, Serialize, Deserialize)]
pub struct Manifest {
    /// With each field's live points counted over all shards.
    pub schema: Schema,
    /// Absent if the build did not store its flags.
    pub recipe: Option<Recipe>,
    /// Each shard's segments, the oldest first. An unsharded version counts as one shard.
    pub shards: Vec<Vec<Segment>>,
    /// The name of the last version that changed points since they were built from an input, or nothing.
    pub last_update: String,
    /// How many of the schema's first fields the build had, if that was noted. Updates have added the others.
    pub built_fields: Option<u32>,
}

/// One archive in a version.
#[derive(Clone, Debug, PartialEq, Eq, Archive, Serialize, Deserialize)]
pub struct Segment {
    /// Its path below the location.
    pub key: String,
    /// What must be found there.
    pub identity: Identity,
    /// How many points it stores.
    pub points: u32,
    /// How many of them the version has deleted.
    deleted: u32,
    /// If any, the bitmap of the others, compressed.
    live: Vec<u8>,
}

impl Segment {
    /// An archive of which no point is deleted.
    pub fn whole(key: String, label: &Label) -> Self {
        Self { key, identity: label.identity, points: label.points, deleted: 0, live: Vec::new() }
    }

    /// How many of its points have not been deleted.
    pub fn live_points(&self) -> u64 {
        u64::from(self.points - self.deleted)
    }

    /// Those points.
    pub fn live(&self) -> Result<Live, ArchiveError> {
        let points = self.points as usize;
        if self.deleted == 0 {
            return Ok(Live::all(points));
        }
        let mut words = vec![0u64; points.div_ceil(64)];
        let len = zstd::bulk::decompress_to_buffer(&self.live, bytemuck::cast_slice_mut::<_, u8>(&mut words)).ok();
        let is_whole = len == Some(size_of_val(&words[..]));
        let live = Live::from_words(words, points).filter(|live| is_whole && live.count() as u64 == self.live_points());
        live.ok_or_else(|| ArchiveError::Damaged("its version's list of deleted points does not fit it".into()))
    }

    /// Deletes all but some points.
    pub fn set_live(&mut self, live: &Live) -> io::Result<()> {
        self.deleted = self.points - live.count() as u32;
        self.live = match self.deleted {
            0 => Vec::new(),
            _ => zstd::bulk::compress(bytemuck::cast_slice(live.words()), 1)?,
        };
        Ok(())
    }

    /// Its archive, as a version of this schema has it.
    pub fn view(&self, archive: &Index, schema: &Schema) -> Result<Index, ArchiveError> {
        let own = archive.schema();
        if (archive.points(), own.dimensions, own.metric) != (self.points as usize, schema.dimensions, schema.metric) {
            return Err(ArchiveError::Damaged("its shape is not that of its version".into()));
        }
        Ok(archive.in_version(schema, (self.deleted > 0).then(|| self.live()).transpose()?))
    }
}

impl Manifest {
    pub(super) fn checked(self) -> Result<Self, ArchiveError> {
        self.is_sound().then_some(self).ok_or(ArchiveError::Damaged("its segments do not fit together".into()))
    }

    fn is_sound(&self) -> bool {
        let stored = |shard: &[Segment]| shard.iter().map(|segment| u64::from(segment.points)).sum::<u64>();
        (1..=usize::from(MAX_SHARDS)).contains(&self.shards.len())
            && self.shards.iter().all(|shard| stored(shard) <= MAX_POINTS as u64)
            && self.segments().all(|segment| segment.deleted <= segment.points && segment.points > 0)
    }

    /// Writes it into an empty file.
    pub fn write(&self, mut file: &File) -> io::Result<()> {
        if !self.is_sound() {
            return Err(io::Error::other(format!("a shard would store over {MAX_POINTS} points: build more shards")));
        }
        let section = rkyv::to_bytes::<BoxedError>(self).map_err(io::Error::other)?;
        let header = Header::new(0, &[], &section).sealed(0, None);
        file.write_all(&[bytemuck::bytes_of(&header), &section].concat())?;
        file.sync_all()
    }

    /// The label of its vectors, if its build gave one.
    pub fn model(&self) -> Option<&str> {
        self.recipe.as_ref()?.model.as_deref()
    }

    /// Those of all shards.
    pub fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.shards.iter().flatten()
    }

    /// The live points of all shards.
    pub fn points(&self) -> u64 {
        self.segments().map(Segment::live_points).sum()
    }

    /// The points that are deleted and still stored.
    pub fn deleted_points(&self) -> u64 {
        self.segments().map(|segment| u64::from(segment.deleted)).sum()
    }

    /// The length of all archives.
    pub fn bytes(&self) -> u64 {
        self.segments().fold(0, |sum, segment| sum.saturating_add(segment.identity.bytes))
    }

    /// Whether updates have changed so much that searches would gain from a rebuild.
    pub fn is_compaction_due(&self) -> bool {
        let added: u64 = self.shards.iter().flat_map(|shard| shard.iter().skip(1)).map(Segment::live_points).sum();
        added.max(self.deleted_points()) * COMPACT_AT_ONE_IN > self.points()
    }

    /// One shard's segments as one index. Each is the [view](Segment::view) of an archive in this version.
    pub fn join(&self, views: Vec<Index>) -> Segments {
        Segments::new(self.schema.clone(), views)
    }
}
