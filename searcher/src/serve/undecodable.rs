//! Requests that tonic refuses before the service sees them.

use fiber_common::filter::FilterError;
use fiber_proto::tonic::body::Body;
use fiber_proto::tonic::codegen::http::Response;
use fiber_proto::tonic::{Code, Status};

use crate::limits::REQUEST_BYTES;
use crate::refusal::Refusal;

/// A request that is too large or too deep for the decoder is past a stated limit like any other, and says so.
pub fn explain(response: Response<Body>) -> Response<Body> {
    let Some(status) = Status::from_header_map(response.headers()) else { return response };
    let refusal = match status.code() {
        // Filters and lists of values are the only messages that nest.
        Code::Internal if status.message().ends_with("recursion limit reached") => FilterError::TooDeep.into(),
        Code::OutOfRange => {
            Refusal::Invalid(format!("the request is over the limit of {REQUEST_BYTES} bytes: split it"))
        }
        _ => return response,
    };
    Status::from(refusal).into_http()
}
