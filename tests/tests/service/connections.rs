//! What a connection may do before and around a call: be one of many, say nothing, compress, or speak no gRPC.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use fiber_proto::tonic::codec::CompressionEncoding::Gzip;
use fiber_proto::tonic::{Code, Request};
use fiber_proto::v1::{BatchSearchRequest, CountRequest, Query, Strategy};
use fiber_tests::{Index, Server, after, searcher, wait_until};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::shop::{self, assert_refused, like};

fn small_index() -> Index {
    shop::index(&shop::items(30), "cosine")
}

#[test]
fn many_clients_leave_room_for_the_probes_and_a_reload() {
    for (limit, are_all_taken) in [("-Sn", true), ("-n", false)] {
        let index = small_index();
        let serve = after(&format!("ulimit {limit} 200"), searcher().arg("serve").arg("--index").arg(index.location()));
        let server = index.operate_by(&mut { serve });
        server.describe();
        let _clients = Vec::from_iter((0..250).map(|_| TcpStream::connect(&server.address).unwrap()));
        wait_until("each has been taken or refused", || {
            server.metric("fiber_connections") + server.metric("fiber_connections_refused_total") == 251.0
        });
        assert_eq!(server.metric("fiber_connections_refused_total") == 0.0, are_all_taken);
        assert_eq!(server.get("/livez").0, 200);
        index.build().arg(index.write_lines("more.jsonl", &shop::points(&shop::items(40)))).output().unwrap();
        wait_until("the new version serves", || server.describe().points == 40);
    }
}

#[test]
fn a_socket_that_says_nothing_or_too_little_is_closed() {
    const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    let greeting = [PREFACE, &[0, 0, 0, 4, 0, 0, 0, 0, 0]].concat();
    let index = small_index();
    for (flags, sent) in [
        ("--stall-timeout 200ms", &[][..]),
        ("--stall-timeout 200ms", &PREFACE[..5]),
        ("--stall-timeout 200ms", PREFACE),
        ("--stall-timeout 1h --max-connection-age 200ms", &[]),
        ("--stall-timeout 200ms --max-connection-age 200ms", &greeting),
    ] {
        let server = index.operate(flags);
        let mut socket = TcpStream::connect(&server.address).unwrap();
        socket.write_all(sent).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        assert!(socket.read_to_end(&mut Vec::new()).is_ok(), "{flags}, after {sent:?}");
    }
}

#[test]
fn an_idle_client_that_has_greeted_keeps_its_connection() {
    let server = small_index().operate("--stall-timeout 1s");
    server.describe();
    let mut silent = TcpStream::connect(&server.address).unwrap();
    silent.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    silent.read_to_end(&mut Vec::new()).unwrap();
    wait_until("only the silent one is gone", || server.metric("fiber_connections") == 1.0);
}

#[test]
fn gzip_is_taken_and_the_limit_holds_for_what_it_inflates_to() {
    let server = small_index().serve();
    let count = |spaces: usize| {
        let request = CountRequest { r#where: format!("id = 'p1'{}", " ".repeat(spaces)), ..Default::default() };
        server.block_on(server.client().send_compressed(Gzip).count(request)).map(|reply| reply.get_ref().count)
    };
    assert_eq!([count(0).unwrap(), count(200_000).unwrap()], [1, 1]);
    assert_refused(count(17 << 20), Code::InvalidArgument, "over the limit of 16777216 bytes");
    let mut health = HealthClient::new(server.channel.clone()).send_compressed(Gzip);
    server.block_on(health.check(HealthCheckRequest::default())).unwrap();
}

/// The head of the answer to a bare HTTP/2 request for `DescribeIndex`.
fn ask(server: &Server, method: &str, headers: &[(&str, &str)], body: &str) -> hyper::http::response::Parts {
    let mut request = hyper::Request::builder().method(method);
    for &(name, value) in headers {
        request = request.header(name, value);
    }
    let request = request.uri(format!("http://{}/fiber.v1.SearchService/DescribeIndex", server.address));
    server.block_on(async {
        let socket = TokioIo::new(tokio::net::TcpStream::connect(&server.address).await.unwrap());
        let (mut sender, connection) =
            hyper::client::conn::http2::handshake(TokioExecutor::new(), socket).await.unwrap();
        tokio::spawn(connection);
        sender.send_request(request.body(body.to_owned()).unwrap()).await.unwrap().into_parts().0
    })
}

#[test]
fn what_is_no_post_of_grpc_gets_an_http_status() {
    let server = small_index().serve();
    for (method, kind, status) in [
        ("GET", "text/html", 415),
        ("POST", "application/json", 415),
        ("POST", "application/grpc-web", 415),
        ("GET", "application/grpc", 405),
        ("POST", "application/grpc", 200),
        ("POST", "application/grpc+proto", 200),
    ] {
        assert_eq!(ask(&server, method, &[("content-type", kind)], "\0\0\0\0\0").status, status, "{method} {kind}");
    }
    let compressed = |encoding| {
        ask(&server, "POST", &[("content-type", "application/grpc"), ("grpc-encoding", encoding)], "\x01\0\0\0\x01x")
            .headers
    };
    assert!(compressed("zstd")["grpc-status"] == "12" && compressed("zstd")["grpc-accept-encoding"] == "identity,gzip");
    assert!(compressed("gzip")["grpc-status"] == "13" && compressed("identity")["grpc-status"] == "13");
}

/// The processor time that a searcher has used, in ticks.
#[cfg(target_os = "linux")]
fn ticks(server: &Server) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", server.pid())).unwrap();
    stat.rsplit(") ").next().unwrap().split(' ').skip(11).take(2).map(|field| field.parse::<u64>().unwrap()).sum()
}

#[cfg(target_os = "linux")]
#[test]
fn a_long_filter_is_given_up_at_its_deadline() {
    let index = shop::index(&shop::items(6000), "cosine");
    let server =
        index.operate_by(searcher().arg("serve").arg("--index").arg(index.location()).args(["--audit-share", "0"]));
    let circle = |at: usize| format!("(GEO_RADIUS(depots, {}, {}, 6000000) AND sale = true)", at % 90, at % 170);
    let filter = Vec::from_iter((0..9000).map(circle)).join(" OR ");
    let count = |deadline| {
        let mut request = Request::new(CountRequest { r#where: filter.clone(), ..Default::default() });
        request.set_timeout(deadline);
        server.block_on(server.client().count(request)).is_ok()
    };
    let search = |deadline| {
        let queries = vec![Query { r#where: filter.clone(), ..like("p0", Strategy::Unspecified) }];
        let mut request = Request::new(BatchSearchRequest { queries, ..Default::default() });
        request.set_timeout(deadline);
        server.block_on(server.client().batch_search(request)).is_ok()
    };
    for call in [&count as &dyn Fn(Duration) -> bool, &search] {
        // It is the work that is compared, which a busy machine does not add to.
        let work = |deadline| {
            let before = ticks(&server);
            let is_answered = call(deadline);
            wait_until("the worker is free", || server.metric("fiber_worker_requests") == 0.0);
            (is_answered, ticks(&server) - before)
        };
        let (is_answered, whole) = work(Duration::from_secs(600));
        let (is_in_time, cut) = work(Duration::from_millis(whole * 10 / 5));
        assert!(is_answered && !is_in_time && cut < whole * 2 / 3, "{cut} of {whole} ticks");
    }
}
