//! The five RPCs: each takes a snapshot, and hands its work to the workers.

use fiber_proto::tonic::{Request, Response, Status, async_trait};
use fiber_proto::v1;
use fiber_proto::v1::search_service_server::SearchService;
use tokio_stream::adapters::Chain;
use tokio_stream::{Once, StreamExt};

use crate::engine::Listener;
use crate::refusal::Refusal;
use crate::serve::catalog::Catalog;
use crate::serve::stream::{self, Responses};
use crate::serve::workers::Workers;

type Answered<T> = Result<Response<T>, Status>;

pub struct Service {
    pub catalog: Catalog,
    pub workers: Workers,
    pub max_reply_bytes: usize,
}

#[async_trait]
impl SearchService for Service {
    type FilteredSearchStream = Chain<Once<Result<v1::FilteredSearchResponse, Status>>, Responses>;

    async fn filtered_search(
        &self,
        request: Request<v1::FilteredSearchRequest>,
    ) -> Answered<Self::FilteredSearchStream> {
        let request = request.into_inner();
        let snapshot = self.catalog.snapshot(&request.index, &request.index_version)?;
        let (mut sender, mut responses) = stream::channel(stream::PATIENCE);
        self.workers.spawn(move || {
            if !sender.gone() {
                let outcome = snapshot.filtered_search(request, &mut sender);
                sender.finish(outcome);
            }
        });
        // A bad query fails the call itself, and the headers of a good one share a packet with its first message.
        let first = responses.next().await.ok_or(Refusal::Panicked)??;
        Ok(Response::new(tokio_stream::once(Ok(first)).chain(responses)))
    }

    async fn batch_search(&self, request: Request<v1::BatchSearchRequest>) -> Answered<v1::BatchSearchResponse> {
        let (request, max_bytes) = (request.into_inner(), self.max_reply_bytes);
        let snapshot = self.catalog.snapshot(&request.index, &request.index_version)?;
        Ok(Response::new(self.workers.run(move |gone| snapshot.batch_search(request, max_bytes, gone)).await?))
    }

    async fn count(&self, request: Request<v1::CountRequest>) -> Answered<v1::CountResponse> {
        let (request, max_bytes) = (request.into_inner(), self.max_reply_bytes);
        let snapshot = self.catalog.snapshot(&request.index, &request.index_version)?;
        Ok(Response::new(self.workers.run(move |_| snapshot.count(request, max_bytes)).await?))
    }

    async fn get_points(&self, request: Request<v1::GetPointsRequest>) -> Answered<v1::GetPointsResponse> {
        let (request, max_bytes) = (request.into_inner(), self.max_reply_bytes);
        let snapshot = self.catalog.snapshot(&request.index, &request.index_version)?;
        Ok(Response::new(self.workers.run(move |_| snapshot.get_points(request, max_bytes)).await?))
    }

    async fn describe_index(&self, request: Request<v1::DescribeIndexRequest>) -> Answered<v1::DescribeIndexResponse> {
        Ok(Response::new(self.catalog.snapshot(&request.get_ref().index, "")?.describe()))
    }
}
