//! A name server that is slow, silent or asked too often.

#![cfg(target_os = "linux")]

use std::fs;
use std::net::{SocketAddrV4, UdpSocket};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use fiber_tests::{Server, wait_until};

use super::failures::{everything, small_index};
use super::{Cluster, free_addresses, run, search};

/// Gives one address for any name, on a host of its own within loopback.
struct NameServer {
    host: String,
    /// How long each answer takes. At the most, none is given.
    delay_millis: AtomicU64,
    /// Those for an IPv4 address.
    queries: AtomicUsize,
}

impl NameServer {
    fn start(answer: SocketAddrV4, delay_millis: u64) -> Arc<Self> {
        let host = free_addresses(1)[0].rsplit_once(':').unwrap().0.to_owned();
        let socket = Arc::new(UdpSocket::bind((&*host, 53)).unwrap());
        let server = Arc::new(Self { host, delay_millis: delay_millis.into(), queries: 0.into() });
        let shared = Arc::clone(&server);
        thread::spawn(move || {
            let mut packet = [0; 512];
            while let Ok((len, asker)) = socket.recv_from(&mut packet) {
                let mut reply = packet[..len].to_vec();
                reply[2..4].copy_from_slice(&[0x81, 0x80]);
                if reply.ends_with(&[0, 1, 0, 1]) {
                    shared.queries.fetch_add(1, Relaxed);
                    // One record: the name of the question, type A, class IN, no time to live, and four bytes.
                    reply[7] = 1;
                    reply.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4].into_iter().chain(answer.ip().octets()));
                }
                let (socket, delay) = (Arc::clone(&socket), Duration::from_millis(shared.delay_millis.load(Relaxed)));
                thread::spawn(move || {
                    thread::sleep(delay);
                    socket.send_to(&reply, asker)
                });
            }
        });
        server
    }

    /// The cluster's first searcher, which asks this server for its peer.
    fn searcher(&self, cluster: &Cluster, peer: SocketAddrV4) -> Server {
        let [resolver, sources] = ["resolv.conf", "nsswitch.conf"].map(|name| cluster.index.beside(name));
        fs::write(&resolver, format!("nameserver {}\noptions timeout:3 attempts:1\n", self.host)).unwrap();
        fs::write(&sources, "hosts: dns\n").unwrap();
        let script =
            r#"mount --bind "$0" /etc/resolv.conf && mount --bind "$1" /etc/nsswitch.conf && shift && exec "$@""#;
        let inner = cluster.alone(0, "0");
        let mut command = Command::new("unshare");
        command.args(["--mount", "sh", "-c", script]).arg(resolver).arg(sources).arg(inner.get_program());
        run(command.args(inner.get_args()).env("FIBER_PEERS", format!("peers.fiber.test.:{}", peer.port())))
    }
}

#[test]
#[ignore = "needs root, for port 53 on loopback and a mount namespace"]
fn a_slow_name_server_is_heard_and_a_silent_one_keeps_the_searcher_unready() {
    let cluster = Cluster::new(&small_index(), 2);
    let _peer = run(&mut cluster.alone(1, "1,2"));
    let address = cluster.addresses[1].parse().unwrap();
    let names = NameServer::start(address, u64::MAX);
    let server = names.searcher(&cluster, address);
    server.wait_for_log("does not resolve yet");
    assert_eq!(server.get("/readyz").0, 503);

    names.delay_millis.store(1200, Relaxed);
    wait_until("it is ready", || server.get("/readyz").0 == 200);
    assert_eq!(search(&server, everything()).unwrap().hits.len(), 90);
}

#[test]
#[ignore = "needs root, for port 53 on loopback and a mount namespace"]
fn calls_for_a_missing_shard_do_not_hammer_the_name_server() {
    let cluster = Cluster::new(&small_index(), 2);
    let address = cluster.addresses[1].parse().unwrap();
    let names = NameServer::start(address, 0);
    let started = Instant::now();
    let server = names.searcher(&cluster, address);
    (0..100).for_each(|_| assert!(search(&server, everything()).is_err()));
    let queries = names.queries.load(Relaxed) as u64;
    assert!((1..=started.elapsed().as_secs() + 2).contains(&queries), "{queries}");
}
