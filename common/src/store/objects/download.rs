//! An object read by ranges, straight into the reader's buffer.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{Error, GetOptions, ObjectMeta, ObjectStore, PutMode, UpdateVersion};

use super::{Objects, PARALLEL, PART, wait, with_retries};
use crate::archive::Source;

/// The first request takes this much, which is all of a pointer and more than an archive's header.
const START: u64 = 1024;
/// Requests under way at once for scattered parts, which are small and mostly wait.
const PARALLEL_PARTS: usize = 16;

/// An object as it was when opened: if it is replaced, reads fail. Each read is a request, so read much at once.
pub struct Object {
    client: Arc<dyn ObjectStore>,
    path: Path,
    version: UpdateVersion,
    size: u64,
    start: Vec<u8>,
    position: u64,
}

impl Objects {
    /// Opens an object, or fails with `NotFound`.
    pub fn read(&self, key: &str) -> io::Result<Object> {
        let (client, path) = (Arc::clone(&self.client), self.path(key)?);
        // Unlike HEAD, a GET that fails says why, and so tells a missing bucket from a missing key.
        let first = |range| {
            wait(async {
                let answer = client.get_opts(&path, GetOptions { range, ..GetOptions::default() }).await?;
                Ok((answer.meta.clone(), answer.bytes().await?.to_vec()))
            })
        };
        let (found, start) = match first(Some((0..START).into())) {
            // An empty object has no range.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => first(None)?,
            other => other?,
        };
        let version = UpdateVersion { e_tag: found.e_tag, version: found.version };
        Ok(Object { client, path, version, size: found.size, start, position: 0 })
    }
}

impl Object {
    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Replaces it unless that has been done since it was opened, and says whether it did.
    pub(in crate::store) fn replace_if_unchanged(&self, text: &str) -> io::Result<bool> {
        // Ceph, and the stores that are built on it, refuse the quotes that they themselves put around an ETag.
        let bare = self.version.e_tag.as_ref().map(|tag| tag.trim_matches('"').to_owned());
        for e_tag in [self.version.e_tag.clone(), bare] {
            let write = async || {
                let mode = PutMode::Update(UpdateVersion { e_tag: e_tag.clone(), ..self.version.clone() });
                match self.client.put_opts(&self.path, text.to_owned().into(), mode.into()).await {
                    Err(Error::Precondition { .. } | Error::AlreadyExists { .. }) => Ok(false),
                    written => written.map(|_| true),
                }
            };
            if with_retries(|| wait(write()))? {
                return Ok(true);
            }
            if !self.is_unchanged(&wait(self.client.get_opts(&self.path, GetOptions::default()))?.meta) {
                return Ok(false);
            }
        }
        let problem = "the store refuses a write on the condition that it is unchanged, though it is. Updates, --check and \
                       --replay-since need a store that supports If-Match";
        Err(io::Error::new(io::ErrorKind::Unsupported, problem))
    }

    fn is_unchanged(&self, now: &ObjectMeta) -> bool {
        (&now.e_tag, &now.version) == (&self.version.e_tag, &self.version.version)
    }

    async fn fill_part(&self, offset: u64, mut part: &mut [u8]) -> object_store::Result<()> {
        let range = Some((offset..offset + part.len() as u64).into());
        let answer = self.client.get_opts(&self.path, GetOptions { range, ..GetOptions::default() }).await?;
        // Stores differ in how If-Match must be spelled, so the answer is checked here.
        if !self.is_unchanged(&answer.meta) {
            return Err(Error::Precondition { path: self.path.to_string(), source: "it has another ETag".into() });
        }
        let mut body = answer.into_stream();
        let misfit = || object_store::Error::Generic { store: "download", source: "a range has another length".into() };
        while let Some(bytes) = body.try_next().await? {
            part.split_off_mut(..bytes.len()).ok_or_else(misfit)?.copy_from_slice(&bytes);
        }
        part.is_empty().then_some(()).ok_or_else(misfit)
    }
}

impl Source for Object {
    fn fill(&mut self, parts: Vec<(u64, &mut [u8])>) -> io::Result<()> {
        let parts = parts.into_iter().flat_map(|(offset, part)| (offset..).step_by(PART).zip(part.chunks_mut(PART)));
        let requests = stream::iter(parts).map(|(offset, part)| self.fill_part(offset, part));
        wait(requests.buffer_unordered(PARALLEL_PARTS).try_collect::<()>())
    }
}

impl Read for Object {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = if self.position < self.start.len() as u64 {
            (&self.start[self.position as usize..]).read(buffer)?
        } else {
            let len = self.size.saturating_sub(self.position).min(buffer.len() as u64) as usize;
            let parts = (self.position..).step_by(PART).zip(buffer[..len].chunks_mut(PART));
            let requests = stream::iter(parts).map(|(offset, part)| self.fill_part(offset, part));
            wait(requests.buffer_unordered(PARALLEL).try_collect::<()>())?;
            len
        };
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for Object {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => self.size.checked_add_signed(by),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
