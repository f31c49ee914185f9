//! A program's certificate and who may call it, kept up with their files.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use hyper::HeaderMap;
use hyper::header::AUTHORIZATION;
use prometheus::IntCounter;
use subtle::{Choice, ConstantTimeEq};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::error::{CallError, Denial};
use crate::flags::CredentialFiles;
use crate::metrics::Metrics;
use crate::secrets::Secret;
use crate::service::Protocol;
use crate::signed::{Rights, TokenKeys};

/// The longest that a changed file goes unnoticed.
const REREAD_EVERY: Duration = Duration::from_secs(1);

/// What a program shows its callers, and asks of them.
pub struct Credentials {
    /// For gRPC, and for HTTP.
    tls: Option<watch::Receiver<[TlsAcceptor; 2]>>,
    tokens: Option<watch::Receiver<Vec<String>>>,
    keys: Option<watch::Receiver<TokenKeys>>,
    needs_certificate: bool,
    reread_every: Duration,
    failures: IntCounter,
}

impl Credentials {
    /// Fails if the files are unfit now. If they become so later, the last fit ones stay in force.
    pub fn watch(files: &CredentialFiles, reload_every: Duration, metrics: &Metrics) -> anyhow::Result<Self> {
        let every = reload_every.min(REREAD_EVERY);
        let failures = &metrics.credential_reload_failures;
        let tls =
            [("--tls-cert", &files.tls_cert), ("--tls-key", &files.tls_key), ("--tls-client-ca", &files.tls_client_ca)];
        Ok(Self {
            tls: follow(given(&tls), acceptors, every, failures)?,
            tokens: follow(given(&[("--token-file", &files.token_file)]), |files| files[0].tokens(), every, failures)?,
            keys: follow(
                given(&[("--token-key", &files.token_key)]),
                |files| TokenKeys::read(&files[0]),
                every,
                failures,
            )?,
            needs_certificate: files.tls_client_ca.is_some(),
            reread_every: every,
            failures: failures.clone(),
        })
    }

    /// For calls to other programs, with this one's certificate if it has one. `authorities` is the flag and the file
    /// of those that vouch for the others, and without a file the system's do.
    pub fn client_tls(
        &self,
        files: &CredentialFiles,
        authorities: (&'static str, &Option<PathBuf>),
    ) -> anyhow::Result<Option<watch::Receiver<ClientTlsConfig>>> {
        let tls = [("--tls-cert", &files.tls_cert), ("--tls-key", &files.tls_key), authorities];
        follow(given(&tls), connector, self.reread_every, &self.failures)
    }

    /// The tokens that it accepts, if it asks for one.
    pub fn tokens(&self) -> Option<watch::Receiver<Vec<String>>> {
        self.tokens.clone()
    }

    pub(crate) fn sends_tokens_in_the_clear(&self) -> bool {
        (self.tokens.is_some() || self.keys.is_some()) && self.tls.is_none()
    }

    pub(crate) fn acceptor(&self, protocol: Protocol) -> Option<TlsAcceptor> {
        self.tls.as_ref().map(|tls| tls.borrow()[protocol as usize].clone())
    }

    /// `is_certified` says that the handshake verified a certificate of the client's. A caller without [`Rights`] has all.
    pub(crate) fn check(&self, is_certified: bool, headers: &HeaderMap) -> Result<Option<Arc<Rights>>, CallError> {
        if self.needs_certificate && !is_certified {
            return Err(CallError::Unauthenticated(Denial::NoCertificate));
        }
        if self.tokens.is_none() && self.keys.is_none() {
            return Ok(None);
        }
        let given = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let (_, given) = given
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .ok_or(CallError::Unauthenticated(Denial::NoToken))?;
        let is_given = |token: &String| token.as_bytes().ct_eq(given.trim().as_bytes());
        let is_known = |tokens: &[String]| tokens.iter().fold(Choice::from(0), |known, token| known | is_given(token));
        if self.tokens.as_ref().is_some_and(|tokens| is_known(&tokens.borrow()).into()) {
            return Ok(None);
        }
        let keys = self.keys.as_ref().ok_or(CallError::Unauthenticated(Denial::UnknownToken))?;
        keys.borrow().check(given.trim()).map(Some).map_err(|fault| CallError::Unauthenticated(Denial::BadToken(fault)))
    }
}

fn given(files: &[(&'static str, &Option<PathBuf>)]) -> Vec<(&'static str, PathBuf)> {
    files.iter().filter_map(|&(flag, path)| Some((flag, path.clone()?))).collect()
}

/// What some files mean, now and after each change. Contents are compared, since a mounted secret changes by a link.
fn follow<T: Send + Sync + 'static>(
    files: Vec<(&'static str, PathBuf)>,
    parse: fn(&[Secret]) -> anyhow::Result<T>,
    every: Duration,
    failures: &IntCounter,
) -> anyhow::Result<Option<watch::Receiver<T>>> {
    let Some(&(flag, _)) = files.first() else { return Ok(None) };
    let read = move || files.iter().map(|(flag, path)| Secret::read(flag, path)).collect::<anyhow::Result<Vec<_>>>();
    let mut in_force = read()?;
    let (sender, receiver) = watch::channel(parse(&in_force)?);
    let failures = failures.clone();
    let mut last_fault = None;
    thread::Builder::new().name("credentials".into()).spawn(move || {
        while !sender.is_closed() {
            thread::sleep(every);
            let reread = read().and_then(|files| {
                if files != in_force {
                    sender.send_replace(parse(&files)?);
                    in_force = files;
                    tracing::info!(flag, "credentials reloaded");
                }
                Ok(())
            });
            let fault = reread.err().map(|error| format!("{error:#}"));
            if let Some(error) = &fault {
                if fault != last_fault {
                    tracing::error!(%error, "keeping the earlier credentials");
                }
                failures.inc();
            }
            last_fault = fault;
        }
    })?;
    Ok(Some(receiver))
}

/// From the certificate, its key, and perhaps the callees' authorities.
fn connector(files: &[Secret]) -> anyhow::Result<ClientTlsConfig> {
    // The client's own checks come only when it connects, too late to keep the earlier files.
    acceptors(files)?;
    let config = ClientTlsConfig::new().identity(Identity::from_pem(&files[0].bytes, &files[1].bytes));
    Ok(match files.get(2) {
        Some(authorities) => config.ca_certificate(Certificate::from_pem(&authorities.bytes)),
        None => config.with_native_roots(),
    })
}

/// From the certificate, its key, and perhaps the clients' authorities.
#[allow(deprecated, reason = "ring is the one library of cryptography here, since a second is slow to build")]
fn acceptors(files: &[Secret]) -> anyhow::Result<[TlsAcceptor; 2]> {
    let certificate = &files[0];
    let key = &files[1];
    let provider = Arc::new(crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(Arc::clone(&provider)).with_safe_default_protocol_versions()?;
    let config = match files.get(2) {
        None => config.with_no_client_auth(),
        Some(authorities) => {
            let mut roots = RootCertStore::empty();
            for root in authorities.certificates()? {
                roots.add(root).map_err(|error| authorities.fault(&format!("holds an unfit certificate: {error}")))?;
            }
            // A caller without a certificate may connect, because health is open to all. `check` stops the rest.
            let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider).allow_unauthenticated();
            config.with_client_cert_verifier(verifier.build()?)
        }
    };
    let config = config.with_single_cert(certificate.certificates()?, key.key()?).map_err(|error| {
        key.fault(&format!("does not go with --tls-cert ({error}): give a certificate and its key"))
    })?;
    Ok(["h2", "http/1.1"].map(|protocol| {
        let mut config = config.clone();
        config.alpn_protocols = vec![protocol.into()];
        Arc::new(config).into()
    }))
}
