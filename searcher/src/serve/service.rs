//! The five RPCs: each takes one snapshot, and does its work on the spot or hands it to the workers.

use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::prost::Message;
use fiber_proto::v1;
use fiber_proto::v1::search_service_server::SERVICE_NAME;

use crate::refusal::Refusal;
use crate::serve::budget::Budget;
use crate::serve::catalog::Catalog;
use crate::serve::request::Deadline;
use crate::serve::response::{Answer, push_message};
use crate::serve::workers::Workers;
use crate::wire::census::Shape;
use crate::wire::decode::{self, decode};

#[derive(Clone, Copy)]
pub enum Method {
    FilteredSearch,
    BatchSearch,
    Count,
    GetPoints,
    DescribeIndex,
}

impl Method {
    const ALL: [Self; 5] = [Self::FilteredSearch, Self::BatchSearch, Self::Count, Self::GetPoints, Self::DescribeIndex];

    pub fn at(path: &str) -> Option<Self> {
        let name = path.strip_prefix('/')?.strip_prefix(SERVICE_NAME)?.strip_prefix('/')?;
        Self::ALL.into_iter().find(|method| method.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::FilteredSearch => "FilteredSearch",
            Self::BatchSearch => "BatchSearch",
            Self::Count => "Count",
            Self::GetPoints => "GetPoints",
            Self::DescribeIndex => "DescribeIndex",
        }
    }
}

/// The bounds on one call.
pub struct Call {
    pub deadline: Deadline,
    pub budget: Arc<Budget>,
}

impl Call {
    fn reply(&self, message: &impl Message) -> Result<Answer, Refusal> {
        let mut bytes = Vec::new();
        push_message(&mut bytes, message)?;
        Ok(self.budget.hold(bytes)?.into())
    }
}

pub struct Service {
    pub catalog: Arc<Catalog>,
    pub workers: Arc<Workers>,
    pub max_reply_bytes: usize,
}

impl Service {
    pub async fn answer(self: &Arc<Self>, method: Method, message: Bytes, call: Call) -> Result<Answer, Refusal> {
        match method {
            Method::FilteredSearch => self.filtered_search(message, call).await,
            Method::BatchSearch => self.batch_search(message, call).await,
            Method::Count => self.on_a_worker(Self::count, message, call).await,
            Method::GetPoints => self.on_a_worker(Self::get_points, message, call).await,
            Method::DescribeIndex if message.len() <= decode::SMALL_BYTES => self.describe_index(message, &call),
            Method::DescribeIndex => self.on_a_worker(Self::describe_index, message, call).await,
        }
    }

    async fn on_a_worker(
        self: &Arc<Self>,
        rpc: fn(&Self, Bytes, &Call) -> Result<Answer, Refusal>,
        message: Bytes,
        call: Call,
    ) -> Result<Answer, Refusal> {
        let service = Arc::clone(self);
        self.workers.admit(call.deadline)?.run(move |_| rpc(&service, message, &call)).await
    }

    fn count(&self, message: Bytes, call: &Call) -> Result<Answer, Refusal> {
        let request: v1::CountRequest = decode(Shape::Count, &{ message })?;
        let (snapshot, _) = self.catalog.snapshot(&request.index, &request.index_version)?;
        call.reply(&snapshot.count(request, self.max_reply_bytes)?)
    }

    fn get_points(&self, message: Bytes, call: &Call) -> Result<Answer, Refusal> {
        let request: v1::GetPointsRequest = decode(Shape::GetPoints, &{ message })?;
        let (snapshot, _) = self.catalog.snapshot(&request.index, &request.index_version)?;
        call.reply(&snapshot.get_points(request, self.max_reply_bytes)?)
    }

    fn describe_index(&self, message: Bytes, call: &Call) -> Result<Answer, Refusal> {
        let request: v1::DescribeIndexRequest = decode(Shape::Flat, &message)?;
        call.reply(&self.catalog.snapshot(&request.index, "")?.0.describe())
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
