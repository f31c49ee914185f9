//! gRPC health and reflection, as probes and tools use them.

use fiber_proto::prost::Message;
use fiber_proto::prost_types::FileDescriptorProto;
use fiber_proto::tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::shop::{self, assert_refused};

const SERVICE: &str = "fiber.v1.SearchService";

#[test]
fn health_knows_the_searcher_and_its_service() {
    let server = shop::index(&shop::items(20), "cosine").serve();
    let mut client = HealthClient::new(server.channel.clone());
    let mut check = |service: &str| server.block_on(client.check(HealthCheckRequest { service: service.into() }));
    for service in ["", SERVICE] {
        assert_eq!(check(service).unwrap().get_ref().status(), ServingStatus::Serving);
    }
    assert_refused(check("other"), Code::NotFound, "");
}

/// The two versions have the same shapes under different types.
macro_rules! reflection_describes_the_contract {
    ($version:ident) => {
        mod $version {
            use tonic_reflection::pb::$version::ServerReflectionRequest;
            use tonic_reflection::pb::$version::server_reflection_client::ServerReflectionClient;
            use tonic_reflection::pb::$version::server_reflection_request::MessageRequest;
            use tonic_reflection::pb::$version::server_reflection_response::MessageResponse;

            use super::*;

            #[test]
            fn reflection_describes_the_contract() {
                let server = shop::index(&shop::items(20), "cosine").serve();
                let ask = |question| {
                    server.block_on(async {
                        let request = ServerReflectionRequest { host: String::new(), message_request: Some(question) };
                        let mut client = ServerReflectionClient::new(server.channel.clone());
                        let answers = client.server_reflection_info(tokio_stream::once(request)).await;
                        answers.unwrap().into_inner().message().await.unwrap().unwrap().message_response.unwrap()
                    })
                };
                let file = |question| match ask(question) {
                    MessageResponse::FileDescriptorResponse(files) => {
                        FileDescriptorProto::decode(&*files.file_descriptor_proto[0]).unwrap()
                    }
                    other => panic!("{other:?}"),
                };

                let listed = format!("{:?}", ask(MessageRequest::ListServices(String::new())));
                assert!(listed.contains(SERVICE) && listed.contains("grpc.health.v1.Health"), "{listed}");
                assert_eq!(file(MessageRequest::FileContainingSymbol(SERVICE.into())).service[0].method.len(), 5);
                for import in ["fiber/v1/filter.proto", "fiber/v1/diagnostics.proto", "google/protobuf/timestamp.proto"]
                {
                    assert_eq!(file(MessageRequest::FileByFilename(import.into())).name(), import);
                }
            }
        }
    };
}

reflection_describes_the_contract!(v1);
reflection_describes_the_contract!(v1alpha);
