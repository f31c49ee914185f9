//! Files of tokens and PEM, read for both ends of a connection. No message here shows what a file holds.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// Several times a bundle of every public authority.
const MAX_BYTES: u64 = 4 << 20;

/// A file as it was read, and the flag that named it.
#[derive(PartialEq)]
pub struct Secret {
    flag: &'static str,
    path: PathBuf,
    /// What it holds.
    pub bytes: Vec<u8>,
}

impl Secret {
    /// Reads the file that a flag names.
    pub fn read(flag: &'static str, path: &Path) -> anyhow::Result<Self> {
        // Such a value is the file's content, given in place of its name.
        ensure!(!path.to_string_lossy().contains("-----"), "{flag} takes the name of a file, not the PEM itself");
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read {flag} {path:?}"))?;
        ensure!(bytes.len() as u64 <= MAX_BYTES, "{flag} {path:?} is over {MAX_BYTES} bytes: is it the right file?");
        Ok(Self { flag, path: path.to_owned(), bytes })
    }

    /// An error that names the flag and the file.
    pub fn fault(&self, problem: &str) -> anyhow::Error {
        anyhow!("{} {:?} {problem}", self.flag, self.path)
    }

    /// At least one. Blank lines, and those that start with `#`, hold none.
    pub fn tokens(&self) -> anyhow::Result<Vec<String>> {
        let text = String::from_utf8_lossy(&self.bytes);
        let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim));
        let token = |(number, line): (usize, &str)| match line.bytes().all(|byte| byte.is_ascii_graphic()) {
            true => Ok(line.to_owned()),
            false => Err(self.fault(&format!("has a space or a character outside ASCII on line {number}: remove it"))),
        };
        let tokens = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).map(token);
        let tokens = tokens.collect::<anyhow::Result<Vec<_>>>()?;
        if tokens.is_empty() { Err(self.fault("holds no token: write one on each line")) } else { Ok(tokens) }
    }

    /// At least one.
    pub fn certificates(&self) -> anyhow::Result<Vec<CertificateDer<'static>>> {
        let all = CertificateDer::pem_slice_iter(&self.bytes).collect::<Result<Vec<_>, _>>();
        all.ok().filter(|all| !all.is_empty()).ok_or_else(|| self.fault("is not a file of certificates in PEM"))
    }

    /// The private key that it holds.
    pub fn key(&self) -> anyhow::Result<PrivateKeyDer<'static>> {
        PrivateKeyDer::from_pem_slice(&self.bytes)
            .map_err(|_| self.fault("is not a private key in PEM, without a password"))
    }
}
