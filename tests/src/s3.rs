//! A real S3 server on loopback, which checks signatures, behind a line that a test can break.

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{env, fs, io};

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Mutex, watch};

use crate::{indexer, searcher};

const BUCKET: &str = "fiber";
const CHUNK: usize = 64 << 10;

/// One bucket, served until this is dropped.
pub struct S3 {
    /// Where it listens.
    pub address: SocketAddr,
    runtime: Runtime,
    line: watch::Sender<Line>,
    mishap: Planned,
    quirk: Arc<OnceLock<Quirk>>,
    root: TempDir,
}

/// What befalls one request.
#[derive(Clone, Debug)]
pub enum Mishap {
    /// Its connection is closed before the server acts on it.
    Lost,
    /// Its connection is closed after that, with no answer.
    AnswerLost,
    /// It gets this status and body.
    Answered(u16, String),
}

/// A lasting way in which some stores differ from Amazon's.
#[derive(Clone, Copy, Debug)]
pub enum Quirk {
    /// `If-Match` fails unless its ETag is bare.
    RefusesQuotedEtags,
    /// It always fails.
    RefusesEveryEtag,
    /// There is no call that deletes several keys.
    LacksBulkDelete,
}

impl Quirk {
    fn mishap(self, request: &Request<Incoming>) -> Option<Mishap> {
        let etag = request.headers().get("if-match");
        let status = match self {
            Self::RefusesQuotedEtags => etag.filter(|etag| etag.as_bytes().starts_with(b"\"")).map(|_| 412),
            Self::RefusesEveryEtag => etag.map(|_| 412),
            Self::LacksBulkDelete => request.uri().query().filter(|query| query.starts_with("delete")).map(|_| 404),
        };
        status.map(|status| Mishap::Answered(status, String::new()))
    }
}

/// A mishap, with the words that the method and the URL of its request hold.
type Planned = Arc<std::sync::Mutex<Option<([&'static str; 2], Mishap)>>>;

/// A limit is the bytes of one request or one answer, so that polls of the pointer never add up to it.
#[derive(Clone, Copy, PartialEq)]
enum Line {
    Open,
    CutAfter(usize),
    StallAfter(usize),
    Cut,
    /// Holds the connection that passed the limit, and no other.
    Stalled,
}

impl S3 {
    /// The key id that the server takes.
    pub const KEY_ID: &str = "FIBERTESTKEYID";
    /// Its secret.
    pub const SECRET: &str = "fiber-test-secret";

    /// Starts a server on a free port.
    pub fn start() -> Self {
        let root = TempDir::new().expect("a temporary folder");
        fs::create_dir(root.path().join(BUCKET)).expect("room for the bucket");
        let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(root.path()).expect("a usable folder"));
        service.set_auth(SimpleAuth::from_single(Self::KEY_ID, Self::SECRET));
        let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
        let address = listener.local_addr().expect("the port's address");
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().expect("a runtime");
        let line = watch::Sender::new(Line::Open);
        let mishap = Planned::default();
        let quirk = Arc::default();
        runtime.spawn(accept(listener, service.build(), line.clone(), Arc::clone(&mishap), Arc::clone(&quirk)));
        Self { runtime, address, line, mishap, quirk, root }
    }

    /// The URL of a path in the bucket.
    pub fn url(&self, path: &str) -> String {
        format!("s3://{BUCKET}/{path}")
    }

    /// Where the server keeps a path of the bucket, for a test to read, write or damage.
    pub fn file(&self, path: &str) -> PathBuf {
        self.root.path().join(BUCKET).join(path)
    }

    /// Gives a command this server's address and keys, and takes away any others.
    pub fn configure<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        for (name, _) in env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("AWS_")) {
            command.env_remove(name);
        }
        command.env("AWS_ENDPOINT_URL", format!("http://{}", self.address)).env("AWS_ALLOW_HTTP", "true");
        command.env("AWS_ACCESS_KEY_ID", Self::KEY_ID).env("AWS_SECRET_ACCESS_KEY", Self::SECRET);
        command.env("AWS_REGION", "us-east-1").env("NO_PROXY", "127.0.0.1")
    }

    /// `fiber-indexer`, configured for this server.
    pub fn indexer(&self) -> Command {
        let mut command = indexer();
        self.configure(&mut command);
        command
    }

    /// `fiber-searcher`, configured for this server.
    pub fn searcher(&self) -> Command {
        let mut command = searcher();
        self.configure(&mut command);
        command
    }

    /// Drops every connection, old or new, until [`S3::restore`]. A client gives up after some seconds of retries.
    pub fn stop(&self) {
        self.line.send_replace(Line::Cut);
    }

    /// Stops in the middle of the first download or upload that is longer than `bytes`. A poll is under 2,000.
    pub fn stop_after(&self, bytes: usize) {
        self.line.send_replace(Line::CutAfter(bytes));
    }

    /// Holds the first download or upload that is longer than `bytes`, until [`S3::restore`]. Others go on.
    pub fn stall_after(&self, bytes: usize) {
        self.line.send_replace(Line::StallAfter(bytes));
    }

    /// Waits until a transfer has been stopped or stalled.
    #[track_caller]
    pub fn wait_for_interruption(&self) {
        let mut line = self.line.subscribe();
        let interrupted = line.wait_for(|line| matches!(line, Line::Cut | Line::Stalled));
        let waited = self.runtime.block_on(async { tokio::time::timeout(Duration::from_secs(300), interrupted).await });
        assert!(waited.is_ok(), "no transfer passed the limit");
    }

    /// Plans a mishap for the next request with this method whose URL holds some text.
    pub fn plan(&self, method: &'static str, in_url: &'static str, mishap: Mishap) {
        *self.mishap.lock().expect("no panic") = Some(([method, in_url], mishap));
    }

    /// Gives the server its one quirk.
    pub fn take_on(&self, quirk: Quirk) {
        self.quirk.set(quirk).expect("no quirk yet");
    }

    /// Whether that request has come.
    pub fn has_had_mishap(&self) -> bool {
        self.mishap.lock().expect("no panic").is_none()
    }

    /// The uploads in parts that have been neither completed nor aborted.
    pub fn open_uploads(&self) -> usize {
        let names =
            fs::read_dir(self.root.path()).expect("the server's folder").flatten().map(|entry| entry.file_name());
        names.filter(|name| name.to_string_lossy().starts_with(".upload-")).count()
    }

    /// Serves as usual again.
    pub fn restore(&self) {
        self.line.send_replace(Line::Open);
    }
}

async fn accept(
    listener: TcpListener,
    service: S3Service,
    line: watch::Sender<Line>,
    planned: Planned,
    quirk: Arc<OnceLock<Quirk>>,
) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    // This server checks a write's condition and then writes. S3 does both in one step, so calls on a pointer take turns.
    let turn = Arc::new(Mutex::new(()));
    let service = service_fn(move |request: Request<Incoming>| {
        let (service, turn) = (service.clone(), Arc::clone(&turn));
        let is_meant = |([method, in_url], _): &mut ([&str; 2], _)| {
            request.method() == *method && request.uri().to_string().contains(*in_url)
        };
        let mishap = planned.lock().expect("no panic").take_if(is_meant).map(|(_, mishap)| mishap);
        let mishap = mishap.or_else(|| quirk.get()?.mishap(&request));
        async move {
            let _turn = if request.uri().path().ends_with("/CURRENT") { Some(turn.lock().await) } else { None };
            let answer = Service::call(&service, request);
            match mishap {
                None => answer.await.map_err(|_| io::ErrorKind::Other.into()),
                Some(Mishap::Answered(status, body)) => {
                    Response::builder().status(status).body(body.into()).map_err(io::Error::other)
                }
                Some(Mishap::AnswerLost) => {
                    drop(answer.await);
                    Err(io::ErrorKind::ConnectionReset.into())
                }
                Some(Mishap::Lost) => Err(io::ErrorKind::ConnectionReset.into()),
            }
        }
    });
    loop {
        let (client, _) = listener.accept().await?;
        let (near, far) = tokio::io::duplex(CHUNK);
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(far), service.clone()));
        tokio::spawn(relay(client, near, line.clone()));
    }
}

async fn relay(mut client: TcpStream, mut server: DuplexStream, line: watch::Sender<Line>) -> io::Result<()> {
    client.set_nodelay(true)?;
    let (mut request, mut answer, mut changes) = (vec![0; CHUNK], vec![0; CHUNK], line.subscribe());
    let (mut was_request, mut passed) = (true, 0);
    loop {
        let (is_request, len) = tokio::select! {
            biased;
            _ = changes.wait_for(|line| *line == Line::Cut) => return Ok(()),
            len = client.read(&mut request) => (true, len?),
            len = server.read(&mut answer) => (false, len?),
        };
        passed = if is_request == was_request { passed + len } else { len };
        was_request = is_request;
        let state = *line.borrow();
        let (early, next) = match state {
            Line::CutAfter(limit) if passed > limit => (len.saturating_sub(passed - limit), Some(Line::Cut)),
            Line::StallAfter(limit) if passed > limit => (len.saturating_sub(passed - limit), Some(Line::Stalled)),
            _ if len == 0 => return Ok(()),
            _ => (len, None),
        };
        let mut pass = async |part: std::ops::Range<usize>| match is_request {
            true => server.write_all(&request[part]).await,
            false => client.write_all(&answer[part]).await,
        };
        pass(0..early).await?;
        if let Some(next) = next {
            line.send_replace(next);
            if changes.wait_for(|line| *line != Line::Stalled).await.is_ok_and(|line| *line == Line::Cut) {
                return Ok(());
            }
            pass(early..len).await?;
        }
    }
}
