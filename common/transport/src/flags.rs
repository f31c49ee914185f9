//! The flags that every program with a port takes.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use crate::duration;

/// What clients may take of a program.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Limits {
    /// How long calls may go on after SIGTERM or SIGINT
    #[arg(long, env = "FIBER_DRAIN_TIMEOUT", value_name = "TIME", default_value = "20s", value_parser = duration::any)]
    pub drain_timeout: Duration,
    /// Stop at once when standard input ends, as it does when the program that holds its other end has gone
    #[arg(long)]
    pub exit_with_stdin: bool,
    /// While calls come closer together than this, one thread polls for the next instead of sleeping
    #[arg(long, env = "FIBER_BUSY_POLL", value_name = "TIME", default_value = "500us", value_parser = duration::any)]
    pub busy_poll: Duration,
    /// Requests that may wait for a thread. Any more are refused
    #[arg(long, env = "FIBER_MAX_QUEUE", value_name = "N", default_value_t = 256)]
    pub max_queue: u32,
    /// Connections that may be open at once, those of peers included. Any more are closed
    #[arg(long, env = "FIBER_MAX_CONNECTIONS", value_name = "N", default_value = "10000")]
    pub max_connections: NonZero<u32>,
    /// Memory for waiting requests and unread replies. One connection may use a quarter
    #[arg(long, env = "FIBER_MAX_BUFFER_BYTES", value_name = "BYTES", default_value = "536870912")]
    pub max_buffer_bytes: NonZero<usize>,
    /// How long a client may take to send a request, or to take the next part of a stream
    #[arg(long, env = "FIBER_STALL_TIMEOUT", value_name = "TIME", default_value = "30s", value_parser = duration::positive)]
    pub stall_timeout: Duration,
    /// Ask clients to reconnect after this long, so that they spread over new replicas
    #[arg(long, env = "FIBER_MAX_CONNECTION_AGE", value_name = "TIME", value_parser = duration::positive)]
    pub max_connection_age: Option<Duration>,
}

/// Where a program's credentials are.
#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Credentials, each reread when it changes")]
pub struct CredentialFiles {
    /// Speak TLS with this certificate chain, in PEM
    #[arg(long, env = "FIBER_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, env = "FIBER_TLS_KEY", value_name = "FILE", requires = "tls_cert", hide_env_values = true)]
    pub tls_key: Option<PathBuf>,
    /// Require a client certificate from one of these authorities, in PEM
    #[arg(long, env = "FIBER_TLS_CLIENT_CA", value_name = "FILE", requires = "tls_cert")]
    pub tls_client_ca: Option<PathBuf>,
    /// Require one of these bearer tokens, a line each
    #[arg(long, env = "FIBER_TOKEN_FILE", value_name = "FILE", hide_env_values = true)]
    pub token_file: Option<PathBuf>,
    /// Require a JSON Web Token, or one of those. The file holds the HS256 secret, or public keys in PEM
    #[arg(long, env = "FIBER_TOKEN_KEY", value_name = "FILE", hide_env_values = true)]
    pub token_key: Option<PathBuf>,
}

/// The port for JSON.
#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "HTTP")]
pub struct HttpFlags {
    /// An address for the same calls in HTTP and JSON, under the same credentials. Standard output says which port it took
    #[arg(long, env = "FIBER_HTTP_LISTEN", value_name = "HOST:PORT")]
    pub http_listen: Option<String>,
    /// Let pages from these origins call it, such as https://shop.example, or * for all
    #[arg(long, env = "FIBER_CORS_ORIGIN", value_name = "ORIGIN,...", value_delimiter = ',', value_parser = origin, requires = "http_listen")]
    pub cors_origin: Vec<String>,
}

/// As a browser sends it.
fn origin(text: &str) -> Result<String, &'static str> {
    let origin = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let is_host =
        |host: &str| !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_graphic() && !b"/*".contains(&byte));
    let is_origin = origin == "*" || origin.split_once("://").is_some_and(|(_, host)| is_host(host));
    is_origin
        .then_some(origin)
        .ok_or("give a scheme and a host without a path, such as https://shop.example, or * alone")
}
