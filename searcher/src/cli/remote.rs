//! How `query` and `eval` reach a running searcher.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow};
use fiber_common::quoted::Quoted;
use fiber_proto::tonic::metadata::AsciiMetadataValue;
use fiber_proto::tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use fiber_proto::tonic::{Code, Request, Status};
use fiber_proto::v1;
use fiber_proto::v1::search_service_client::SearchServiceClient;
use fiber_transport::Secret;

use crate::cli::gathered::Gathered;
use crate::cli::outcome::Outcome;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[group(conflicts_with = "index")]
#[command(next_help_heading = "Credentials for --server")]
pub struct Credentials {
    /// Speak TLS, and trust the system's authorities. Each --tls-* flag implies it
    #[arg(long)]
    tls: bool,
    /// Trust these authorities instead, in PEM
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// The name that the searcher's certificate must hold [default: the HOST of --server]
    #[arg(long, value_name = "NAME")]
    tls_server_name: Option<String>,
    /// Show this client certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Send the first bearer token of this file
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl Credentials {
    fn wants_tls(&self) -> bool {
        self.tls || self.tls_ca.is_some() || self.tls_server_name.is_some() || self.tls_cert.is_some()
    }

    fn tls_config(&self, host: &str) -> anyhow::Result<ClientTlsConfig> {
        let certificates =
            |flag, path| Secret::read(flag, path).and_then(|file| file.certificates().map(|_| file.bytes));
        let name = self.tls_server_name.as_deref().unwrap_or(host.trim_matches(['[', ']']));
        let config = ClientTlsConfig::new().domain_name(name).timeout(CONNECT_TIMEOUT);
        let config = match &self.tls_ca {
            Some(path) => config.ca_certificate(Certificate::from_pem(certificates("--tls-ca", path)?)),
            None => config.with_native_roots(),
        };
        let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else { return Ok(config) };
        let key = Secret::read("--tls-key", key)?;
        key.key()?;
        Ok(config.identity(Identity::from_pem(certificates("--tls-cert", certificate)?, key.bytes)))
    }

    fn authorization(&self) -> anyhow::Result<Option<AsciiMetadataValue>> {
        let Some(path) = &self.token_file else { return Ok(None) };
        let mut value: AsciiMetadataValue =
            format!("Bearer {}", Secret::read("--token-file", path)?.tokens()?[0]).parse()?;
        value.set_sensitive(true);
        Ok(Some(value))
    }
}

/// One connection, and what every request on it carries. A clone shares the connection.
#[derive(Clone)]
pub struct Remote {
    client: SearchServiceClient<Channel>,
    endpoint: Endpoint,
    address: String,
    authorization: Option<AsciiMetadataValue>,
    pub index: String,
    pub version: String,
    pub deadline: Option<Duration>,
}

impl Remote {
    pub async fn connect(address: &str, credentials: &Credentials) -> anyhow::Result<Self> {
        let is_secure = credentials.wants_tls() || address.starts_with("https://");
        let place = address.strip_prefix("https://").or(address.strip_prefix("http://")).unwrap_or(address);
        let endpoint = Endpoint::from_shared(format!("{}://{place}", if is_secure { "https" } else { "http" })).ok();
        let mut endpoint = endpoint
            .filter(|endpoint| endpoint.uri().port().is_some() && endpoint.uri().path() == "/")
            .with_context(|| format!("--server is {}: give HOST:PORT, such as 127.0.0.1:50051", Quoted(address)))?
            .connect_timeout(CONNECT_TIMEOUT);
        if is_secure {
            let config = credentials.tls_config(endpoint.uri().host().unwrap_or_default())?;
            endpoint = endpoint.tls_config(config).context("cannot set up TLS with the --tls-* flags")?;
        }
        let authorization = credentials.authorization()?;
        let address = address.to_owned();
        let client = Self::client(&endpoint, &address).await?;
        Ok(Self {
            client,
            endpoint,
            address,
            authorization,
            index: String::new(),
            version: String::new(),
            deadline: None,
        })
    }

    async fn client(endpoint: &Endpoint, address: &str) -> anyhow::Result<SearchServiceClient<Channel>> {
        let channel = endpoint.connect_with_connector(tower::service_fn(Gathered::connect)).await.map_err(|error| {
            let advice = match endpoint.uri().scheme_str() {
                Some("https") => "Does a searcher speak TLS there, with a certificate that --tls-ca vouches for?",
                _ => "Is `fiber-searcher serve` listening there?",
            };
            anyhow!("cannot reach {}: {}. {advice}", Quoted(address), anyhow::Error::from(error).root_cause())
        })?;
        Ok(SearchServiceClient::new(channel).max_decoding_message_size(usize::MAX))
    }

    /// The same, over a connection of its own.
    pub async fn reconnected(&self) -> anyhow::Result<Self> {
        Ok(Self { client: Self::client(&self.endpoint, &self.address).await?, ..self.clone() })
    }

    fn request<M>(&self, message: M) -> Request<M> {
        let mut request = Request::new(message);
        if let Some(value) = &self.authorization {
            request.metadata_mut().insert("authorization", value.clone());
        }
        self.deadline.into_iter().for_each(|deadline| request.set_timeout(deadline));
        request
    }

    pub async fn describe(&self) -> Result<v1::DescribeIndexResponse, Status> {
        let request = self.request(v1::DescribeIndexRequest { index: self.index.clone(), ..Default::default() });
        Ok(self.client.clone().describe_index(request).await?.into_inner())
    }

    pub async fn count(&self, request: v1::CountRequest) -> Result<u64, Status> {
        let request = v1::CountRequest { index: self.index.clone(), index_version: self.version.clone(), ..request };
        Ok(self.client.clone().count(self.request(request)).await?.get_ref().count)
    }

    pub async fn get_points(&self, request: v1::GetPointsRequest) -> Result<Vec<v1::Point>, Status> {
        let request =
            v1::GetPointsRequest { index: self.index.clone(), index_version: self.version.clone(), ..request };
        Ok(self.client.clone().get_points(self.request(request)).await?.into_inner().points)
    }

    pub async fn search(&self, query: v1::Query, diagnostics: v1::Diagnostics) -> Result<Outcome, Status> {
        let index = self.index.clone();
        let index_version = self.version.clone();
        let request = v1::FilteredSearchRequest {
            index,
            query: Some(query),
            diagnostics: diagnostics.into(),
            index_version,
            ..Default::default()
        };
        let mut stream = self.client.clone().filtered_search(self.request(request)).await?.into_inner();
        let mut outcome = Outcome::default();
        while let Some(response) = stream.message().await? {
            // A newer searcher may send an event that this program does not know.
            response.event.into_iter().for_each(|event| outcome.add(event));
        }
        Ok(outcome)
    }

    pub async fn batch(&self, queries: Vec<v1::Query>) -> Result<Vec<Outcome>, Status> {
        let request = v1::BatchSearchRequest {
            index: self.index.clone(),
            queries,
            index_version: self.version.clone(),
            ..Default::default()
        };
        let answers = self.client.clone().batch_search(self.request(request)).await?.into_inner().answers;
        let outcome =
            |v1::Answer { hits, summary }| Outcome { hits, summary: summary.unwrap_or_default(), ..Default::default() };
        Ok(answers.into_iter().map(outcome).collect())
    }

    /// An error in the request reads the same as with `--index`. Anything else is about the searcher, and names it.
    pub fn failure(&self, status: &Status) -> anyhow::Error {
        let address = Quoted(&self.address);
        let message = status.message();
        // A status with a cause was made here, by a connection that broke.
        let advice = match (std::error::Error::source(status), self.endpoint.uri().scheme_str()) {
            (None, _) => "",
            (Some(_), Some("https")) => ". Does it accept the certificate of --tls-cert?",
            (Some(_), _) => ". If it speaks TLS, add --tls or --tls-ca",
        };
        match status.code() {
            Code::InvalidArgument | Code::NotFound | Code::FailedPrecondition => anyhow!("{message}"),
            Code::Unauthenticated => anyhow!("{address} refused: {message}. See --token-file and --tls-cert"),
            code => anyhow!("no answer from a searcher at {address} ({code:?}): {message}{advice}"),
        }
    }
}
