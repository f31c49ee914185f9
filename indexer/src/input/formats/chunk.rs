//! What every reader of tables gives: pieces of a file that can be parsed apart.

use crate::input::InputError;
use crate::input::rows::Batch;

/// Some whole rows of a file, not yet parsed.
pub trait Chunk: Send {
    /// Adds the rows to `batch`. A broken row is the batch's business; an error is the whole file's.
    fn parse(&self, batch: &mut Batch) -> Result<(), String>;
}

/// A file's chunks, in order.
pub type Chunks = Box<dyn Iterator<Item = Result<Box<dyn Chunk>, InputError>> + Send>;

/// Chunks from a function that returns `None` at the end of its file.
pub(super) fn chunks_from<C: Chunk + 'static>(
    mut next: impl FnMut() -> Result<Option<C>, InputError> + Send + 'static,
) -> Chunks {
    Box::new(std::iter::from_fn(move || next().transpose().map(|chunk| Ok(Box::new(chunk?) as Box<dyn Chunk>))))
}
