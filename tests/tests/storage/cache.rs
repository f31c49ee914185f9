//! The cache folder: what may happen to it, and to the files that it was copied from.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::process::Command;

use fiber_proto::tonic::{Code, Status};
use fiber_proto::v1::{Hit, Query, Strategy};
use fiber_tests::{Index, Run, Server, wait_until};

use crate::disk::{DIMENSIONS, build, cached};
use crate::place::{Place, Running, assert_says, files_in, wait_for_version};

fn answer(server: &Server, strategy: Strategy) -> Result<Vec<Hit>, Status> {
    let query = Query {
        vector: vec![1.0; DIMENSIONS],
        strategy: strategy.into(),
        fields: vec!["*".into()],
        ..Default::default()
    };
    server.search(query).map(|found| found.hits)
}

fn answers(server: &Server) -> [Vec<Hit>; 3] {
    [Strategy::Unspecified, Strategy::Walk, Strategy::Exact].map(|strategy| answer(server, strategy).unwrap())
}

fn in_cache(place: &Place) -> Vec<String> {
    files_in(&place.scratch.beside("cache"))
}

fn only_copy(place: &Place) -> PathBuf {
    let [name] = &in_cache(place)[..] else { panic!("{:?}", in_cache(place)) };
    place.scratch.beside("cache").join(name)
}

fn overwrite(file: &PathBuf) {
    let file = File::options().write(true).open(file).unwrap();
    let len = file.metadata().unwrap().len();
    file.write_all_at(&vec![0xee; len as usize * 3 / 4], 4096).unwrap();
}

fn cut(file: &PathBuf) {
    File::options().write(true).open(file).unwrap().set_len(1000).unwrap();
}

#[test]
fn nothing_done_to_the_location_reaches_a_searcher() {
    let place = Place::directory();
    build(&place, "v1", 1000, &[]);
    let server = place.serve(&cached(&place, "disk"));
    let expected = answers(&server);
    for harm in [overwrite, cut, |file: &PathBuf| fs::remove_file(file).unwrap()] {
        harm(&place.archive("v1"));
        assert_eq!(answers(&server), expected);
    }
    assert_eq!(server.get("/readyz").0, 200);
}

#[test]
fn a_copy_that_fails_while_it_serves_gives_no_wrong_hit_and_is_fetched_again() {
    let place = Place::directory();
    build(&place, "v1", 1000, &[]);
    let server = place.serve(&cached(&place, "disk"));
    let expected = answers(&server);
    for harm in [overwrite, cut] {
        // Without its source, the failure lasts for as long as the test needs.
        fs::rename(place.archive("v1"), place.file("hidden")).unwrap();
        harm(&only_copy(&place));
        let status = answer(&server, Strategy::Exact).unwrap_err();
        assert!(status.code() == Code::Unavailable && status.message().contains("cache"), "{status}");
        wait_until("the searcher is out of service", || server.get("/readyz").0 == 503);
        fs::rename(place.file("hidden"), place.archive("v1")).unwrap();
        wait_until("it is back", || server.get("/readyz").0 == 200);
        assert_eq!(answers(&server), expected);
        wait_until("the broken version is freed", || server.metric("fiber_index_versions") == 1.0);
    }
}

#[test]
fn a_copy_that_is_cut_under_a_running_search_fails_only_that_search() {
    let place = Place::directory();
    build(&place, "v1", 3000, &[]);
    let server = place.serve(&cached(&place, "disk"));
    let expected = answer(&server, Strategy::Exact).unwrap();
    let mut failed = 0;
    std::thread::scope(|scope| {
        let cutter = scope.spawn(|| {
            for _ in 0..5 {
                let loads = || server.log().iter().filter(|line| line["message"] == "serving").count();
                let before = loads();
                cut(&only_copy(&place));
                wait_until("it is fetched again", || loads() > before);
            }
        });
        while !cutter.is_finished() {
            match answer(&server, Strategy::Exact) {
                Ok(hits) => assert_eq!(hits, expected),
                Err(status) => failed += usize::from(status.code() == Code::Unavailable),
            }
        }
    });
    assert!(failed > 0);
    assert_eq!(answer(&server, Strategy::Exact).unwrap(), expected);
}

#[test]
fn a_restart_keeps_a_sound_copy_replaces_a_damaged_one_and_clears_the_rest() {
    let place = Place::bucket();
    build(&place, "v1", 1000, &[]);
    let expected = answers(&place.serve(&cached(&place, "disk")));
    let copy = only_copy(&place);
    let inode = fs::metadata(&copy).unwrap().ino();

    // A download of more than the label would break the line.
    place.s3().stop_after(4000);
    assert_eq!(answers(&place.serve(&cached(&place, "disk"))), expected);
    assert_eq!(fs::metadata(&copy).unwrap().ino(), inode);
    place.s3().restore();

    for harm in [overwrite, cut] {
        harm(&copy);
        let server = place.serve(&cached(&place, "disk"));
        assert_eq!(answers(&server), expected);
        server.wait_for_log("is fetched again");
    }

    build(&place, "v2", 500, &[]);
    fs::write(copy.with_file_name("notes.txt"), "an operator's own").unwrap();
    let server = place.serve(&cached(&place, "disk"));
    wait_until("the old copy is gone", || !copy.exists());
    build(&place, "v3", 600, &[]);
    wait_for_version(&server, "v3");
    wait_until("one copy is left", || in_cache(&place).len() == 2);
    assert!(in_cache(&place).contains(&"notes.txt".into()));

    fs::remove_dir_all(place.scratch.beside("cache")).unwrap();
    answers(&server);
    build(&place, "v4", 500, &[]);
    wait_for_version(&server, "v4");
}

#[test]
fn a_kill_during_a_download_leaves_nothing_that_is_trusted() {
    let place = Place::bucket();
    build(&place, "v1", 1000, &[]);
    let expected = answers(&place.serve(""));
    place.s3().stall_after(400_000);
    let killed = Running::start(&mut place.serve_command(&format!("--listen 127.0.0.1:0 {}", cached(&place, "disk"))));
    place.s3().wait_for_interruption();
    drop(killed);
    assert!(only_copy(&place).to_str().unwrap().ends_with("-download"));
    place.s3().restore();
    assert_eq!(answers(&place.serve(&cached(&place, "disk"))), expected);
    assert!(only_copy(&place).to_str().unwrap().ends_with("-cache"));
}

#[test]
fn a_second_searcher_is_refused_the_folder() {
    let place = Place::directory();
    build(&place, "v1", 100, &[]);
    let _first = place.serve(&cached(&place, "disk"));
    assert_says(&place.serve_command(&cached(&place, "disk")).fails(), &["another searcher", "its own --cache-dir"]);
}

#[test]
fn a_damaged_archive_is_blamed_on_the_location_and_not_kept() {
    let place = Place::directory();
    build(&place, "v1", 1000, &[]);
    File::options().write(true).open(place.archive("v1")).unwrap().write_all_at(b"damage", 300_000).unwrap();
    let said = place.serve_command(&format!("--listen 127.0.0.1:0 {}", cached(&place, "disk"))).fails();
    assert_says(&said, &["v1/index.fiber\" is damaged"]);
    assert_eq!(in_cache(&place), [""; 0]);
}

#[track_caller]
fn assert_keeps_v1(place: &Place, server: &Server, words: &str) {
    let expected = answers(server);
    build(place, "v2", 1001, &[]);
    let line = server.wait_for_log(words);
    assert!(line["level"] == "ERROR" && line["version"] == "v1", "{line}");
    assert_eq!((answers(server), server.get("/readyz").0), (expected, 200));
}

#[test]
fn a_cache_at_its_limit_leaves_the_old_version_serving_or_memory_takes_over() {
    let place = Place::directory();
    build(&place, "v1", 1000, &[]);
    let limit = fs::metadata(place.archive("v1")).unwrap().len() * 3 / 2;
    let server = place.serve(&format!("{} --max-cache-bytes {limit}", cached(&place, "disk")));
    assert_keeps_v1(&place, &server, "raise --max-cache-bytes");
    assert_eq!(in_cache(&place).len(), 1);
    drop(server);

    let server = place.serve(&format!("{} --max-cache-bytes 1kB", cached(&place, "auto")));
    assert_eq!(server.wait_for_log("loading without the cache")["level"], "WARN");
    assert_eq!((server.describe().version, server.metric("fiber_index_cached_bytes")), ("v2".into(), 0.0));
}

#[test]
#[ignore = "mounts a small disk in a namespace of its own, which not every system allows"]
fn a_read_only_or_full_disk_leaves_the_old_version_serving() {
    for (options, words) in [("size=$bytes", "is full"), ("ro", "Read-only file system")] {
        let place = Place::directory();
        build(&place, "v1", 1000, &[]);
        let bytes = fs::metadata(place.archive("v1")).unwrap().len() * 3 / 2;
        let serve = place.serve_command(&cached(&place, "disk"));
        // A first run fills the cache, before its disk is changed.
        let script = format!(
            r#"set -e; bytes=$1 disk=$2 location=$3; shift 3; mkdir "$disk"; mount -t tmpfs tmpfs "$disk"
            "$1" query --like p0 --storage disk --index "$location" --cache-dir "$disk" >/dev/null 2>&1
            mount -o remount,{options} "$disk"; exec "$@""#
        );
        let mut shell = Command::new("unshare");
        shell.args(["--map-root-user", "--mount", "sh", "-c", &script, "sh", &bytes.to_string()]);
        shell.arg(place.scratch.beside("cache")).arg(place.location()).arg(serve.get_program()).args(serve.get_args());
        assert_keeps_v1(&place, &Index::unbuilt().operate_by(&mut shell), words);
    }
}
