//! Inputs in an object store. They are copied to the temporary folder, so that every reader takes them as it takes a
//! local file or folder, and messages name them by their URL.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind};
use std::path::Path;

use fiber_common::store::unfinished::Unfinished;
use fiber_common::store::{Listed, Objects, is_url};
use rayon::prelude::*;
use tempfile::TempDir;

use super::InputError;
use super::formats::table_formats;
use super::source::{Source, is_hidden};
use super::temporary::{temporary_folder, unwritable};

/// Bytes asked for at once, which the store splits into parallel ranges.
const BUFFER: usize = 32 << 20;

/// One page of a listing. A folder that only has the name of a table's log may hold millions of objects.
const LOG_FILES_LISTED: usize = 1000;

/// A source that can be read for as long as this lives.
pub(super) struct Local {
    pub(super) source: Source,
    _copy: Option<(TempDir, Unfinished)>,
}

impl Local {
    /// The path itself, or a copy of the object or of the folder that the URL names.
    pub(super) fn of(given: &Path) -> Result<Self, InputError> {
        let Some(url) = given.to_str().filter(|text| is_url(text)) else {
            return Ok(Self { source: Source::new(given, given), _copy: None });
        };
        let objects = Objects::open(url).map_err(|error| InputError::at("the input", error))?;
        let url = objects.url("");
        let (folder, unfinished) = temporary_folder(&url)?;
        // The last part stays, since an extension tells some formats apart.
        let path = folder.path().join(url.rsplit('/').next().unwrap_or_default());

        // One who may read an object may still not list its bucket.
        match objects.list("") {
            Ok(listed) if !listed.is_empty() => {
                check_no_table(&url, &listed)?;
                copy_folder(&objects, &listed, &path)?;
            }
            Err(error) if url.matches('/').count() == 2 => return Err(InputError::at(url, error)),
            Ok(_) if url.matches('/').count() == 2 => return Err(InputError::at(url, "the bucket is empty")),
            Ok(_) => copy(&objects, "", &path)?,
            // With nothing at the URL itself, or only a folder's marker, it is a folder that could not be listed.
            Err(error) if is_absent_or_empty(&objects, "") => {
                return Err(InputError::at(url, format!("it is no object, and cannot be listed as a folder: {error}")));
            }
            Err(_) => copy(&objects, "", &path)?,
        }
        Ok(Self { source: Source::new(path, url), _copy: Some((folder, unfinished)) })
    }
}

/// Fails if a prefix is, holds or lies in a table with a log. A prefix around it that cannot be listed counts as none.
fn check_no_table(url: &str, listed: &[Listed]) -> Result<(), InputError> {
    let mut names = BTreeMap::<&Path, Vec<String>>::new();
    for path in listed.iter().flat_map(|object| Path::new(&object.key).ancestors()) {
        if let Some((folder, name)) = path.parent().zip(path.file_name()) {
            names.entry(folder).or_default().push(name.to_string_lossy().into_owned());
        }
    }
    for root in names.keys() {
        let name = format!("{url}/{}", root.display());
        table_formats::check(url, name.trim_end_matches('/'), |folder| {
            names.get(root.join(folder).as_path()).cloned()
        })?;
    }
    // The first two slashes are the scheme's.
    for root in url.match_indices('/').skip(2).map(|(end, _)| &url[..end]) {
        let Ok(objects) = Objects::open(root) else { continue };
        table_formats::check(url, root, |folder| {
            let found = objects.list_first(folder, LOG_FILES_LISTED).ok().filter(|found| !found.is_empty())?;
            Some(found.into_iter().map(|object| object.key).collect())
        })?;
    }
    Ok(())
}

fn is_absent_or_empty(objects: &Objects, key: &str) -> bool {
    objects.read(key).map_or_else(|error| error.kind() == ErrorKind::NotFound, |object| object.size() == 0)
}

fn copy_folder(objects: &Objects, listed: &[Listed], folder: &Path) -> Result<(), InputError> {
    let folders: HashSet<&Path> = listed.iter().flat_map(|object| Path::new(&object.key).ancestors().skip(1)).collect();
    // Consoles and Hadoop mark a folder with an empty object. A listing gives its name without the final slash, and
    // nothing is found under that name.
    let is_marker = |object: &Listed| {
        let is_absent = || objects.read(&object.key).is_err_and(|error| error.kind() == ErrorKind::NotFound);
        object.bytes == 0
            && (folders.contains(Path::new(&object.key)) || object.key.ends_with("_$folder$") || is_absent())
    };
    fs::create_dir_all(folder).map_err(|error| unwritable(&objects.url(""), &error))?;
    let wanted = listed.par_iter().filter(|object| !object.key.split('/').any(is_hidden) && !is_marker(object));
    wanted.try_for_each(|object| copy(objects, &object.key, &folder.join(&object.key)))
}

fn copy(objects: &Objects, key: &str, path: &Path) -> Result<(), InputError> {
    let url = objects.url(key);
    let failed = |error: io::Error| match error.kind() {
        ErrorKind::NotFound => InputError::at(&url, "there is no such object, and none below it; check the URL"),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => unwritable(&url, &error),
        _ => InputError::at(&url, format!("it cannot be read: {error}")),
    };
    let object = objects.read(key).map_err(failed)?;
    let created = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create_new(path));
    let mut file = created.map_err(|error| unwritable(&url, &error))?;
    let buffer = object.size().clamp(8 << 10, BUFFER as u64) as usize;
    io::copy(&mut BufReader::with_capacity(buffer, object), &mut file).map(drop).map_err(failed)
}
