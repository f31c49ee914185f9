//! What every call passes through: credentials, routing, its deadline, and the catching of panics.
//!
//! The search service takes its requests as bytes, where tonic's generated server would decode them on an I/O thread
//! with no bound on what they grow into.

use std::net::IpAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use fiber_proto::tonic::Status;
use fiber_proto::tonic::body::Body;
use fiber_proto::tonic::service::Routes;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::{Request, Response, StatusCode};
use tower::ServiceExt;

use crate::request_error::RequestError;
use crate::serve::credentials::Credentials;
use crate::serve::metrics::{Metrics, Record};
use crate::serve::rpc::service::{Call, Method, Service};
use crate::serve::transport::budget::Budget;
use crate::serve::transport::busy_poll::BusyPoll;
use crate::serve::transport::request::{self, Deadline, Message};
use crate::serve::transport::response;

pub struct Gate {
    pub service: Arc<Service>,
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
    pub budget: Arc<Budget>,
}

impl Gate {
    pub async fn call(&self, request: Request<Incoming>, caller: Caller) -> Response<Body> {
        if let Some(status) = request::foreign_status(&request) {
            return refusal(status);
        }
        let allowed = self.credentials.check(caller.is_certified, request.headers());
        let Some(method) = Method::at(request.uri().path()) else {
            return match allowed {
                Err(error) if !request.uri().path().starts_with("/grpc.health.v1.Health/") => {
                    Status::from(error).into_http()
                }
                _ => self.standard.clone().oneshot(request).await.unwrap_or_else(|never| match never {}),
            };
        };
        let record = Record::begin(Arc::clone(&self.metrics), method);
        let deadline = Deadline::of(request.headers());
        let answer = async {
            allowed?;
            let call = Call { deadline, budget: caller.budget, origin: caller.origin };
            let message = match request::read(request, &call.budget, self.stall_timeout).await? {
                Message::Plain(message) => message,
                Message::Gzip(message) => Box::pin(request::inflate(message, &self.service.workers, &call)).await?,
            };
            self.service.answer(method, message, call).await
        };
        let outcome = AssertUnwindSafe(deadline.limit(answer)).catch_unwind().await;
        self.busy_poll.answered();
        response::send(outcome.unwrap_or(Err(RequestError::Panicked)), record, deadline, self.stall_timeout)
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
