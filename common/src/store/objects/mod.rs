//! The objects below a URL, through blocking calls whose errors hold no credential.

mod connect;
mod download;
mod explain;
mod upload;
mod variables;

use std::fmt;
use std::io;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

pub use connect::is_url;
pub use download::Object;
use explain::explain;
use futures_util::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use tokio::runtime::{Builder, Runtime};
pub(super) use upload::Upload;

use super::{Listed, StoreError, if_present};

/// The bytes in one request, which the client gives 30 seconds.
const PART: usize = 8 << 20;
/// Requests under way at once for one object.
const PARALLEL: usize = 4;
/// The pauses between the attempts at a conditional write.
const RETRY_PAUSES: [Duration; 3] = [Duration::from_millis(100), Duration::from_millis(500), Duration::from_secs(2)];

/// Apart from the searcher's, so that a download never delays a query's I/O. A directory never starts it.
static RUNTIME: LazyLock<io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).thread_name("store").enable_all().build());

fn wait<T>(call: impl Future<Output = object_store::Result<T>>) -> io::Result<T> {
    let runtime = RUNTIME.as_ref().map_err(|error| io::Error::other(format!("cannot start a thread: {error}")))?;
    runtime.block_on(call).map_err(|error| explain(&error))
}

/// Repeats a conditional write whose connection failed, which the client does not. An attempt may have landed
/// without its answer, so the caller must look before it takes a failed condition for another's write.
fn with_retries<T>(write: impl Fn() -> io::Result<T>) -> io::Result<T> {
    for pause in RETRY_PAUSES {
        match write() {
            Err(error) if error.kind() == io::ErrorKind::Other => std::thread::sleep(pause),
            outcome => return outcome,
        }
    }
    write()
}

/// A prefix in a bucket. A key is a path below it, and the empty key is the prefix itself.
#[derive(Clone)]
pub struct Objects {
    client: Arc<dyn ObjectStore>,
    url: String,
    prefix: Path,
}

impl fmt::Debug for Objects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The client would show its keys.
        f.debug_tuple("Objects").field(&self.url).finish()
    }
}

impl Objects {
    /// Takes its credentials and its endpoint from the environment, and sends nothing yet.
    pub fn open(url: &str) -> Result<Self, StoreError> {
        let (client, prefix) = connect::connect(url).map_err(StoreError::Settings)?;
        Ok(Self { client, url: url.trim_end_matches('/').to_owned(), prefix })
    }

    /// The URL of a key.
    pub fn url(&self, key: &str) -> String {
        if key.is_empty() { self.url.clone() } else { format!("{}/{key}", self.url) }
    }

    fn path(&self, key: &str) -> io::Result<Path> {
        Path::parse(format!("{}/{key}", self.prefix).trim_matches('/')).map_err(io::Error::other)
    }

    /// Every object in a folder, at any depth.
    pub fn list(&self, folder: &str) -> io::Result<Vec<Listed>> {
        self.list_first(folder, usize::MAX)
    }

    /// No more than so many of them.
    pub fn list_first(&self, folder: &str, most: usize) -> io::Result<Vec<Listed>> {
        let folder = self.path(folder)?;
        let found: Vec<ObjectMeta> = wait(self.client.list(Some(&folder)).take(most).try_collect())?;
        let listed = |object: &ObjectMeta| {
            let parts: Vec<_> = object.location.prefix_match(&folder)?.map(|part| part.as_ref().to_owned()).collect();
            let (bytes, written) = (object.size, object.last_modified.into());
            (!parts.is_empty()).then(|| Listed { key: parts.join("/"), bytes, written })
        };
        Ok(found.iter().filter_map(listed).collect())
    }

    pub(super) fn replace(&self, key: &str, bytes: &[u8]) -> io::Result<()> {
        wait(self.client.put(&self.path(key)?, bytes.to_vec().into())).map(drop)
    }

    /// Fails with `AlreadyExists` unless the key is free.
    pub(super) fn create(&self, key: &str, text: &str) -> io::Result<()> {
        let path = self.path(key)?;
        with_retries(|| wait(self.client.put_opts(&path, text.to_owned().into(), PutMode::Create.into()))).map(drop)
    }

    pub(super) fn delete(&self, key: &str) -> io::Result<()> {
        if_present(wait(self.client.delete(&self.path(key)?))).map(drop)
    }
}
