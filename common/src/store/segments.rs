//! Reads and writes the archives that versions name.

use std::io::{self, Read};

use super::layout::{Destination, SEGMENTS, token_of_key};
use super::{Draft, Listed, Store, StoreError};
use crate::archive::{self, ArchiveError, Excerpt, Identity, Patch, Segment, Source};
use crate::index::{Index, memory};
use crate::schema::Schema;

/// The bytes of a download that are asked for at once, which an object store splits into parallel ranges.
const PIECE: usize = 32 << 20;

impl Store {
    fn read_file<T>(
        &self,
        key: &str,
        read: impl FnOnce(Box<dyn Source>, u64) -> Result<T, ArchiveError>,
    ) -> Result<T, StoreError> {
        let opened = self.backend.open(key).map_err(ArchiveError::Io);
        opened.and_then(|(file, len)| read(file, len)).map_err(|error| self.blame(key, error))
    }

    /// A segment's archive, copied into private memory and verified. It still has its deleted points, and no patch.
    pub fn load(&self, segment: &Segment) -> Result<Index, StoreError> {
        self.read_file(&segment.key, |file, len| archive::read(file, len, segment.identity))
    }

    /// The same for one of its patches, whose columns are about the points of that `archive`.
    pub fn load_patch(&self, segment: &Segment, archive: &Index, patch: &Patch) -> Result<Index, StoreError> {
        self.read_file(&patch.key, |file, len| {
            archive::read_patch(file, len, patch.identity, (archive, segment.identity))
        })
    }

    /// A segment as a version of this schema has it.
    pub fn load_view(&self, schema: &Schema, segment: &Segment) -> Result<Index, StoreError> {
        self.view_of(schema, segment, &self.load(segment)?)
    }

    /// The same, where its archive is open already.
    pub fn view_of(&self, schema: &Schema, segment: &Segment, archive: &Index) -> Result<Index, StoreError> {
        let patches = segment.patches.iter().map(|patch| self.load_patch(segment, archive, patch));
        let patches = patches.collect::<Result<Vec<_>, _>>()?;
        let view = segment.view(archive, segment.patches.iter().zip(&patches), schema);
        view.map_err(|error| self.blame(&segment.key, error))
    }

    /// Opens a segment's archive to read parts of it.
    pub fn excerpt(&self, segment: &Segment) -> Result<Excerpt, StoreError> {
        self.excerpt_of((&segment.key, segment.identity))
    }

    /// The same for any of its [files](Segment::files).
    pub fn excerpt_of(&self, (key, identity): (&str, Identity)) -> Result<Excerpt, StoreError> {
        self.read_file(key, |file, len| Excerpt::open(file, len, identity))
    }

    /// Gives the bytes of a segment's archive to `take`, piece by piece. They are not verified.
    pub fn download<E: From<StoreError>>(
        &self,
        segment: &Segment,
        mut take: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let failed = |error: io::Error| self.at(&segment.key)(error);
        let (mut source, len) = self.backend.open(&segment.key).map_err(failed)?;
        // A longer file is not the one named, which its header or its checksum will show.
        let len = len.min(segment.identity.bytes) as usize;
        let mut buffer = memory::reserve(PIECE).map_err(failed)?;
        for offset in (0..len).step_by(PIECE) {
            let piece = &mut buffer[..PIECE.min(len - offset)];
            source.read_exact(piece).map_err(failed)?;
            take(piece)?;
        }
        Ok(())
    }

    /// The path or URL of a key.
    pub fn place_of(&self, key: &str) -> String {
        self.backend.place(key)
    }

    /// Starts a segment or a patch with a [key](super::Hold::new_key) of the caller's own.
    pub fn draft_segment(&self, key: &str) -> Result<Draft, StoreError> {
        let staged = self.backend.draft(Destination::Segment(key.to_owned()))?;
        Ok(Draft { staged, store: self.clone(), folder: None })
    }

    /// Every archive in `segments/`, by its key.
    pub fn segment_files(&self) -> Result<Vec<Listed>, StoreError> {
        let files = self.backend.list_folder(SEGMENTS).map_err(self.at(SEGMENTS))?;
        let files = files.into_iter().map(|file| Listed { key: format!("{SEGMENTS}/{}", file.key), ..file });
        Ok(files.filter(|file| token_of_key(&file.key).is_some()).collect())
    }

    /// Removes one of those.
    pub fn remove_segment_file(&self, key: &str) -> Result<(), StoreError> {
        self.backend.delete(key).map_err(self.at(key))
    }
}
