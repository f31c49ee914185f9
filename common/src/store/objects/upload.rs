//! A file sent in parts.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, future, stream};
use object_store::{MultipartUpload, ObjectStoreExt};

use super::{Objects, PARALLEL, PART, wait};

/// What S3 and Google allow in one upload.
const MAX_PARTS: usize = 10_000;
/// An upload is mostly given up because the store has gone, and then it is not worth a second wait.
const ABORT_WITHIN: Duration = Duration::from_secs(2);

/// Parts that no reader sees yet. Dropping it discards them.
pub(in crate::store) struct Upload {
    parts: Box<dyn MultipartUpload>,
    is_complete: bool,
}

impl Objects {
    pub(in crate::store) fn upload(&self, key: &str, mut file: &File) -> io::Result<Upload> {
        let len = file.metadata()?.len() as usize;
        let part_len = PART.max(len.div_ceil(MAX_PARTS));
        file.rewind()?;
        let mut upload = Upload { parts: wait(self.client.put_multipart(&self.path(key)?))?, is_complete: false };
        let requests = stream::iter((0..len).step_by(part_len)).map(|offset| {
            let mut part = vec![0; part_len.min(len - offset)];
            match file.read_exact(&mut part) {
                Ok(()) => upload.parts.put_part(part.into()),
                Err(error) => {
                    Box::pin(future::err(object_store::Error::Generic { store: "file", source: error.into() }))
                }
            }
        });
        wait(requests.buffer_unordered(PARALLEL).try_collect::<()>())?;
        Ok(upload)
    }
}

impl Upload {
    /// Makes the object, in one step.
    pub(in crate::store) fn complete(mut self) -> io::Result<()> {
        wait(self.parts.complete())?;
        self.is_complete = true;
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if !self.is_complete {
            // Parts that stay cost only storage, and the error that led here is the one to report.
            let _ = wait(async { Ok(tokio::time::timeout(ABORT_WITHIN, self.parts.abort()).await) });
        }
    }
}
