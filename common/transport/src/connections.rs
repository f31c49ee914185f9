//! The life of a connection: accepted, secured, served over HTTP/2 or HTTP/1.1, and told goodbye.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv4Addr};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::bail;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use prometheus::IntGauge;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::cork::Corked;
use crate::gate::{Caller, Gate};
use crate::http::Http;
use crate::impatient::Impatient;
use crate::inline::Inline;
use crate::quota::Quota;
use crate::service::{Protocol, Service};

/// Calls at once on one connection. More than the queue holds, so that overload is answered and not left to wait.
const STREAMS: u32 = 1024;
/// Large frames and windows carry a batch in few system calls.
const FRAME_BYTES: u32 = 256 << 10;
const WINDOW_BYTES: u32 = 4 << 20;
/// A peer that answers no ping in twice this time is gone, and its calls end.
const PING_EVERY: Duration = Duration::from_secs(60);
/// What every HTTP/2 client sends at once: its preface, and the head of its settings.
const GREETING_BYTES: usize = 24 + 9;
/// The shortest time between two warnings that connections are refused.
const WARN_EVERY: Duration = Duration::from_secs(60);

trait Socket: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Socket for T {}

pub struct Connections<S> {
    pub gate: Gate<S>,
    pub http: Option<Http>,
    pub max_open: u32,
    pub max_buffer_bytes: usize,
    pub max_age: Option<Duration>,
    pub stopping: watch::Receiver<bool>,
}

/// Counts a connection for as long as it is open.
struct Counted(IntGauge);

impl Counted {
    fn new(open: &IntGauge) -> Self {
        open.inc();
        Self(open.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}

/// The next client. A failure, such as running out of descriptors, passes when other connections end.
pub async fn next(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => return socket,
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::error!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

impl<S: Service> Connections<S> {
    pub async fn accept(self: Arc<Self>, listener: TcpListener, protocol: Protocol) {
        let shared = self;
        let mut warned = None::<Instant>;
        let metrics = &shared.gate.metrics;
        let limit = shared.max_open;
        loop {
            let socket = tokio::select! {
                socket = next(&listener) => socket,
                () = shared.stop() => return,
            };
            // Closed, the client can turn to another replica. Left in the backlog, it would wait.
            let origin = socket.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |address| address.ip().to_canonical());
            let open = metrics.connections.get() as usize;
            if open >= limit as usize && open >= limit as usize + shared.gate.service.spare_connections(origin) {
                if warned.is_none_or(|at| at.elapsed() >= WARN_EVERY) {
                    tracing::warn!(limit, "refusing connections: add replicas, or raise --max-connections");
                    warned = Some(Instant::now());
                }
                metrics.refused_connections.inc();
                continue;
            }
            let shared = Arc::clone(&shared);
            let counted = Counted::new(&metrics.connections);
            tokio::spawn(async move {
                let _counted = counted;
                if let Err(error) = shared.open(socket, origin, protocol).await {
                    tracing::debug!(error = ?format!("{error:#}"), "a connection failed");
                }
            });
        }
    }

    async fn stop(&self) {
        // An error means that the process is ending.
        let _ = self.stopping.clone().wait_for(|stopping| *stopping).await;
    }

    async fn open(self: Arc<Self>, socket: TcpStream, origin: IpAddr, protocol: Protocol) -> anyhow::Result<()> {
        // Nagle's delay would cost a stream 40 ms.
        socket.set_nodelay(true)?;
        let quota = Quota::of_connection(self.gate.metrics.buffered_bytes.clone(), self.max_buffer_bytes);
        let Some(acceptor) = self.gate.credentials.acceptor(protocol) else {
            return self.serve(socket, Caller { origin, is_certified: false, quota }, protocol).await;
        };
        let secured = timeout(self.gate.stall_timeout, acceptor.accept(socket)).await??;
        let is_certified = secured.get_ref().1.peer_certificates().is_some();
        self.serve(secured, Caller { origin, is_certified, quota }, protocol).await
    }

    async fn serve(self: Arc<Self>, socket: impl Socket, caller: Caller, protocol: Protocol) -> anyhow::Result<()> {
        match protocol {
            Protocol::Grpc => Corked::drive(socket, |socket| self.serve_grpc(socket, caller)).await,
            Protocol::Http => self.serve_http(socket, caller).await,
        }
    }

    async fn serve_http(self: Arc<Self>, socket: impl Socket, caller: Caller) -> anyhow::Result<()> {
        let shared = Arc::clone(&self);
        let service = service_fn(move |request| {
            let (caller, shared) = (caller.clone(), Arc::clone(&shared));
            Box::pin(async move {
                let http = shared.http.as_ref().expect("only a program with routes has this port");
                Ok::<_, Infallible>(http.call(&shared.gate, request, caller).await)
            })
        });
        let mut http = http1::Builder::new();
        // One buffer is sent in one piece, which costs less than a list of two.
        http.writev(false);
        // This also ends a connection that is idle for so long.
        http.timer(TokioTimer::new()).header_read_timeout(self.gate.stall_timeout);
        let socket = TokioIo::new(Impatient::new(socket, self.gate.stall_timeout));
        let mut connection = pin!(http.serve_connection(socket, service));
        tokio::select! {
            ended = &mut connection => return Ok(ended?),
            () = self.stop() => {}
            () = sleep(self.max_age.unwrap_or_default()), if self.max_age.is_some() => {}
        }
        connection.as_mut().graceful_shutdown();
        Ok(connection.await?)
    }

    async fn serve_grpc(self: Arc<Self>, socket: Corked<impl Socket>, caller: Caller) -> anyhow::Result<()> {
        // The connection holds one reference. Every call and every unsent reply holds another.
        let holders = Arc::downgrade(&caller.quota);
        let received = Arc::clone(&socket.received);
        let has_greeted = || received.load(Ordering::Relaxed) >= GREETING_BYTES;
        let shared = Arc::clone(&self);
        let service = service_fn(move |request| {
            let caller = caller.clone();
            let shared = Arc::clone(&shared);
            // Boxed, since the runtime copies a future several times on its way to a task.
            Box::pin(async move { Ok::<_, Infallible>(shared.gate.call(request, caller).await) })
        });
        let inline = Inline::default();
        let mut http = http2::Builder::new(inline.clone());
        http.timer(TokioTimer::new()).keep_alive_interval(PING_EVERY).keep_alive_timeout(PING_EVERY);
        http.max_frame_size(FRAME_BYTES).initial_stream_window_size(WINDOW_BYTES);
        http.initial_connection_window_size(WINDOW_BYTES).auto_date_header(false);
        // Under overload honest clients cancel many calls at once, which the default takes for an attack.
        http.max_concurrent_streams(STREAMS).max_pending_accept_reset_streams(STREAMS as usize);
        let mut connection = pin!(http.serve_connection(TokioIo::new(socket), service));
        tokio::select! {
            ended = inline.drive(connection.as_mut()) => return Ok(ended?),
            () = sleep_until(self.gate.stall_timeout, || !has_greeted()) => bail!("the client said nothing"),
            () = self.stop() => {}
            () = sleep(self.max_age.unwrap_or_default()), if self.max_age.is_some() => {}
        }
        if !has_greeted() {
            return Ok(());
        }
        connection.as_mut().graceful_shutdown();
        // The goodbye waits for an answer, which a silent client never gives.
        tokio::select! {
            ended = inline.drive(connection) => Ok(ended?),
            () = sleep_until(self.gate.stall_timeout, || holders.strong_count() <= 1) => Ok(()),
        }
    }
}

/// Sleeps for a time, again and again, until something holds at the end of one.
async fn sleep_until(time: Duration, holds: impl Fn() -> bool) {
    sleep(time).await;
    while !holds() {
        sleep(time).await;
    }
}
