//! The temporary folder that an input is copied or unpacked to.

use std::{fs, io};

use fiber_common::store::unfinished::Unfinished;
use tempfile::TempDir;

use super::InputError;

/// A folder for the copy of an input, which a signal removes too.
pub(super) fn temporary_folder(input: &str) -> Result<(TempDir, Unfinished), InputError> {
    let begun = Unfinished::begin(|| {
        let folder = TempDir::with_prefix("fiber-input-")?;
        let path = folder.path().to_owned();
        Ok((folder, move || drop(fs::remove_dir_all(path))))
    });
    begun.map_err(|error| unwritable(input, &error))
}

pub(super) fn unwritable(url: &str, error: &io::Error) -> InputError {
    let folder = std::env::temp_dir();
    InputError::at(
        url,
        format!("it cannot be copied to {}: {error}; set TMPDIR to a folder with room", folder.display()),
    )
}
