//! What every call passes through: credentials, routing, its deadline, and the catching of panics.

use std::net::IpAddr;
use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::{Request, Response, StatusCode};
use tonic::body::Body;
use tonic::service::Routes;
use tower::ServiceExt;

use crate::busy_poll::BusyPoll;
use crate::credentials::Credentials;
use crate::deadline::Deadline;
use crate::error::CallError;
use crate::metrics::{Metrics, Record};
use crate::quota::Quota;
use crate::request::{self, Message};
use crate::response;
use crate::service::{Call, Service};
use crate::workers::Workers;

pub struct Gate<S> {
    pub service: Arc<S>,
    pub workers: Arc<Workers>,
    /// Health and reflection.
    pub standard: Routes,
    pub credentials: Credentials,
    pub metrics: Arc<Metrics>,
    pub stall_timeout: Duration,
    pub busy_poll: Arc<BusyPoll>,
}

/// The other end of a connection.
#[derive(Clone)]
pub struct Caller {
    pub origin: IpAddr,
    pub is_certified: bool,
    pub quota: Arc<Quota>,
}

impl<S: Service> Gate<S> {
    pub async fn call(&self, request: Request<Incoming>, caller: Caller) -> Response<Body> {
        if let Some(status) = request::foreign_status(&request) {
            return refusal(status);
        }
        let allowed = self.credentials.check(caller.is_certified, request.headers());
        let Some((method, label)) = S::route(request.uri().path()) else {
            return match allowed {
                Err(error) if !request.uri().path().starts_with("/grpc.health.v1.Health/") => {
                    S::Error::from(error).into().into_http()
                }
                _ => Box::pin(self.standard.clone().oneshot(request)).await.unwrap_or_else(|never| match never {}),
            };
        };
        let record = Record::begin(Arc::clone(&self.metrics), label);
        let deadline = Deadline::of(request.headers());
        let answer = pin!(async {
            let call = Call { deadline, quota: caller.quota, origin: caller.origin, rights: allowed? };
            let message = request::read(request, &call.quota, S::MAX_REQUEST_BYTES, self.stall_timeout).await?;
            let message = self.inflated(message, &call).await?;
            self.service.answer(method, message, call).await
        });
        response::send(self.guarded(deadline, answer).await, record, deadline, self.stall_timeout)
    }

    pub async fn inflated(&self, message: Message, call: &Call) -> Result<Bytes, CallError> {
        match message {
            Message::Plain(message) => Ok(message),
            Message::Gzip(message) => {
                Box::pin(request::inflate(message, S::MAX_REQUEST_BYTES, &self.workers, call)).await
            }
        }
    }

    /// Ends the work on a call at its deadline, or at a panic. The work is pinned so that it is not copied, and its
    /// caller drops it.
    pub async fn guarded<T, E: From<CallError>>(
        &self,
        deadline: Deadline,
        work: Pin<&mut impl Future<Output = Result<T, E>>>,
    ) -> Result<T, E> {
        let outcome = AssertUnwindSafe(deadline.limit(work)).catch_unwind().await;
        self.busy_poll.answered();
        outcome.unwrap_or_else(|_| Err(CallError::Panicked.into()))
    }
}

/// Answers a client that speaks no gRPC, and would take the status 200 of any gRPC error for success.
fn refusal(status: StatusCode) -> Response<Body> {
    let mut response =
        Response::new(Body::new("this port serves gRPC: POST with the content type application/grpc\n".to_owned()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
    response
}
