//! The five RPCs: each takes one snapshot, and does its work on the spot or hands it to the workers.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::peer::v1::peer_service_server;
use fiber_proto::prost::Message;
use fiber_proto::v1;
use fiber_proto::v1::search_service_server::SERVICE_NAME;

use crate::engine::LoadedVersion;
use crate::request_error::RequestError;
use crate::serve::cluster::peers::Peers;
use crate::serve::rpc::sharded::Lookup;
use crate::serve::transport::budget::Budget;
use crate::serve::transport::request::Deadline;
use crate::serve::transport::response::{Answer, push_message};
use crate::serve::versions::catalog::{Catalog, Target};
use crate::serve::workers::Workers;
use crate::wire::decode::{self, decode};
use crate::wire::decode_limits::Shape;

#[derive(Clone, Copy)]
pub enum Method {
    FilteredSearch,
    BatchSearch,
    Count,
    GetPoints,
    DescribeIndex,
    Holdings,
    Perform,
}

impl Method {
    const ALL: [Self; 5] = [Self::FilteredSearch, Self::BatchSearch, Self::Count, Self::GetPoints, Self::DescribeIndex];

    pub fn at(path: &str) -> Option<Self> {
        let (service, name) = path.strip_prefix('/')?.split_once('/')?;
        let methods: &[Self] = match service {
            SERVICE_NAME => &Self::ALL,
            peer_service_server::SERVICE_NAME => &[Self::Holdings, Self::Perform],
            _ => return None,
        };
        methods.iter().copied().find(|method| method.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::FilteredSearch => "FilteredSearch",
            Self::BatchSearch => "BatchSearch",
            Self::Count => "Count",
            Self::GetPoints => "GetPoints",
            Self::DescribeIndex => "DescribeIndex",
            Self::Holdings => "Holdings",
            Self::Perform => "Perform",
        }
    }
}

/// The bounds on one call.
#[derive(Clone)]
pub struct Call {
    pub deadline: Deadline,
    pub budget: Arc<Budget>,
    /// The address that it came from.
    pub origin: IpAddr,
}

impl Call {
    pub fn encode(&self, message: &impl Message) -> Result<Bytes, RequestError> {
        let mut bytes = Vec::new();
        push_message(&mut bytes, message)?;
        self.budget.hold(bytes)
    }

    pub fn reply(&self, message: &impl Message) -> Result<Answer, RequestError> {
        self.encode(message).map(Answer::from)
    }
}

/// How far a lookup got on one thread.
enum Step {
    Answered(Answer),
    /// With the request's bytes, which count against its budget until the shards have answered.
    NeedsShards(Arc<LoadedVersion>, Box<Lookup>, Bytes),
}

/// A lookup. Its last argument says whether the caller has gone.
type Rpc = fn(&Service, Bytes, &Call, &dyn Fn() -> bool) -> Result<Step, RequestError>;

pub struct Service {
    pub catalog: Arc<Catalog>,
    pub peers: Arc<Peers>,
    pub workers: Arc<Workers>,
    pub max_reply_bytes: usize,
}

impl Service {
    pub async fn answer(self: &Arc<Self>, method: Method, message: Bytes, call: Call) -> Result<Answer, RequestError> {
        // All that waits for shards is boxed, here and in the searches, so that it adds nothing to another call's
        // future.
        let step = match method {
            Method::FilteredSearch => return self.filtered_search(message, call).await,
            Method::BatchSearch => return self.batch_search(message, call).await,
            Method::Holdings => return self.holdings(&message, &call),
            Method::Perform => return Box::pin(self.perform(message, call)).await,
            Method::Count => self.on_a_worker(Self::count, message, call.clone()).await,
            Method::GetPoints => self.on_a_worker(Self::get_points, message, call.clone()).await,
            Method::DescribeIndex if message.len() <= decode::SMALL_BYTES => {
                self.describe_index(message, &call, &|| false)
            }
            Method::DescribeIndex => self.on_a_worker(Self::describe_index, message, call.clone()).await,
        };
        match step? {
            Step::Answered(answer) => Ok(answer),
            Step::NeedsShards(loaded, lookup, _held) => Box::pin(self.look_up_shards(loaded, *lookup, &call)).await,
        }
    }

    async fn on_a_worker(self: &Arc<Self>, rpc: Rpc, message: Bytes, call: Call) -> Result<Step, RequestError> {
        let service = Arc::clone(self);
        self.workers.admit(call.deadline)?.run(move |is_cancelled| rpc(&service, message, &call, is_cancelled)).await
    }

    fn count(&self, message: Bytes, call: &Call, is_cancelled: &dyn Fn() -> bool) -> Result<Step, RequestError> {
        let request: v1::CountRequest = decode(Shape::Count, &message)?;
        let snapshot = match self.catalog.target(&request.index, &request.index_version)?.0 {
            Target::Whole(snapshot) => snapshot,
            Target::Sharded(loaded) => return Ok(Step::NeedsShards(loaded, Lookup::Count(request).into(), message)),
        };
        drop(message);
        call.reply(&snapshot.count(request, self.max_reply_bytes, is_cancelled)?).map(Step::Answered)
    }

    fn get_points(&self, message: Bytes, call: &Call, is_cancelled: &dyn Fn() -> bool) -> Result<Step, RequestError> {
        let request: v1::GetPointsRequest = decode(Shape::GetPoints, &message)?;
        let snapshot = match self.catalog.target(&request.index, &request.index_version)?.0 {
            Target::Whole(snapshot) => snapshot,
            Target::Sharded(loaded) => {
                return Ok(Step::NeedsShards(loaded, Lookup::GetPoints(request).into(), message));
            }
        };
        drop(message);
        call.reply(&snapshot.get_points(request, self.max_reply_bytes, is_cancelled)?).map(Step::Answered)
    }

    fn describe_index(&self, message: Bytes, call: &Call, _: &dyn Fn() -> bool) -> Result<Step, RequestError> {
        let request: v1::DescribeIndexRequest = decode(Shape::Flat, &message)?;
        match self.catalog.target(&request.index, "")?.0 {
            Target::Whole(snapshot) => call.reply(&snapshot.describe()).map(Step::Answered),
            Target::Sharded(loaded) => Ok(Step::NeedsShards(loaded, Lookup::Describe.into(), message)),
        }
    }
}

#[cfg(test)]
mod tests {
    use fiber_proto::prost_types::FileDescriptorSet;

    use super::*;

    #[test]
    fn every_rpc_of_the_contract_is_routed() {
        let files = FileDescriptorSet::decode(fiber_proto::FILE_DESCRIPTOR_SET).unwrap().file;
        let rpcs = files.iter().flat_map(|file| &file.service).flat_map(|service| &service.method);
        assert_eq!(Vec::from_iter(rpcs.map(|rpc| rpc.name())), Method::ALL.map(Method::name));
    }
}
