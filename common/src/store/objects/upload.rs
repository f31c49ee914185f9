//! A file sent in parts.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, future, stream};
use object_store::{MultipartUpload, ObjectStoreExt};

use super::{Objects, PARALLEL, PART, wait};
use crate::store::unfinished::Unfinished;

/// What S3 and Google allow in one upload.
const MAX_PARTS: usize = 10_000;
/// An upload is mostly given up because the store has gone, and then it is not worth a second wait.
const ABORT_WITHIN: Duration = Duration::from_secs(2);

/// Parts that no reader sees yet. Dropping it discards them.
pub(in crate::store) struct Upload {
    parts: Parts,
    _unfinished: Unfinished,
}

/// Empty once the upload has been completed or aborted.
#[derive(Clone)]
struct Parts(Arc<Mutex<Option<Box<dyn MultipartUpload>>>>);

impl Parts {
    fn lock(&self) -> MutexGuard<'_, Option<Box<dyn MultipartUpload>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn abort(&self) {
        if let Some(mut parts) = self.lock().take() {
            // Parts that stay cost only storage, and the error that led here is the one to report.
            let _ = wait(async { Ok(tokio::time::timeout(ABORT_WITHIN, parts.abort()).await) });
        }
    }
}

impl Objects {
    pub(in crate::store) fn upload(&self, key: &str, mut file: &File) -> io::Result<Upload> {
        let len = file.metadata()?.len() as usize;
        let part_len = PART.max(len.div_ceil(MAX_PARTS));
        file.rewind()?;
        let (parts, _unfinished) = Unfinished::begin(|| {
            let parts = Parts(Arc::new(Mutex::new(Some(wait(self.client.put_multipart(&self.path(key)?))?))));
            io::Result::Ok((parts.clone(), move || parts.abort()))
        })?;
        let upload = Upload { parts, _unfinished };
        let requests = stream::iter((0..len).step_by(part_len)).map(|offset| {
            let mut part = vec![0; part_len.min(len - offset)];
            let sent = file.read_exact(&mut part).and_then(|()| {
                upload
                    .parts
                    .lock()
                    .as_mut()
                    .map(|parts| parts.put_part(part.into()))
                    .ok_or(io::ErrorKind::Interrupted.into())
            });
            sent.unwrap_or_else(|error| {
                Box::pin(future::err(object_store::Error::Generic { store: "file", source: error.into() }))
            })
        });
        wait(requests.buffer_unordered(PARALLEL).try_collect::<()>())?;
        Ok(upload)
    }
}

impl Upload {
    /// Makes the object, in one step.
    pub(in crate::store) fn complete(self) -> io::Result<()> {
        let mut parts = self.parts.lock();
        wait(parts.as_mut().ok_or(io::ErrorKind::Interrupted)?.complete())?;
        *parts = None;
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.parts.abort();
    }
}
