//! A file or folder to read, with the name that messages give it.

use std::fmt;
use std::path::{Path, PathBuf};

/// A local path and its name. They differ for a copy of an object, which is named by the object's URL.
///
/// It displays as its name.
#[derive(Clone, Debug)]
pub struct Source {
    path: PathBuf,
    name: PathBuf,
}

impl Source {
    /// A source that is read at `path` and shown as `name`.
    pub fn new(path: impl Into<PathBuf>, name: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), name: name.into() }
    }

    /// Where the bytes are. Messages must not show this.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path or the URL by which the user knows it.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// An entry of this folder.
    pub fn join(&self, entry: impl AsRef<Path>) -> Self {
        Self::new(self.path.join(&entry), self.name.join(&entry))
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.display().fmt(f)
    }
}

/// Whether a file or folder is a writer's own note, such as `_SUCCESS`, and holds no part.
pub fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name.starts_with('_') && !name.contains('=')
}
