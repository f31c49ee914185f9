//! Reads and writes the archives that versions name.

use std::io::{self, Read};

use super::layout::{Destination, SEGMENTS, token_of_key};
use super::{Draft, Listed, Store, StoreError};
use crate::archive::{self, ArchiveError, Excerpt, Manifest, Segment, Source};
use crate::index::{Index, memory};
use crate::segments::Segments;

/// The bytes of a download that are asked for at once, which an object store splits into parallel ranges.
const PIECE: usize = 32 << 20;

impl Store {
    fn read_segment<T>(
        &self,
        segment: &Segment,
        read: impl FnOnce(Box<dyn Source>, u64) -> Result<T, ArchiveError>,
    ) -> Result<T, StoreError> {
        let opened = self.backend.open(&segment.key).map_err(ArchiveError::Io);
        opened.and_then(|(file, len)| read(file, len)).map_err(|error| self.blame(&segment.key, error))
    }

    /// A segment's archive, copied into private memory and verified. It still has its deleted points.
    pub fn load(&self, segment: &Segment) -> Result<Index, StoreError> {
        self.read_segment(segment, |file, len| archive::read(file, len, segment.identity))
    }

    /// An archive that has been loaded, as its version has it.
    pub fn view(&self, manifest: &Manifest, segment: &Segment, archive: &Index) -> Result<Index, StoreError> {
        segment.view(archive, &manifest.schema).map_err(|error| self.blame(&segment.key, error))
    }

    /// All of one shard, by its position in the manifest.
    pub fn load_shard(&self, manifest: &Manifest, shard: usize) -> Result<Segments, StoreError> {
        let views = manifest.shards[shard].iter().map(|segment| self.view(manifest, segment, &self.load(segment)?));
        Ok(manifest.join(views.collect::<Result<_, _>>()?))
    }

    /// Opens a segment's archive to read parts of it.
    pub fn excerpt(&self, segment: &Segment) -> Result<Excerpt, StoreError> {
        self.read_segment(segment, |file, len| Excerpt::open(file, len, segment.identity))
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

    /// The path or URL of a segment's archive.
    pub fn place_of(&self, segment: &Segment) -> String {
        self.backend.place(&segment.key)
    }

    /// Starts a segment with a [key](super::segment_key) of the caller's own.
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
