//! The searcher as the transport sees it: which RPC a path names, and where it is answered.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::peer::v1::peer_service_server;
use fiber_proto::v1;
use fiber_proto::v1::search_service_server::SERVICE_NAME;
use fiber_transport::{Call, CallError, Service};

use crate::limits;
use crate::request_error::RequestError;
use crate::serve::rpc::searcher::{Answered, Searcher};

/// The connections that each peer may open past the limit. It has one, and another while that is replaced.
const SPARE_PER_PEER: usize = 2;

#[derive(Clone, Copy)]
pub enum Method {
    FilteredSearch,
    BatchSearch,
    Count,
    GetPoints,
    DescribeIndex,
    Search,
    Scan,
    Holdings,
    Perform,
    Load,
}

impl Method {
    const OF_SEARCH: [Self; 5] =
        [Self::FilteredSearch, Self::BatchSearch, Self::Count, Self::GetPoints, Self::DescribeIndex];
    const OF_QUERY: [Self; 2] = [Self::Search, Self::Scan];

    fn at(path: &str) -> Option<Self> {
        let (service, name) = path.strip_prefix('/')?.split_once('/')?;
        let methods: &[Self] = match service {
            SERVICE_NAME => &Self::OF_SEARCH,
            v1::query_service_server::SERVICE_NAME => &Self::OF_QUERY,
            peer_service_server::SERVICE_NAME => &[Self::Holdings, Self::Perform, Self::Load],
            _ => return None,
        };
        methods.iter().copied().find(|method| method.name() == name)
    }

    fn name(self) -> &'static str {
        match self {
            Self::FilteredSearch => "FilteredSearch",
            Self::BatchSearch => "BatchSearch",
            Self::Count => "Count",
            Self::GetPoints => "GetPoints",
            Self::DescribeIndex => "DescribeIndex",
            Self::Search => "Search",
            Self::Scan => "Scan",
            Self::Holdings => "Holdings",
            Self::Perform => "Perform",
            Self::Load => "Load",
        }
    }
}

impl Service for Searcher {
    const NAME: &'static str = SERVICE_NAME;
    const DESCRIPTORS: &'static [u8] = fiber_proto::FILE_DESCRIPTOR_SET;
    const MAX_REQUEST_BYTES: usize = limits::REQUEST_BYTES;

    type Method = Method;
    type Error = RequestError;

    fn route(path: &str) -> Option<(Method, &'static str)> {
        // A client may change from one form of a search to the other, and its calls stay in one series.
        Method::at(path)
            .map(|method| (method, if let Method::Search = method { Method::FilteredSearch } else { method }.name()))
    }

    async fn answer(self: &Arc<Self>, method: Method, message: Bytes, call: Call) -> Answered {
        // All but the searches are boxed, so that they add nothing to the future of a quick one.
        match method {
            Method::FilteredSearch => self.filtered_search(message, call).await,
            Method::BatchSearch => self.batch_search(message, call).await,
            Method::Count => Box::pin(self.look_up::<v1::CountRequest>(message, call)).await,
            Method::GetPoints => Box::pin(self.look_up::<v1::GetPointsRequest>(message, call)).await,
            Method::DescribeIndex => Box::pin(self.look_up::<v1::DescribeIndexRequest>(message, call)).await,
            Method::Search => self.search(message, call).await,
            Method::Scan => Box::pin(self.scan(message, call)).await,
            Method::Holdings | Method::Perform | Method::Load if call.rights.is_some() => {
                Err(CallError::Forbidden("is a signed one, and the calls of peers need one from --token-file").into())
            }
            Method::Holdings => self.holdings(&message, &call),
            Method::Perform => Box::pin(self.perform(message, call)).await,
            Method::Load => Box::pin(self.load(message, call)).await,
        }
    }

    fn spare_connections(&self, origin: IpAddr) -> usize {
        SPARE_PER_PEER * self.resources.peers.count_if_among(origin)
    }
}

#[cfg(test)]
mod tests {
    use fiber_proto::prost::Message;
    use fiber_proto::prost_types::FileDescriptorSet;

    use super::*;

    #[test]
    fn every_rpc_of_the_contract_is_routed() {
        let files = FileDescriptorSet::decode(fiber_proto::FILE_DESCRIPTOR_SET).unwrap().file;
        let rpcs = files.iter().flat_map(|file| &file.service).flat_map(|service| &service.method);
        assert_eq!(
            Vec::from_iter(rpcs.map(|rpc| rpc.name())),
            [&Method::OF_SEARCH.map(Method::name)[..], &Method::OF_QUERY.map(Method::name)].concat()
        );
    }
}
