//! Calls in HTTP and JSON. Each is translated, and passes the same gate as a call in gRPC.

use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use serde_json::json;
use tonic::{Code, Status};

use crate::deadline::Deadline;
use crate::error::{CallError, quoted};
use crate::gate::{Caller, Gate};
use crate::metrics::{CODES, Record};
use crate::request;
use crate::response::{EncodedReply, PREFIX_BYTES};
use crate::service::{Call, JsonRoute, JsonRoutes, Service};

/// The most that an I/O thread translates itself.
const INLINE_BYTES: usize = 64 << 10;
const OPENAPI: &str = "/openapi.json";
const JSON: &str = "application/json";
const BAD_TIMEOUT: &str =
    "the header grpc-timeout is no time: give a number and one of H, M, S, m, u and n, as in 200m";

type Reply = Response<Full<Bytes>>;

pub(crate) struct Http {
    pub routes: Box<dyn JsonRoutes>,
    /// Those whose pages may call.
    pub origins: Vec<String>,
}

/// Why a call fails.
enum Failure<E> {
    /// Its JSON does not suit its route.
    Body(String),
    Call(CallError),
    Service(E),
}

impl<E> From<CallError> for Failure<E> {
    fn from(error: CallError) -> Self {
        Self::Call(error)
    }
}

impl<E: From<CallError> + Into<Status>> Failure<E> {
    fn explained(self) -> (StatusCode, Status) {
        let (own, status): (_, Status) = match self {
            Self::Body(problem) => (None, Status::invalid_argument(problem)),
            Self::Service(error) => (None, error.into()),
            Self::Call(CallError::Malformed(problem)) => {
                (None, Status::invalid_argument(format!("the body is unreadable: {problem}")))
            }
            Self::Call(error) => {
                let own = match error {
                    CallError::RequestTooLarge(_) => Some(StatusCode::PAYLOAD_TOO_LARGE),
                    CallError::Compressed(_) => Some(StatusCode::UNSUPPORTED_MEDIA_TYPE),
                    CallError::Stalled(_) => Some(StatusCode::REQUEST_TIMEOUT),
                    _ => None,
                };
                (own, E::from(error).into())
            }
        };
        let by_code = match status.code() {
            Code::ResourceExhausted if status.message().contains("overloaded") => StatusCode::TOO_MANY_REQUESTS,
            Code::InvalidArgument | Code::ResourceExhausted | Code::Cancelled => StatusCode::BAD_REQUEST,
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::PermissionDenied => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::FailedPrecondition => StatusCode::CONFLICT,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Code::DeadlineExceeded => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (own.unwrap_or(by_code), status)
    }
}

fn with_header(mut reply: Reply, name: HeaderName, value: &'static str) -> Reply {
    reply.headers_mut().insert(name, HeaderValue::from_static(value));
    reply
}

fn json_reply(status: StatusCode, body: Bytes) -> Reply {
    let mut reply = with_header(Response::new(Full::new(body)), header::CONTENT_TYPE, JSON);
    *reply.status_mut() = status;
    with_header(reply, header::X_CONTENT_TYPE_OPTIONS, "nosniff")
}

fn refusal(status: StatusCode, code: Code, message: &str) -> Reply {
    let reply =
        json_reply(status, json!({"error": {"code": CODES[code as usize], "message": message}}).to_string().into());
    match status {
        StatusCode::UNAUTHORIZED => with_header(reply, header::WWW_AUTHENTICATE, "Bearer"),
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => with_header(reply, header::RETRY_AFTER, "1"),
        _ => reply,
    }
}

/// The messages in some parts of a reply, without their prefixes.
fn messages(parts: &[Bytes]) -> Vec<&[u8]> {
    let mut messages = Vec::new();
    for mut part in parts.iter().map(|part| &part[..]) {
        while let Some(&[_, a, b, c, d]) = part.split_off(..PREFIX_BYTES) {
            messages.extend(part.split_off(..u32::from_be_bytes([a, b, c, d]) as usize));
        }
    }
    messages
}

impl Http {
    pub(crate) async fn call<S: Service>(&self, gate: &Gate<S>, request: Request<Incoming>, caller: Caller) -> Reply {
        let origin = request.headers().get(header::ORIGIN);
        let is_listed = |origin: &&HeaderValue| self.origins.iter().any(|own| own == "*" || own == *origin);
        let (is_foreign, allowed) = (origin.is_some(), origin.filter(is_listed).cloned());
        let mut reply = match &allowed {
            Some(_) if request.method() == Method::OPTIONS => preflight(),
            // A page may send any other type without asking first.
            None if is_foreign && request.method() == Method::POST && !is_json(request.headers()) => {
                let problem =
                    "a call from a page needs the content type application/json, and its origin in --cors-origin";
                refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, Code::InvalidArgument, problem)
            }
            _ => self.routed(gate, request, caller).await,
        };
        if !self.origins.is_empty() {
            reply.headers_mut().extend(allowed.map(|origin| (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
            reply = with_header(reply, header::VARY, "Origin");
        }
        reply
    }

    async fn routed<S: Service>(&self, gate: &Gate<S>, request: Request<Incoming>, caller: Caller) -> Reply {
        let is_get = matches!(*request.method(), Method::GET | Method::HEAD);
        if is_get && request.uri().path().trim_start_matches("/v1") == OPENAPI {
            return json_reply(StatusCode::OK, self.routes.openapi());
        }
        let route = self.routes.route(request.uri().path_and_query().map_or("", |path| path.as_str()));
        let Some(((method, label), route)) = route.and_then(|route| S::route(route.rpc()).zip(Some(route))) else {
            let problem = format!("nothing is served at {}: {OPENAPI} lists the paths", quoted(request.uri().path()));
            return refusal(StatusCode::NOT_FOUND, Code::NotFound, &problem);
        };
        if if route.is_get() { !is_get } else { request.method() != Method::POST } {
            let wanted = if route.is_get() { "GET, HEAD" } else { "POST" };
            let reply =
                refusal(StatusCode::METHOD_NOT_ALLOWED, Code::Unimplemented, &format!("this path takes {wanted}"));
            return with_header(reply, header::ALLOW, wanted);
        }
        let record = Record::begin(Arc::clone(&gate.metrics), label);
        let deadline = Deadline::of(request.headers());
        let answer = pin!(async {
            let rights = gate.credentials.check(caller.is_certified, request.headers())?;
            if deadline.left().is_none() && request.headers().contains_key("grpc-timeout") {
                return Err(Failure::Body(BAD_TIMEOUT.into()));
            }
            let call = Call { deadline, quota: caller.quota, origin: caller.origin, rights };
            self.answer(gate, method, route.into(), request, call).await
        });
        match gate.guarded(deadline, answer).await.map_err(Failure::explained) {
            Ok(body) => {
                record.end(Code::Ok);
                json_reply(StatusCode::OK, body)
            }
            Err((status, error)) => {
                record.end(error.code());
                refusal(status, error.code(), error.message())
            }
        }
    }

    async fn answer<S: Service>(
        &self,
        gate: &Gate<S>,
        method: S::Method,
        route: Arc<dyn JsonRoute>,
        request: Request<Incoming>,
        call: Call,
    ) -> Result<Bytes, Failure<S::Error>> {
        let body = request::read_body(request, &call.quota, S::MAX_REQUEST_BYTES, gate.stall_timeout).await?;
        let (body, reader) = (gate.inflated(body, &call).await?, Arc::clone(&route));
        let message =
            translated(gate, &call, body.len(), move || reader.request(&body)).await?.map_err(Failure::Body)?;
        if message.len() > S::MAX_REQUEST_BYTES {
            return Err(CallError::RequestTooLarge(S::MAX_REQUEST_BYTES).into());
        }
        let answered = gate.service.answer(method, call.quota.hold(message)?, call.clone());
        let EncodedReply { first, mut rest } = answered.await.map_err(Failure::Service)?;
        let (mut bytes, mut parts) = (first.len(), vec![first]);
        while let Some(stream) = rest.as_mut().filter(|_| bytes < self.routes.page_bytes())
            && let Some(part) = stream.next().await.transpose().map_err(Failure::Service)?
        {
            bytes += part.len();
            parts.push(part);
        }
        Ok(call.quota.hold(translated(gate, &call, bytes, move || route.reply(&messages(&parts))).await?)?)
    }
}

/// Translates few bytes here, and many on a worker.
async fn translated<S, T: Send + 'static>(
    gate: &Gate<S>,
    call: &Call,
    bytes: usize,
    translate: impl FnOnce() -> T + Send + 'static,
) -> Result<T, CallError> {
    if bytes <= INLINE_BYTES {
        return Ok(translate());
    }
    Box::pin(gate.workers.admit(call.deadline)?.run(|_| Ok(translate()))).await
}

fn is_json(headers: &HeaderMap) -> bool {
    let kind = headers.get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok()?.split(';').next());
    kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(JSON))
}

fn preflight() -> Reply {
    let mut reply = with_header(Reply::default(), header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST");
    *reply.status_mut() = StatusCode::NO_CONTENT;
    let reply = with_header(
        reply,
        header::ACCESS_CONTROL_ALLOW_HEADERS,
        "authorization, content-type, content-encoding, grpc-timeout",
    );
    with_header(reply, header::ACCESS_CONTROL_MAX_AGE, "7200")
}
