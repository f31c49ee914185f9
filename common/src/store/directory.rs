//! Versions in a directory. A rename makes a version or moves the pointer, and a build holds a lock on its draft, which
//! the system lifts however the build ends.
//!
//! SMB refuses to rename a file that is open, or its folder. So a draft's lock is an empty file beside the folder that is
//! renamed, and every file is closed before it moves.

use std::fs::{self, DirEntry, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::layout::{is_name, name_in};
use super::unfinished::{self, Unfinished};
use super::{
    ARCHIVE, Backend, Destination, Listed, POINTER, Source, Staged, StoreError, VERSIONS, if_present, is_abandoned,
};

const DRAFT_PREFIX: &str = ".draft-";
const POINTER_PREFIX: &str = ".pointer-";
/// A command locks this file while it moves the pointer.
const LOCK: &str = ".lock";
/// The folder within a draft that becomes the version's.
const CONTENT: &str = "content";
/// How often a draft is begun again, if a sweep takes it before it is locked.
const DRAFT_ATTEMPTS: usize = 20;

#[derive(Debug)]
pub(super) struct Directory {
    root: PathBuf,
}

impl Directory {
    pub(super) fn new(location: &str) -> Result<Self, StoreError> {
        let root = PathBuf::from(location);
        match location.is_empty() || root.is_file() {
            true => Err(StoreError::NotDirectory(location.to_owned())),
            false => Ok(Self { root }),
        }
    }

    /// The lock lasts until the file is closed.
    fn lock_pointer(&self) -> io::Result<File> {
        let path = self.root.join(LOCK);
        // NFS grants the lock only to a writer. Elsewhere a reader gets it too, if another user made the file.
        let file = File::options().append(true).create(true).open(&path).or_else(|_| File::open(&path))?;
        file.lock().map(|()| file)
    }
}

impl Backend for Directory {
    fn place(&self, key: &str) -> String {
        self.root.join(key).display().to_string()
    }

    fn open(&self, key: &str) -> io::Result<(Box<dyn Source>, u64)> {
        let path = self.root.join(key);
        // Opening a named pipe would wait for ever.
        if !fs::metadata(&path)?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let file = File::open(path)?;
        let len = file.metadata()?.len();
        Ok((Box::new(file), len))
    }

    fn put(&self, key: &str, bytes: &[u8]) -> io::Result<()> {
        let path = self.root.join(key);
        let folder = path.parent().unwrap_or(&self.root);
        fs::create_dir_all(folder)?;
        let mut file = unique(POINTER_PREFIX, 0o666).tempfile_in(&self.root)?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.into_temp_path().persist(&path)?;
        sync_folder(folder)
    }

    fn move_pointer(&self, expected: Option<&str>, text: &str) -> io::Result<bool> {
        let lock = self.lock_pointer();
        // Where the file system has no locks, a build can still be published.
        if expected.is_some() {
            lock.as_ref().map_err(|error| {
                io::Error::new(
                    error.kind(),
                    format!("it cannot be locked: {error}. Use a file system with locks, or a bucket"),
                )
            })?;
            if if_present(fs::read(self.root.join(POINTER)))?.as_deref().map_or(Some(""), name_in) != expected {
                return Ok(false);
            }
        }
        self.put(POINTER, text.as_bytes()).map(|()| true)
    }

    fn delete(&self, key: &str) -> io::Result<()> {
        if_present(fs::remove_file(self.root.join(key))).map(drop)
    }

    fn list_folder(&self, folder: &str) -> io::Result<Vec<Listed>> {
        let mut files = Vec::new();
        for (key, entry) in entries(&self.root.join(folder), "")? {
            if let Some(file) = if_present(entry.metadata())?.filter(|file| file.is_file()) {
                files.push(Listed { key, bytes: file.len(), written: file.modified()? });
            }
        }
        Ok(files)
    }

    fn draft(&self, destination: Destination) -> Result<Box<dyn Staged>, StoreError> {
        let versions = self.root.join(VERSIONS);
        fs::create_dir_all(&versions).map_err(StoreError::at(&versions))?;
        let (draft, _unfinished) = Unfinished::begin(|| {
            let draft = (0..DRAFT_ATTEMPTS).find_map(|_| locked_draft(&versions).transpose());
            let (folder, lock) = draft.ok_or(io::Error::other("no new file can be locked there"))??;
            let path = folder.path().to_owned();
            fs::create_dir(path.join(CONTENT))?;
            let file = File::create_new(path.join(CONTENT).join(ARCHIVE))?;
            Ok(((folder, lock, file), move || drop(fs::remove_dir_all(path))))
        })
        .map_err(StoreError::at(&versions))?;
        let (folder, _lock, file) = draft;
        Ok(Box::new(Draft { file, _lock, folder, versions, destination, _unfinished }))
    }

    fn list(&self, version: Option<&str>) -> io::Result<Vec<Listed>> {
        let (versions, mut archives) = (self.root.join(VERSIONS), Vec::new());
        let names = match version {
            Some(name) => vec![name.to_owned()],
            None => entries(&versions, "")?.into_iter().map(|(name, _)| name).filter(|name| is_name(name)).collect(),
        };
        for name in names.into_iter().filter(|name| versions.join(name).is_dir()) {
            let inner = entries(&versions.join(&name), "")?.into_iter().filter(|(_, entry)| entry.path().is_dir());
            let keys = inner.map(|(shard, _)| format!("{name}/{shard}/{ARCHIVE}")).chain([format!("{name}/{ARCHIVE}")]);
            for key in keys {
                if let Some(archive) = if_present(fs::metadata(versions.join(&key)))? {
                    archives.push(Listed { key, bytes: archive.len(), written: archive.modified()? });
                }
            }
        }
        Ok(archives)
    }

    fn remove(&self, version: &str) -> io::Result<()> {
        if_present(fs::remove_dir_all(self.root.join(VERSIONS).join(version))).map(drop)
    }

    fn sweep(&self) -> io::Result<Vec<String>> {
        let mut removed = Vec::new();
        for (name, entry) in entries(&self.root.join(VERSIONS), DRAFT_PREFIX)? {
            if if_present(remove_if_dead(&entry.path()))? == Some(true) {
                removed.push(format!("{VERSIONS}/{name}"));
            }
        }
        for (name, entry) in entries(&self.root, POINTER_PREFIX)? {
            if entry.metadata().and_then(|pointer| pointer.modified()).is_ok_and(is_abandoned) {
                removed.extend(if_present(fs::remove_file(entry.path()))?.map(|()| name));
            }
        }
        Ok(removed)
    }
}

/// A new draft and its lock, or none if a sweep took it in the moment before it was locked.
fn locked_draft(versions: &Path) -> io::Result<Option<(TempDir, File)>> {
    let folder = unique(DRAFT_PREFIX, 0o777).tempdir_in(versions)?;
    let path = folder.path().join(ARCHIVE);
    let Some(file) = if_present(File::create_new(&path))? else { return Ok(None) };
    // Where the file system has no locks, a sweep cannot take one either, and leaves every draft alone.
    let is_taken = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    Ok((!is_taken && path.try_exists()?).then_some((folder, file)))
}

fn remove_if_dead(draft: &Path) -> io::Result<bool> {
    // NFS grants the lock only to a writer.
    match if_present(File::options().write(true).open(draft.join(ARCHIVE)))? {
        None => Ok(fs::remove_dir(draft).is_ok()),
        Some(file) if file.try_lock().is_ok() => fs::remove_file(draft.join(ARCHIVE)).map(|()| {
            // NFS keeps a file that is open under another name, and the folder with it.
            drop(file);
            fs::remove_dir_all(draft).is_ok()
        }),
        Some(_) => Ok(false),
    }
}

/// What a folder holds under names that start so. One that does not exist holds nothing.
fn entries(folder: &Path, prefix: &str) -> io::Result<Vec<(String, DirEntry)>> {
    let all: Vec<DirEntry> = if_present(folder.read_dir())?.into_iter().flatten().collect::<io::Result<_>>()?;
    let named = all.into_iter().filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry)));
    Ok(named.filter(|(name, _)| name.starts_with(prefix)).collect())
}

/// Temporary files are private by default, and a searcher may run as another user.
fn unique(prefix: &str, mode: u32) -> tempfile::Builder<'_, 'static> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
    builder.prefix(prefix);
    builder
}

fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

#[derive(Debug)]
struct Draft {
    file: File,
    _lock: File,
    folder: TempDir,
    versions: PathBuf,
    destination: Destination,
    _unfinished: Unfinished,
}

fn commit_segment(content: &Path, versions: &Path, key: &str) -> Result<(), StoreError> {
    let root = versions.parent().unwrap_or(versions);
    let path = root.join(key);
    let folder = path.parent().unwrap_or(root);
    let moved = fs::create_dir_all(folder).and_then(|()| fs::rename(content.join(ARCHIVE), &path));
    moved.and_then(|()| sync_folder(folder)).and_then(|()| sync_folder(root)).map_err(StoreError::at(&path))
}

impl Staged for Draft {
    fn file(&self) -> &File {
        &self.file
    }

    fn place(&self) -> String {
        self.versions.display().to_string()
    }

    fn commit(self: Box<Self>) -> Result<(), StoreError> {
        let _step = unfinished::step();
        drop(self.file);
        let content = self.folder.path().join(CONTENT);
        let folder = match &self.destination {
            Destination::Version(folder) => folder,
            Destination::Segment(key) => return commit_segment(&content, &self.versions, key),
        };
        let destination = self.versions.join(folder.path());
        let parent = destination.parent().unwrap_or(&self.versions);
        fs::create_dir_all(parent).map_err(StoreError::at(parent))?;
        match sync_folder(&content).and_then(|()| fs::rename(&content, &destination)) {
            Err(error) if matches!(error.kind(), ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists) => {
                Err(StoreError::Taken(folder.version.clone()))
            }
            renamed => {
                let synced = renamed.and_then(|()| sync_folder(parent)).and_then(|()| sync_folder(&self.versions));
                synced.map_err(StoreError::at(&destination))
            }
        }
    }
}
