//! A made-up service gets the transport's tokens, limits, health, metrics and draining, over a real socket.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use clap::Parser;
use fiber_transport::{
    Call, CallError, CredentialFiles, Credentials, EncodedReply, Limits, Metrics, Server, Service, Workers, bind,
};
use prost::Message;
use tonic::client::Grpc;
use tonic::transport::Channel;
use tonic::{Code, Request, Status};
use tonic_health::ServingStatus;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tonic_prost::ProstCodec;

const SHOUT: &str = "/town.Crier/Shout";

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    credentials: CredentialFiles,
}

/// Gives a text back in capitals, from a worker.
struct Crier(Arc<Workers>);

struct Failure(CallError);

impl From<CallError> for Failure {
    fn from(error: CallError) -> Self {
        Self(error)
    }
}

impl From<Failure> for Status {
    fn from(Failure(error): Failure) -> Self {
        error.status("crier")
    }
}

impl Service for Crier {
    const NAME: &'static str = "town.Crier";
    const DESCRIPTORS: &'static [u8] = &[];
    const MAX_REQUEST_BYTES: usize = 100;

    type Method = ();
    type Error = Failure;

    fn route(path: &str) -> Option<((), &'static str)> {
        (path == SHOUT).then_some(((), "Shout"))
    }

    async fn answer(self: &Arc<Self>, (): (), message: Bytes, call: Call) -> Result<EncodedReply<Failure>, Failure> {
        let text = String::decode(message).map_err(|error| CallError::Malformed(error.to_string()))?;
        self.0.admit(call.deadline)?.run(move |_| call.reply(&text.to_uppercase())).await
    }
}

async fn shout(channel: &Channel, text: &str, token: Option<&str>) -> Result<String, (Code, String)> {
    let mut request = Request::new(text.to_owned());
    if let Some(token) = token {
        request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    }
    let mut client = Grpc::new(channel.clone());
    client.ready().await.unwrap();
    let reply = client.unary(request, SHOUT.parse().unwrap(), ProstCodec::<String, String>::default()).await;
    reply.map(tonic::Response::into_inner).map_err(|status| (status.code(), status.message().to_owned()))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_service_that_is_no_searcher_is_served_behind_a_token() {
    let tokens = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&tokens, "sesame\n").unwrap();
    let flags = Flags::parse_from(["crier", "--token-file", tokens.path().to_str().unwrap()]);
    let metrics = Arc::new(Metrics::new().unwrap());
    let credentials = Credentials::watch(&flags.credentials, Duration::from_secs(1), &metrics).unwrap();
    let workers = Workers::start("cry", 1, &flags.limits, &metrics).unwrap();
    let listener = bind("--listen", "127.0.0.1:0").unwrap();
    let endpoint = Channel::from_shared(format!("http://{}", listener.local_addr().unwrap())).unwrap();
    let crier = Arc::new(Crier(Arc::clone(&workers)));
    let server = Server::start(listener, crier, credentials, &flags.limits, workers, Arc::clone(&metrics));
    let server = server.await.unwrap();
    let channel = endpoint.connect().await.unwrap();

    assert_eq!(shout(&channel, "hear ye", Some("sesame")).await.unwrap(), "HEAR YE");
    for (text, token, code, words) in [
        ("hear ye", None, Code::Unauthenticated, "this crier requires a token"),
        ("hear ye", Some("barley"), Code::Unauthenticated, "not one that this crier accepts"),
        (&"e".repeat(200), Some("sesame"), Code::InvalidArgument, "over the limit of 100 bytes"),
    ] {
        let refusal = shout(&channel, text, token).await.unwrap_err();
        assert!(refusal.0 == code && refusal.1.contains(words), "{refusal:?}");
    }
    let shown = prometheus::TextEncoder::new().encode_to_string(&metrics.registry.gather()).unwrap();
    assert!(shown.contains(r#"fiber_requests_total{code="UNAUTHENTICATED",method="Shout"} 2"#), "{shown}");

    let mut health = HealthClient::new(channel);
    for (is_ready, expected) in [(false, ServingStatus::NotServing), (true, ServingStatus::Serving)] {
        server.set_ready(is_ready).await;
        let checked = health.check(HealthCheckRequest { service: Crier::NAME.into() }).await.unwrap();
        assert_eq!(checked.into_inner().status(), expected.into());
    }
    server.stop(std::future::pending()).await;
    assert!(endpoint.connect().await.is_err());
}
