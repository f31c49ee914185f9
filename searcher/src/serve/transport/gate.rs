//! What every call passes through: credentials, routing, its deadline, and the catching of panics.
//!
//! The search service takes its requests as bytes, where tonic's generated server would decode them on an I/O thread
//! with no bound on what they grow into.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use fiber_proto::tonic::Status;
use fiber_proto::tonic::body::Body;
use fiber_proto::tonic::service::Routes;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::{Request, Response};
use tower::ServiceExt;

use crate::request_error::RequestError;
use crate::serve::credentials::Credentials;
use crate::serve::metrics::{Metrics, Record};
use crate::serve::rpc::service::{Call, Method, Service};
use crate::serve::transport::budget::Budget;
use crate::serve::transport::busy_poll::BusyPoll;
use crate::serve::transport::request::{self, Deadline};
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
    pub is_certified: bool,
    pub budget: Arc<Budget>,
}

impl Gate {
    pub async fn call(&self, request: Request<Incoming>, caller: Caller) -> Response<Body> {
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
            let message = request::read(request.into_body(), &caller.budget, self.stall_timeout).await?;
            self.service.answer(method, message, Call { deadline, budget: caller.budget }).await
        };
        let outcome = AssertUnwindSafe(deadline.limit(answer)).catch_unwind().await;
        self.busy_poll.answered();
        response::send(outcome.unwrap_or(Err(RequestError::Panicked)), record, deadline, self.stall_timeout)
    }
}
