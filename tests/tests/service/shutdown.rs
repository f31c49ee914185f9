//! SIGTERM: not ready, drained, and gone within a bound.

use std::net::TcpStream;

use fiber_proto::v1::Strategy;
use fiber_tests::wait_until;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::load::{open_unread_stream, pages, read_rest};

#[test]
fn calls_under_way_finish_and_a_watcher_of_health_delays_nothing() {
    let mut server = pages().operate("--drain-timeout 1h --stall-timeout 1h");
    let mut health = HealthClient::new(server.channel.clone());
    let mut watch = server.block_on(health.watch(HealthCheckRequest::default())).unwrap().into_inner();
    assert_eq!(server.block_on(watch.message()).unwrap().unwrap().status(), ServingStatus::Serving);
    let stream = open_unread_stream(&server, Strategy::Exact, None);

    server.terminate();
    assert_eq!(server.block_on(watch.message()).unwrap().unwrap().status(), ServingStatus::NotServing);
    wait_until("the port is closed", || TcpStream::connect(&server.address).is_err());
    assert_eq!((server.get("/readyz").0, server.get("/livez").0), (503, 200));
    assert!(read_rest(&server, stream).unwrap());
    assert_eq!(server.exit_code(), Some(0));
}

#[test]
fn a_stalled_stream_holds_the_searcher_until_the_drain_timeout_or_a_second_signal() {
    let index = pages();
    let mut server = index.operate("--drain-timeout 300ms --stall-timeout 1h");
    let stream = open_unread_stream(&server, Strategy::Exact, None);
    server.terminate();
    assert_eq!(server.exit_code(), Some(0));
    assert_eq!(server.wait_for_log("stopped by --drain-timeout")["calls"], 1);
    assert!(read_rest(&server, stream).is_err(), "a cut stream must not look whole");

    let mut server = index.operate("--drain-timeout 1h --stall-timeout 1h");
    let _stream = open_unread_stream(&server, Strategy::Exact, None);
    server.terminate();
    server.wait_for_log("draining");
    server.terminate();
    assert_eq!(server.exit_code(), Some(0));
}

#[cfg(target_os = "linux")]
#[test]
fn an_old_connection_is_told_to_go_and_finishes_its_calls() {
    let server = pages().operate("--max-connection-age 500ms --stall-timeout 1h");
    let stream = open_unread_stream(&server, Strategy::Exact, None);
    let sockets = || {
        let open = std::fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap();
        let links = open.filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok());
        links.filter(|link| link.to_string_lossy().starts_with("socket:")).count()
    };
    let with_the_first = sockets();
    // The stream keeps the first connection open, so a second one shows that the client has moved.
    wait_until("the client reconnects", || {
        let _ = server.count(Default::default());
        sockets() > with_the_first
    });
    assert!(read_rest(&server, stream).unwrap());
}
