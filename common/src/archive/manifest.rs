//! A version as a list of archives, each with the points that have been deleted from it.
//!
//! An update stores one in place of an archive, behind the same header. Versions share the archives that they name.

use std::borrow::Cow;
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
    /// A field that a `compact` of release 0.1.1 stored counts as the build's, and so is never erased.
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
    pub(super) deleted: u32,
    /// If any, the bitmap of the others, compressed.
    pub(super) live: Vec<u8>,
    /// No two have the same name.
    pub patches: Vec<Patch>,
}

/// A file that holds some of a segment's columns, in place of the archive's own.
#[derive(Clone, Debug, PartialEq, Eq, Archive, Serialize, Deserialize)]
pub struct Patch {
    /// Its path below the location.
    pub key: String,
    /// What must be found there.
    pub identity: Identity,
    /// Those of its fields and lists of objects that no later patch has replaced.
    pub names: Vec<String>,
}

impl Segment {
    /// An archive of which no point is deleted.
    pub fn whole(key: String, label: &Label) -> Self {
        Self { key, identity: label.identity, points: label.points, deleted: 0, live: Vec::new(), patches: Vec::new() }
    }

    /// Adds a patch, and drops what it replaces.
    pub fn add_patch(&mut self, patch: Patch) {
        self.patches.iter_mut().for_each(|earlier| earlier.names.retain(|name| !patch.names.contains(name)));
        self.patches.retain(|earlier| !earlier.names.is_empty());
        self.patches.push(patch);
    }

    /// The patch that holds a field or a list of objects, unless the archive's own columns count.
    pub fn patch_of(&self, name: &str) -> Option<&Patch> {
        self.patches.iter().find(|patch| patch.names.iter().any(|its| its == name))
    }

    /// The key and the identity of its archive, and then of each patch.
    pub fn files(&self) -> impl Iterator<Item = (&str, Identity)> {
        let patches = self.patches.iter().map(|patch| (&*patch.key, patch.identity));
        [(&*self.key, self.identity)].into_iter().chain(patches)
    }

    /// The same of the one file that holds a field or a list of objects.
    pub fn file_of(&self, name: &str) -> (&str, Identity) {
        self.patch_of(name).map_or((&self.key, self.identity), |patch| (&patch.key, patch.identity))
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

    /// Its archive and its patches, as a version of this schema has them.
    pub fn view<'a>(
        &self,
        archive: &Index,
        patches: impl IntoIterator<Item = (&'a Patch, &'a Index)>,
        schema: &Schema,
    ) -> Result<Index, ArchiveError> {
        let own = archive.schema();
        if (archive.points(), own.dimensions, own.metric) != (self.points as usize, schema.dimensions, schema.metric) {
            return Err(ArchiveError::Damaged("its shape is not that of its version".into()));
        }
        let mut archive = Cow::Borrowed(archive);
        patches.into_iter().for_each(|(patch, columns)| archive.to_mut().replace(columns, &patch.names));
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

    /// The key of every archive and patch.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.segments().flat_map(Segment::files).map(|(key, _)| key)
    }

    /// The length of all those.
    pub fn bytes(&self) -> u64 {
        self.segments().flat_map(Segment::files).fold(0, |sum, (_, identity)| sum.saturating_add(identity.bytes))
    }

    /// Whether updates have changed so much that searches would gain from a rebuild.
    pub fn is_compaction_due(&self) -> bool {
        is_compaction_due(&self.shards)
    }

    /// One shard's segments as one index. Each is the [view](Segment::view) of an archive in this version.
    pub fn join(&self, views: Vec<Index>) -> Segments {
        Segments::new(self.schema.clone(), views)
    }
}

/// Whether updates have changed so much of some shards that searches would gain from a rebuild.
pub fn is_compaction_due(shards: &[Vec<Segment>]) -> bool {
    let added: u64 = shards.iter().flat_map(|shard| shard.iter().skip(1)).map(Segment::live_points).sum();
    let deleted = shards.iter().flatten().map(|segment| u64::from(segment.deleted)).sum();
    added.max(deleted) * COMPACT_AT_ONE_IN > shards.iter().flatten().map(Segment::live_points).sum()
}
