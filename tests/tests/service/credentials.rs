//! TLS, client certificates and tokens, with keys made for the test.

use std::fs;
use std::path::PathBuf;

use fiber_proto::tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use fiber_proto::tonic::{Code, Request, Status};
use fiber_proto::v1::search_service_client::SearchServiceClient;
use fiber_proto::v1::{self, Strategy};
use fiber_tests::{Index, Run, Server, searcher, wait_until};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::json;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb as reflection;

use crate::shop::{self, like};

const ALL_REFUSED: [Code; 7] = [Code::Unauthenticated; 7];
const ALL_ANSWERED: [Code; 7] = [Code::Ok; 7];

pub struct Authority(pub CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap())
    }

    /// A certificate and its key.
    pub fn issue(&self) -> (String, String) {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &self.0).unwrap();
        (certificate.pem(), key.serialize_pem())
    }
}

/// Replaces a file in one step.
pub fn write(index: &Index, name: &str, text: &str) -> PathBuf {
    fs::write(index.beside("draft"), text).unwrap();
    fs::rename(index.beside("draft"), index.beside(name)).unwrap();
    index.beside(name)
}

/// Each flag gets a file of its own name.
fn serve(index: &Index, files: &[(&str, &str)]) -> std::process::Command {
    let mut command = searcher();
    command.args(["serve", "--listen", "127.0.0.1:0", "--index"]).arg(index.location());
    for (flag, text) in files {
        command.arg(format!("--{flag}")).arg(write(index, flag, text));
    }
    command
}

pub fn secure(server: &Server, trusted: &Authority, identity: Option<&(String, String)>) -> Channel {
    let mut config =
        ClientTlsConfig::new().domain_name("127.0.0.1").ca_certificate(Certificate::from_pem(trusted.0.pem()));
    if let Some((certificate, key)) = identity {
        config = config.identity(Identity::from_pem(certificate, key));
    }
    let endpoint = Endpoint::from_shared(format!("https://{}", server.address)).unwrap().tls_config(config).unwrap();
    server.block_on(async { endpoint.connect_lazy() })
}

fn is_healthy(server: &Server, channel: &Channel) -> bool {
    server.block_on(HealthClient::new(channel.clone()).check(HealthCheckRequest::default())).is_ok()
}

/// The code of every RPC but health.
fn codes(server: &Server, channel: &Channel, authorization: Option<&str>) -> [Code; 7] {
    fn code<T>(outcome: Result<T, Status>) -> Code {
        outcome.map_or_else(|status| status.code(), |_| Code::Ok)
    }
    let sign = |mut request: Request<()>| {
        if let Some(value) = authorization {
            request.metadata_mut().insert("authorization", value.parse().unwrap());
        }
        Ok(request)
    };
    let mut client = SearchServiceClient::with_interceptor(channel.clone(), sign);
    let mut new =
        reflection::v1::server_reflection_client::ServerReflectionClient::with_interceptor(channel.clone(), sign);
    let mut old =
        reflection::v1alpha::server_reflection_client::ServerReflectionClient::with_interceptor(channel.clone(), sign);
    let search = v1::FilteredSearchRequest { query: Some(like("p0", Strategy::Exact)), ..Default::default() };
    server.block_on(async {
        [
            code(client.filtered_search(search).await),
            code(client.batch_search(v1::BatchSearchRequest::default()).await),
            code(client.count(v1::CountRequest::default()).await),
            code(client.get_points(v1::GetPointsRequest::default()).await),
            code(client.describe_index(v1::DescribeIndexRequest::default()).await),
            code(new.server_reflection_info(tokio_stream::empty()).await),
            code(old.server_reflection_info(tokio_stream::empty()).await),
        ]
    })
}

#[test]
fn every_rpc_but_health_needs_a_token_of_the_file_as_it_is_now() {
    let index = shop::index(&shop::items(20), "cosine");
    let server = index.operate_by(&mut serve(&index, &[("token-file", "# shop\r\nsecret-a\r\n\r\nsecret-b")]));
    let with = |authorization| codes(&server, &server.channel, authorization);
    assert_eq!(with(None), ALL_REFUSED);
    for wrong in ["", "Bearer ", "Bearer secret-", "Bearer secret-ab", "Basic secret-a", "secret-a", "Bearer # shop"] {
        assert_eq!(with(Some(wrong)), ALL_REFUSED, "{wrong}");
    }
    assert!(is_healthy(&server, &server.channel));
    assert_eq!([with(Some("Bearer secret-a")), with(Some("bearer secret-b"))], [ALL_ANSWERED; 2]);

    write(&index, "token-file", "secret-b\nsecret-c\n");
    wait_until("the new token is taken", || with(Some("Bearer secret-c")) == ALL_ANSWERED);
    assert_eq!(with(Some("Bearer secret-a")), ALL_REFUSED);

    write(&index, "token-file", "");
    server.wait_for_log("holds no token");
    fs::remove_file(index.beside("token-file")).unwrap();
    server.wait_for_log("cannot read --token-file");
    assert_eq!([with(None), with(Some("Bearer secret-c"))], [ALL_REFUSED, ALL_ANSWERED]);
    assert!(server.metric("fiber_credential_reload_failures_total") > 0.0);
    assert!(!format!("{}{}", json!(server.log()), server.get("/metrics").1).contains("secret-"));
}

#[test]
fn every_rpc_but_health_needs_a_certificate_and_each_file_can_be_replaced() {
    let (index, first, second) = (shop::index(&shop::items(20), "cosine"), Authority::new("1"), Authority::new("2"));
    let ((certificate, key), known, stranger) = (first.issue(), first.issue(), second.issue());
    let files = [("tls-cert", &*certificate), ("tls-key", &key), ("tls-client-ca", &first.0.pem())];
    let server = index.operate_by(&mut serve(&index, &files));
    let with = |trusted, identity| codes(&server, &secure(&server, trusted, identity), None);
    assert_eq!([with(&first, None), with(&first, Some(&known))], [ALL_REFUSED, ALL_ANSWERED]);
    assert!(is_healthy(&server, &secure(&server, &first, None)));
    assert!(!with(&first, Some(&stranger)).contains(&Code::Ok));
    assert!(!codes(&server, &server.channel, None).contains(&Code::Ok), "plain text");

    write(&index, "tls-client-ca", &second.0.pem());
    wait_until("the new authority is trusted", || with(&first, Some(&stranger)) == ALL_ANSWERED);
    assert!(!with(&first, Some(&known)).contains(&Code::Ok));

    let (certificate, new_key) = second.issue();
    write(&index, "tls-cert", &certificate);
    server.wait_for_log("does not go with --tls-cert");
    assert_eq!(with(&first, Some(&stranger)), ALL_ANSWERED);
    write(&index, "tls-key", &new_key);
    wait_until("the new certificate is shown", || with(&second, Some(&stranger)) == ALL_ANSWERED);
    let log = json!(server.log()).to_string();
    assert!([key, new_key].iter().all(|key| !log.contains(key.lines().nth(1).unwrap())));
}

#[test]
fn query_and_eval_present_credentials_and_say_which_they_lack() {
    let (index, authority) = (shop::index(&shop::items(20), "cosine"), Authority::new("1"));
    let ((certificate, key), root) = (authority.issue(), authority.0.pem());
    let files = [("tls-cert", &*certificate), ("tls-key", &key), ("tls-client-ca", &root), ("token-file", "secret\n")];
    let server = index.operate_by(&mut serve(&index, &files));
    index.write_lines("tests.jsonl", &[json!({"like_id": "p0"})]);
    let run = |words: &str| {
        let mut command = searcher();
        command.current_dir(index.beside("")).args(words.split(' ')).args(["--server", &server.address]);
        command
    };
    let all = "--tls-ca tls-client-ca --tls-cert tls-cert --tls-key tls-key --token-file token-file";
    assert!(run(&format!("query --like p0 {all}")).succeeds().contains("10 hits"));
    assert!(run(&format!("eval --tests tests.jsonl --concurrency 2 {all}")).succeeds().contains("1 queries answered"));
    for (flags, words) in [
        ("--k 1", "add --tls"),
        ("--tls", "--tls"),
        ("--tls-ca tls-client-ca --tls-server-name other", "not valid for name"),
        ("--tls-ca tls-client-ca --token-file token-file", "requires a client certificate"),
        ("--tls-ca tls-client-ca --tls-cert tls-cert --tls-key tls-key", "requires a token"),
        ("--tls-ca token-file", "--tls-ca \"token-file\" is not a file of certificates"),
    ] {
        let said = run(&format!("query --like p0 {flags}")).fails();
        assert!(said.contains(words), "{flags}: {said}");
    }
}

#[test]
fn unfit_files_stop_the_start_and_are_not_shown() {
    let (index, authority) = (Index::unbuilt(), Authority::new("1"));
    let ((certificate, key), (_, other_key)) = (authority.issue(), authority.issue());
    for (files, words) in [
        (&[("token-file", "\n# none\n")][..], "holds no token"),
        (&[("token-file", "one\nsecret two")], "on line 2"),
        (&[("tls-cert", &certificate)], "--tls-key"),
        (&[("tls-client-ca", &certificate)], "--tls-cert"),
        (&[("tls-cert", &key), ("tls-key", &key)], "not a file of certificates"),
        (&[("tls-cert", &certificate), ("tls-key", "-----BEGIN secret")], "not a private key"),
        (&[("tls-cert", &certificate), ("tls-key", &other_key)], "does not go with"),
        (&[("tls-cert", &certificate), ("tls-key", &key), ("tls-client-ca", "")], "not a file of certificates"),
    ] {
        let said = serve(&index, files).fails();
        assert!(said.contains(words) && !said.contains("secret"), "{words}: {said}");
    }
    let said = serve(&index, &[("tls-cert", &certificate)]).env("FIBER_TLS_KEY", &key).fails();
    assert!(said.contains("the name of a file") && !said.contains(key.lines().nth(1).unwrap()), "{said}");
}
