//! Versions in an object store.
//!
//! A build writes a local file and uploads it in parts, which no reader sees. Not every store can complete an upload
//! on the condition that its key is free, but all can write a small object so. A build therefore completes its upload
//! only after it has won the archive's *claim*, which stays for as long as the version does.

use std::collections::HashSet;
use std::env;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};

use super::layout::{BUILT, PREVIOUS, PUBLISHED, RECORD, name_in};
use super::objects::Upload;
use super::{ARCHIVE, Backend, Destination, Folder, Listed, Objects, POINTER, Source, Staged, StoreError, VERSIONS};
use super::{if_present, is_abandoned, unfinished};

const CLAIM: &str = "CLAIM";

#[derive(Debug)]
pub(super) struct Bucket(pub(super) Objects);

impl Backend for Bucket {
    fn place(&self, key: &str) -> String {
        self.0.url(key)
    }

    fn open(&self, key: &str) -> io::Result<(Box<dyn Source>, u64)> {
        let object = self.0.read(key)?;
        let len = object.size();
        Ok((Box::new(object), len))
    }

    fn put(&self, key: &str, bytes: &[u8]) -> io::Result<()> {
        self.0.replace(key, bytes)
    }

    fn move_pointer(&self, expected: Option<&str>, text: &str) -> io::Result<bool> {
        if expected.is_none() {
            return self.0.replace(POINTER, text.as_bytes()).map(|()| true);
        }
        if expected == Some("") {
            return match self.0.create(POINTER, text) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
                created => created.map(|()| true),
            };
        }
        let mut pointer = self.0.read(POINTER)?;
        let mut held = Vec::new();
        pointer.by_ref().take(1024).read_to_end(&mut held)?;
        Ok(name_in(&held) == expected && pointer.replace_if_unchanged(text)?)
    }

    fn delete(&self, key: &str) -> io::Result<()> {
        self.0.delete(key)
    }

    fn draft(&self, destination: Destination) -> Result<Box<dyn Staged>, StoreError> {
        // It has no name, so even a killed build leaves nothing on the disk.
        let file = tempfile::tempfile().map_err(StoreError::at(&env::temp_dir()))?;
        Ok(Box::new(Draft { file, objects: self.0.clone(), destination }))
    }

    fn list_folder(&self, folder: &str) -> io::Result<Vec<Listed>> {
        self.0.list(folder)
    }

    fn list(&self, version: Option<&str>) -> io::Result<Vec<Listed>> {
        let Some(version) = version else { return self.0.list(VERSIONS) };
        let objects = self.0.list(&format!("{VERSIONS}/{version}"))?.into_iter();
        Ok(objects.map(|object| Listed { key: format!("{version}/{}", object.key), ..object }).collect())
    }

    fn remove(&self, version: &str) -> io::Result<()> {
        let objects = self.list(Some(version))?;
        [ARCHIVE, CLAIM, RECORD, BUILT, PREVIOUS, PUBLISHED].into_iter().try_for_each(|file| {
            let mut folders = objects.iter().filter_map(|object| Folder::holding(&object.key, file));
            folders.try_for_each(|folder| self.0.delete(&folder.key(file)))
        })
    }

    fn sweep(&self) -> io::Result<Vec<String>> {
        let objects = self.0.list(VERSIONS)?;
        let keys: HashSet<String> = objects.iter().map(|object| format!("{VERSIONS}/{}", object.key)).collect();
        let old = objects.iter().filter(|object| is_abandoned(object.written));
        let claimed = old.filter_map(|object| Folder::holding(&object.key, CLAIM));
        let dead = claimed.filter(|folder| !keys.contains(&folder.key(ARCHIVE)));
        dead.map(|folder| folder.key(CLAIM)).map(|key| self.0.delete(&key).map(|()| key)).collect()
    }
}

#[derive(Debug)]
struct Draft {
    file: File,
    objects: Objects,
    destination: Destination,
}

impl Draft {
    /// The archive's header, checksums and all. As the text of a claim, it lets a later attempt with the same bytes in
    /// hand use the claim of one that failed or was killed.
    fn header(&self) -> io::Result<[u8; 64]> {
        let (mut file, mut header) = (&self.file, [0; 64]);
        file.rewind().and_then(|()| file.read_exact(&mut header))?;
        Ok(header)
    }

    /// A request that was repeated, because its answer was lost, finds no upload left to complete.
    fn complete(&self, upload: Upload, key: &str) -> io::Result<()> {
        upload.complete().or_else(|error| {
            let mut stored = [0; 64];
            let read = self.objects.read(key).and_then(|mut object| object.read_exact(&mut stored));
            if read.is_ok() && stored == self.header()? { Ok(()) } else { Err(error) }
        })
    }

    /// Whether this build may write the archive.
    fn claim(&self, folder: &Folder, archive: &str) -> io::Result<bool> {
        // A version that was copied here has no claim.
        if if_present(self.objects.read(archive))?.is_some() {
            return Ok(false);
        }
        let key = folder.key(CLAIM);
        let token: String = self.header()?.iter().map(|byte| format!("{byte:02x}")).chain(["\n".into()]).collect();
        match self.objects.create(&key, &token) {
            // A request that was repeated, because its answer was lost, finds its own claim.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                let mut held = Vec::new();
                self.objects.read(&key)?.take(1024).read_to_end(&mut held)?;
                Ok(held == token.as_bytes())
            }
            created => created.map(|()| true),
        }
    }
}

impl Staged for Draft {
    fn file(&self) -> &File {
        &self.file
    }

    fn place(&self) -> String {
        env::temp_dir().display().to_string()
    }

    fn commit(self: Box<Self>) -> Result<(), StoreError> {
        let folder = match &self.destination {
            Destination::Version(folder) => folder,
            Destination::Segment(key) => {
                let uploaded = self.objects.upload(key, &self.file).and_then(|upload| self.complete(upload, key));
                return uploaded.map_err(|error| StoreError::Io(self.objects.url(key), error));
            }
        };
        let key = folder.key(ARCHIVE);
        let commit = || {
            let upload = self.objects.upload(&key, &self.file)?;
            let _step = unfinished::step();
            if self.claim(folder, &key)? { self.complete(upload, &key).map(|()| true) } else { Ok(false) }
        };
        let won = commit().map_err(|error| StoreError::Io(self.objects.url(&key), error))?;
        won.then_some(()).ok_or_else(|| StoreError::Taken(folder.version.clone()))
    }
}
