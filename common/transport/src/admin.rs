//! Probes and metrics in plain HTTP, on a thread of their own so that no load on the program delays them.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use std::{io, net, thread};

use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use prometheus::TextEncoder;
use tokio::net::TcpListener;

use crate::connections;
use crate::metrics::Metrics;

/// Serves `/livez`, `/readyz` and `/metrics` for as long as the process runs.
pub fn start(listener: net::TcpListener, metrics: Arc<Metrics>, stall_timeout: Duration) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _within = runtime.enter();
        TcpListener::from_std(listener)?
    };
    runtime.spawn(async move {
        loop {
            let socket = connections::next(&listener).await;
            let metrics = Arc::clone(&metrics);
            let service =
                service_fn(move |request| std::future::ready(Ok::<_, Infallible>(answer(&request, &metrics))));
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(stall_timeout);
            tokio::spawn(http.serve_connection(TokioIo::new(socket), service));
        }
    });
    thread::Builder::new().name("admin".into()).spawn(move || runtime.block_on(std::future::pending::<()>())).map(drop)
}

fn answer<B>(request: &Request<B>, metrics: &Metrics) -> Response<String> {
    const TEXT: &str = "text/plain; charset=utf-8";
    let (status, kind, body) = match request.uri().path() {
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            (StatusCode::METHOD_NOT_ALLOWED, TEXT, "use GET\n".to_owned())
        }
        "/livez" => (StatusCode::OK, TEXT, "live\n".to_owned()),
        "/readyz" if metrics.ready.get() == 1 => (StatusCode::OK, TEXT, "ready\n".to_owned()),
        "/readyz" => (StatusCode::SERVICE_UNAVAILABLE, TEXT, "not ready\n".to_owned()),
        "/metrics" => match TextEncoder::new().encode_to_string(&metrics.registry.gather()) {
            Ok(text) => (StatusCode::OK, prometheus::TEXT_FORMAT, text),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, TEXT, format!("{error}\n")),
        },
        _ => (StatusCode::NOT_FOUND, TEXT, "this port serves /livez, /readyz and /metrics\n".to_owned()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
    response
}
