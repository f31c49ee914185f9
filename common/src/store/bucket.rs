//! Versions in an object store.
//!
//! A build writes a local file and uploads it in parts, which no reader sees. Not every store can complete an upload
//! on the condition that its key is free, but all can write a small object so. A build therefore completes its upload
//! only after it has won the version's *claim*, which stays for as long as the version does.

use std::env;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Read};

use super::{ARCHIVE, Backend, Listed, Objects, POINTER, Source, Staged, StoreError, VERSIONS, Version};
use super::{archive_key, if_present, is_abandoned, is_name};

const CLAIM: &str = "CLAIM";

#[derive(Debug)]
pub(super) struct Bucket(pub(super) Objects);

fn claim_key(version: &str) -> String {
    format!("{VERSIONS}/{version}/{CLAIM}")
}

/// The version that an object is this file of.
fn version_of<'a>(object: &'a Listed, file: &str) -> Option<&'a str> {
    object.key.split_once('/').filter(|&(version, name)| is_name(version) && name == file).map(|(version, _)| version)
}

impl Backend for Bucket {
    fn place(&self, key: &str) -> String {
        self.0.url(key)
    }

    fn open(&self, key: &str) -> io::Result<(Box<dyn Source>, u64)> {
        let object = self.0.read(key)?;
        let len = object.size();
        Ok((Box::new(object), len))
    }

    fn set_pointer(&self, text: &str) -> io::Result<()> {
        self.0.replace(POINTER, text)
    }

    fn draft(&self, version: &str) -> Result<Box<dyn Staged>, StoreError> {
        // It has no name, so even a killed build leaves nothing on the disk.
        let file = tempfile::tempfile().map_err(StoreError::at(&env::temp_dir()))?;
        Ok(Box::new(Draft { file, objects: self.0.clone(), version: version.to_owned() }))
    }

    fn versions(&self) -> io::Result<Vec<Version>> {
        let version = |object: &Listed| {
            Some(Version {
                name: version_of(object, ARCHIVE)?.to_owned(),
                bytes: object.bytes,
                written: object.written,
            })
        };
        Ok(self.0.list(VERSIONS)?.iter().filter_map(version).collect())
    }

    fn remove(&self, version: &str) -> io::Result<()> {
        self.0.delete(&format!("{VERSIONS}/{version}/{ARCHIVE}"))?;
        self.0.delete(&claim_key(version))
    }

    fn sweep(&self) -> io::Result<Vec<String>> {
        let objects = self.0.list(VERSIONS)?;
        let is_finished = |version: &str| objects.iter().any(|object| version_of(object, ARCHIVE) == Some(version));
        let old = objects.iter().filter(|object| is_abandoned(object.written));
        let dead = old.filter_map(|object| version_of(object, CLAIM)).filter(|version| !is_finished(version));
        dead.map(claim_key).map(|key| self.0.delete(&key).map(|()| key)).collect()
    }
}

#[derive(Debug)]
struct Draft {
    file: File,
    objects: Objects,
    version: String,
}

impl Draft {
    /// Whether this build, and no other, may write the archive.
    fn claim(&self, archive: &str) -> io::Result<bool> {
        // A version that was copied here has no claim.
        if if_present(self.objects.read(archive))?.is_some() {
            return Ok(false);
        }
        let (key, token) = (claim_key(&self.version), format!("{:016x}\n", RandomState::new().hash_one(archive)));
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
        let key = archive_key(&self.version)?;
        let commit = || {
            let upload = self.objects.upload(&key, &self.file)?;
            if self.claim(&key)? { upload.complete().map(|()| true) } else { Ok(false) }
        };
        let won = commit().map_err(|error| StoreError::Io(self.objects.url(&key), error))?;
        won.then_some(()).ok_or(StoreError::Taken(self.version))
    }
}
