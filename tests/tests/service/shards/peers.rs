//! How peers are found, and what they show each other.

use std::fs;
use std::process::Command;

use fiber_proto::peer::v1::peer_service_client::PeerServiceClient;
use fiber_proto::peer::v1::task::Kind;
use fiber_proto::peer::v1::{HoldingsRequest, PerformRequest, Rank, Task, Version};
use fiber_proto::tonic::{Code, Request, Status};
use fiber_proto::v1::search_service_client::SearchServiceClient;
use fiber_proto::v1::{BatchSearchRequest, Query};
use fiber_tests::{Server, wait_until};

use super::failures::{everything, small_index};
use super::{Cluster, free_addresses, performed, run, search};
use crate::credentials::{Authority, secure, write};
use crate::shop::assert_refused;

fn task(shard: u32, query: Query) -> PerformRequest {
    let task = Some(Task { kind: Some(Kind::Rank(Rank { query: Some(query), diagnostics: 1, ..Default::default() })) });
    PerformRequest { version: Some(Version { index: "default".into(), name: "v1".into() }), shard, task }
}

#[test]
fn a_peer_answers_from_its_own_memory_and_within_the_limits() {
    let servers = Cluster::new(&small_index(), 2).start_all(&["0", "1,2"]);
    let perform = |request| servers[0].block_on(PeerServiceClient::new(servers[0].channel.clone()).perform(request));
    perform(task(0, everything())).unwrap();
    assert_refused(
        perform(task(1, everything())),
        Code::FailedPrecondition,
        "shard 1 of that version is not held here",
    );
    assert_refused(perform(task(0, Query { k: Some(10_001), ..everything() })), Code::InvalidArgument, "k is 10001");
    let large = Query { k: Some(257), with_vector: true, ..everything() };
    assert_refused(perform(task(0, large)), Code::InvalidArgument, "is 257");
    assert_eq!(performed(&servers[1]), 0.0);
}

#[test]
fn peers_show_each_other_their_certificates_and_tokens() {
    let (index, authority, stranger) = (small_index(), Authority::new("searchers"), Authority::new("strangers"));
    let cluster = Cluster::new(&index, 2);
    let start = |at: usize, shards, issuer: &Authority, tokens: &str| {
        let ((certificate, key), mut command) = (issuer.issue(), cluster.command(at, shards));
        let files = [
            ("tls-cert", certificate),
            ("tls-key", key),
            ("tls-client-ca", authority.0.pem()),
            ("token-file", tokens.into()),
        ];
        for (flag, text) in files {
            command.arg(format!("--{flag}")).arg(write(&index, &format!("{flag}-{at}"), &text));
        }
        run(command.args(["--peer-tls-name", "127.0.0.1"]))
    };
    let server = start(0, "0", &authority, "first\nclient");
    let (certified, uncertified) =
        (secure(&server, &authority, Some(&authority.issue())), secure(&server, &authority, None));
    let hits = || -> Result<usize, Status> {
        let mut request = Request::new(BatchSearchRequest { queries: vec![everything()], ..Default::default() });
        request.metadata_mut().insert("authorization", "Bearer client".parse().unwrap());
        Ok(server.block_on(SearchServiceClient::new(certified.clone()).batch_search(request))?.get_ref().answers[0]
            .hits
            .len())
    };
    for channel in [&certified, &uncertified] {
        let mut client = PeerServiceClient::new(channel.clone());
        assert_refused(server.block_on(client.holdings(HoldingsRequest::default())), Code::Unauthenticated, "requires");
        assert_refused(server.block_on(client.perform(task(0, everything()))), Code::Unauthenticated, "requires");
    }

    let impostor = start(1, "1,2", &stranger, "first");
    assert_refused(hits(), Code::Unavailable, "certificate");
    drop(impostor);
    let peer = start(1, "1,2", &authority, "second");
    assert_refused(hits(), Code::Unavailable, "the token is not one that this searcher accepts");
    write(&index, "token-file-0", "second\nclient");
    wait_until("the new token is shown", || hits().is_ok());
    assert_eq!(hits().unwrap(), 90);
    let logs = format!("{:?}{:?}", server.log(), peer.log());
    assert!(!logs.contains("Bearer second") && !logs.contains("PRIVATE KEY"), "{logs}");
}

#[test]
fn a_searcher_learns_of_a_new_peer_from_its_calls_and_of_none_from_a_client() {
    let cluster = Cluster::new(&small_index(), 4);
    // Each knows only the first two, as from an answer of DNS that has been cached.
    let start = |at, shards| run(cluster.alone(at, shards).args(["--peers", &cluster.addresses[..2].join(",")]));
    let mut servers = vec![start(0, "0"), start(1, "1,2"), start(2, "1,2")];
    wait_until("the newcomer has work", || search(&servers[0], everything()).is_ok() && performed(&servers[2]) > 0.0);
    drop(servers.remove(1));
    assert_eq!(search(&servers[0], everything()).unwrap().hits.len(), 90);

    let stranger = std::net::TcpListener::bind(&cluster.addresses[3]).unwrap();
    stranger.set_nonblocking(true).unwrap();
    let request =
        HoldingsRequest { address: cluster.addresses[3].clone(), fingerprints: vec![0, 1], ..Default::default() };
    let answer = servers[0].block_on(PeerServiceClient::new(servers[0].channel.clone()).holdings(request)).unwrap();
    let rounds = || servers[1].metric(r#"fiber_requests_total{code="OK",method="Holdings"}"#);
    let before = rounds();
    wait_until("some rounds have passed", || rounds() > before + 3.0);
    assert!(answer.get_ref().peers.is_empty() && stranger.accept().is_err());
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "gives a searcher a hosts file in a namespace of its own, which not every system allows"]
fn a_name_with_many_addresses_is_resolved_again_as_peers_move() {
    let index = small_index();
    let port = free_addresses(1)[0].rsplit_once(':').unwrap().1.to_owned();
    let hosts = [(); 4].map(|()| free_addresses(1)[0].rsplit_once(':').unwrap().0.to_owned());
    let cluster =
        Cluster { index: index.clone(), addresses: hosts.iter().map(|host| format!("{host}:{port}")).collect() };
    let list = |listed: &[usize]| {
        // The file is mounted, so it changes in place. The name is never absent, which would send it to a name server.
        let lines: String = listed.iter().map(|&at| format!("{:<15} peers.fiber.test\n", hosts[at])).collect();
        let mut file =
            fs::File::options().create(true).write(true).truncate(false).open(index.beside("hosts")).unwrap();
        std::io::Write::write_all(&mut file, lines.as_bytes()).unwrap();
    };
    list(&[0, 1, 2]);
    let (inner, mut command) = (cluster.alone(0, "0"), Command::new("unshare"));
    command.args(["--map-root-user", "--mount", "sh", "-c", r#"mount --bind "$0" /etc/hosts && exec "$@""#]);
    command.arg(index.beside("hosts")).arg(inner.get_program()).args(inner.get_args());
    let server = run(command.env("FIBER_PEERS", format!("peers.fiber.test:{port}")).env("RESOLV_MULTI", "on"));
    assert_eq!(server.get("/readyz").0, 200, "it waits for peers");
    let mut peers: Vec<Server> = [(1, "1"), (2, "2")].map(|(at, shards)| run(&mut cluster.alone(at, shards))).into();
    assert_eq!(search(&server, everything()).unwrap().hits.len(), 90);

    peers[1] = run(&mut cluster.alone(3, "2"));
    assert_refused(search(&server, everything()), Code::Unavailable, "shard 2");
    list(&[0, 1, 3]);
    wait_until("the name has been resolved again", || search(&server, everything()).is_ok());
    assert_eq!(search(&server, everything()).unwrap().hits.len(), 90);
    assert_eq!(performed(&server), 0.0, "it asked itself");
}
