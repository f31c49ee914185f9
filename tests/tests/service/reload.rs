//! A searcher that follows its location through rebuilds, rollbacks and damage.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{Seek, Write};
use std::process::Command;
use std::sync::Mutex;
use std::thread;

use fiber_proto::tonic::Code;
use fiber_proto::v1::{BatchSearchRequest, DescribeIndexRequest, FilteredSearchRequest, Hit, Query, Strategy};
use fiber_tests::{Index, Run, S3, Server, indexer, noise, searcher, wait_until};
use serde_json::json;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::shop::assert_refused;

/// A directory, or a bucket.
struct Location {
    scratch: Index,
    s3: Option<S3>,
}

impl Location {
    fn new(s3: Option<S3>) -> Self {
        Self { scratch: Index::unbuilt(), s3 }
    }

    fn name(&self) -> String {
        self.s3.as_ref().map_or_else(|| self.scratch.location().display().to_string(), |s3| s3.url("shop"))
    }

    fn indexer(&self) -> Command {
        self.s3.as_ref().map_or_else(indexer, S3::indexer)
    }

    /// Every id starts with the name of its version.
    fn build(&self, version: &str) {
        let point =
            |n: u32| json!({"id": format!("{version}/{n}"), "vector": [1, n], "page": noise(n as usize, 28_000)});
        let input = self.scratch.write_lines("points.jsonl", &Vec::from_iter((0..50).map(point)));
        self.indexer().arg("build").arg(input).args(["--index-version", version, "--out", &self.name()]).succeeds();
    }

    fn publish(&self, version: &str) {
        self.indexer().args(["publish", &self.name(), "--index-version", version]).succeeds();
    }

    fn serve(&self) -> Server {
        let mut command = self.s3.as_ref().map_or_else(searcher, S3::searcher);
        self.scratch.operate_by(command.args(["serve", "--index", &self.name()]))
    }
}

fn query(strategy: Strategy) -> Query {
    Query { vector: vec![1.0, 7.0], strategy: strategy.into(), ..Default::default() }
}

#[track_caller]
fn assert_from(version: &str, hits: &[Hit]) {
    assert!(
        hits.len() == 10 && hits.iter().all(|hit| hit.id.starts_with(&format!("{version}/"))),
        "{version}: {hits:?}"
    );
}

#[track_caller]
fn answering(server: &Server, strategy: Strategy) -> String {
    let found = server.search(query(strategy)).unwrap();
    assert_from(&found.summary.index_version, &found.hits);
    found.summary.index_version
}

fn answering_a_batch(server: &Server) -> String {
    let request = BatchSearchRequest { queries: vec![query(Strategy::Unspecified); 100], ..Default::default() };
    let answers = server.batch_search(request).unwrap().answers;
    answers.iter().for_each(|answer| assert_from(&answers[0].summary.as_ref().unwrap().index_version, &answer.hits));
    answers[99].summary.clone().unwrap().index_version
}

/// Archives are the process's only memory that is private, read-only and backed by no file.
#[cfg(target_os = "linux")]
pub fn archive_bytes(server: &Server) -> u64 {
    let size = |line: &str| match Vec::from_iter(line.split_whitespace())[..] {
        [range, "r--p", _, _, "0"] => {
            let [start, end] = [0, 1].map(|at| u64::from_str_radix(range.split('-').nth(at).unwrap(), 16).unwrap());
            end - start
        }
        _ => 0,
    };
    fs::read_to_string(format!("/proc/{}/maps", server.pid())).unwrap().lines().map(size).sum()
}

fn ten_rebuilds_and_a_rollback(location: Location) {
    location.build("v0");
    let (server, last_seen) = (location.serve(), Mutex::new([const { String::new() }; 3]));
    #[cfg(target_os = "linux")]
    let one_archive = archive_bytes(&server);
    let seen = thread::scope(|scope| {
        let rebuilds = scope.spawn(|| {
            let all_see = |version: &str| wait_until(version, || *last_seen.lock().unwrap() == [version; 3]);
            all_see("v0");
            for version in (1..=10).map(|number| format!("v{number}")) {
                location.build(&version);
                all_see(&version);
            }
            location.publish("v3");
            all_see("v3");
        });
        let mut seen = BTreeSet::new();
        while !rebuilds.is_finished() {
            let versions = [
                answering(&server, Strategy::Unspecified),
                answering(&server, Strategy::Exact),
                answering_a_batch(&server),
            ];
            seen.extend(versions.clone());
            *last_seen.lock().unwrap() = versions;
        }
        seen
    });
    assert_eq!(seen.len(), 11);
    assert_eq!(server.metric("fiber_reload_failures_total"), 0.0);
    wait_until("the metric names the version", || {
        server.metric(r#"fiber_index_info{index="default",version="v3"}"#) == 1.0
    });
    assert_eq!(server.metric("fiber_index_info"), 1.0);
    #[cfg(target_os = "linux")]
    wait_until("one archive is left in memory", || {
        (1_000_000..one_archive + 500_000).contains(&archive_bytes(&server))
    });
}

#[test]
fn rebuilds_in_a_directory_fail_no_query_and_mix_no_versions() {
    ten_rebuilds_and_a_rollback(Location::new(None));
}

#[test]
fn rebuilds_in_a_bucket_fail_no_query_and_mix_no_versions() {
    ten_rebuilds_and_a_rollback(Location::new(Some(S3::start())));
}

#[test]
fn a_bad_or_vanished_version_leaves_the_old_one_serving() {
    let location = Location::new(None);
    location.build("next");
    location.build("good");
    let (server, root) = (location.serve(), location.scratch.location());
    let sound = fs::read(root.join("versions/next/index.fiber")).unwrap();
    let archive = |version: &str| {
        fs::create_dir_all(root.join("versions").join(version)).unwrap();
        root.join("versions").join(version).join("index.fiber")
    };
    let point_at = |version: &str| {
        fs::write(root.join("pointer"), version).unwrap();
        fs::rename(root.join("pointer"), root.join("CURRENT")).unwrap();
    };
    let survives = |harm: &dyn Fn(), words: &str| {
        let failures = server.metric("fiber_reload_failures_total");
        harm();
        let line = server.wait_for_log(words);
        assert!(line["level"] == "ERROR" && line["version"] == "good", "{line}");
        wait_until("the failure is counted", || server.metric("fiber_reload_failures_total") > failures);
        assert_eq!(answering(&server, Strategy::Unspecified), "good");
        assert_eq!((server.get("/readyz").0, server.metric("fiber_index_stale")), (200, 1.0));
    };
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    fs::write(archive("flipped"), flipped).unwrap();
    fs::write(archive("cut"), &sound[..sound.len() / 2]).unwrap();
    survives(&|| point_at("flipped"), "flipped/index.fiber\" is damaged");
    survives(&|| point_at("cut"), "cut/index.fiber\" is damaged");
    survives(&|| point_at("absent"), "has no version \"absent\"");
    survives(&|| point_at("../\u{1b}[2J"), "CURRENT\" is damaged");
    if cfg!(target_os = "linux") {
        // A hole of a tebibyte between the header and the contents, which the header counts in.
        let (mut header, hole) = (sound[..64].to_vec(), 1 << 40);
        let contents = u64::from_le_bytes(header[16..24].try_into().unwrap());
        header[16..24].copy_from_slice(&(contents + hole).to_le_bytes());
        let checksum = crc32fast::hash(&header[..60]);
        header[60..].copy_from_slice(&checksum.to_le_bytes());
        let mut vast = File::create(archive("vast")).unwrap();
        vast.write_all(&header).unwrap();
        vast.seek_relative(hole as i64).unwrap();
        vast.write_all(&sound[64..]).unwrap();
        survives(&|| point_at("vast"), "bytes of memory");
        let failures = server.metric("fiber_reload_failures_total");
        wait_until("it has been tried again", || {
            // The free memory in the message must differ from one attempt to the next.
            std::hint::black_box(vec![1u8; 8 << 20]);
            server.metric("fiber_reload_failures_total") > failures + 3.0
        });
        assert_eq!(server.log().iter().filter(|line| line.to_string().contains("bytes of memory")).count(), 1);
    }
    survives(&|| fs::remove_dir_all(&root).unwrap(), "holds no index");

    // A version that failed is tried again, so a copy that was still under way is served when it ends.
    fs::write(archive("next"), &sound[..100]).unwrap();
    survives(&|| point_at("next"), "next/index.fiber\" is damaged");
    fs::write(archive("next"), &sound).unwrap();
    wait_until("the mended version serves", || answering(&server, Strategy::Unspecified) == "next");
    wait_until("the index is fresh", || server.metric("fiber_index_stale") == 0.0);
}

#[test]
fn the_store_may_go_away_in_the_middle_of_a_download() {
    let location = Location::new(Some(S3::start()));
    location.build("new");
    location.build("old");
    let (server, s3) = (location.serve(), location.s3.as_ref().unwrap());
    s3.stop_after(300_000);
    // The indexer would download the version too.
    fs::write(s3.file("shop/next"), "new\n").unwrap();
    fs::rename(s3.file("shop/next"), s3.file("shop/CURRENT")).unwrap();
    s3.wait_for_interruption();
    wait_until("the download has failed", || {
        assert_eq!(answering(&server, Strategy::Unspecified), "old");
        server.metric("fiber_reload_failures_total") > 0.0
    });
    assert!(server.wait_for_log("reload failed")["error"].as_str().unwrap().contains("new/index.fiber"));
    assert_eq!(server.get("/readyz").0, 200);
    s3.restore();
    wait_until("the new version serves", || answering(&server, Strategy::Unspecified) == "new");
    assert!(!json!(server.log()).to_string().contains(S3::SECRET));
}

#[test]
fn named_indexes_load_apart_and_the_searcher_is_ready_when_all_have() {
    let (shoes, hats) = (Location::new(None), Location::new(None));
    shoes.build("boots");
    let indexes = format!("shoes={}\nhats={}\n", shoes.name(), hats.name());
    let server = shoes.scratch.operate_by(searcher().arg("serve").env("FIBER_INDEX", indexes));
    let search = |index: &str| {
        let query = Some(query(Strategy::Unspecified));
        server.filtered_search(FilteredSearchRequest { index: index.into(), query, ..Default::default() })
    };
    let health = || {
        let checked = server
            .block_on(async { HealthClient::new(server.channel.clone()).check(HealthCheckRequest::default()).await });
        (checked.unwrap().get_ref().status(), server.get("/livez").0, server.get("/readyz").0)
    };
    assert_eq!(health(), (ServingStatus::NotServing, 200, 503));
    assert_eq!(server.wait_for_log("waiting for the first version")["index"], "hats");
    assert_from("boots", &search("shoes").unwrap().hits);
    assert_refused(search("hats"), Code::Unavailable, "no version loaded yet");

    hats.build("caps");
    wait_until("the searcher is ready", || health() == (ServingStatus::Serving, 200, 200));
    assert_from("caps", &search("hats").unwrap().hits);
    assert_refused(search(""), Code::InvalidArgument, "\"shoes\" or \"hats\"");
    let described = server
        .block_on(server.client().describe_index(DescribeIndexRequest { index: "socks".into(), ..Default::default() }));
    assert_refused(described, Code::NotFound, "\"shoes\" or \"hats\"");
    assert_eq!((server.metric("fiber_reload_failures_total"), server.get("/other").0), (0.0, 404));
}
