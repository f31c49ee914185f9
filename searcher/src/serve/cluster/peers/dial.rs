//! How a searcher connects to a peer: with the certificate and the token that it asks of its own callers.

use std::net::SocketAddr;
use std::str::FromStr;
use std::time::Duration;

use fiber_proto::peer::v1::peer_service_client::PeerServiceClient;
use fiber_proto::tonic::Request;
use fiber_proto::tonic::codegen::http::uri::Authority;
use fiber_proto::tonic::metadata::AsciiMetadataValue;
use fiber_proto::tonic::transport::{self, Channel, ClientTlsConfig, Endpoint};
use prometheus::IntCounter;
use tokio::sync::watch;

/// Long enough for one lost packet.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(2500);

/// One entry of `--peers`.
#[derive(Clone)]
pub struct PeerName {
    pub host: String,
    pub port: u16,
}

impl FromStr for PeerName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let authority = text.trim().parse::<Authority>().ok().filter(|_| !text.contains('@'));
        let name = authority.and_then(|authority| {
            Some(Self { host: authority.host().trim_matches(['[', ']']).to_owned(), port: authority.port_u16()? })
        });
        name.filter(|name| !name.host.is_empty()).ok_or("give HOST:PORT, such as fiber-peers:50051")
    }
}

pub struct Dialer {
    /// Kept up with its files, as the tokens are.
    pub tls: Option<watch::Receiver<ClientTlsConfig>>,
    /// What a peer's certificate must hold, in place of the host that it was found by.
    pub tls_name: Option<String>,
    pub tokens: Option<watch::Receiver<Vec<String>>>,
    pub failures: IntCounter,
}

impl Dialer {
    /// Connects when it is first used.
    pub(super) fn client(
        &self,
        address: SocketAddr,
        host: &str,
    ) -> Result<PeerServiceClient<Channel>, transport::Error> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))?.connect_timeout(CONNECT_TIMEOUT);
        if let Some(tls) = &self.tls {
            let tls = tls.borrow().clone().domain_name(self.tls_name.as_deref().unwrap_or(host));
            endpoint = endpoint.tls_config(tls.timeout(CONNECT_TIMEOUT))?;
        }
        Ok(PeerServiceClient::new(endpoint.connect_lazy()).max_decoding_message_size(usize::MAX))
    }

    pub(super) fn request<M>(&self, message: M, within: Option<Duration>) -> Request<M> {
        let mut request = Request::new(message);
        let token = self.tokens.as_ref().and_then(|tokens| format!("Bearer {}", tokens.borrow().first()?).parse().ok());
        if let Some::<AsciiMetadataValue>(mut token) = token {
            token.set_sensitive(true);
            request.metadata_mut().insert("authorization", token);
        }
        // The header holds eight digits at most, and the client panics on a time that needs more.
        within.into_iter().for_each(|within| request.set_timeout(within.min(Duration::from_secs(u32::MAX.into()))));
        request
    }
}
