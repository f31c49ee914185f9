//! What the programs do with a location that is empty, damaged or half written.

use std::fs;
use std::process::Command;

use fiber_proto::v1::Strategy;
use fiber_tests::{Index, Run, indexer, searcher};

use crate::shop::{self, like};

#[track_caller]
fn assert_all_refuse(index: &Index, words: &str) {
    for said in [
        searcher().args(["serve", "--listen", "127.0.0.1:0", "--index"]).arg(index.location()).fails(),
        searcher().args(["query", "--like", "p0", "--index"]).arg(index.location()).fails(),
        indexer().arg("verify").arg(index.location()).fails(),
    ] {
        assert!(said.contains(words), "wanted {words:?} in: {said}");
    }
}

#[test]
fn a_missing_foreign_or_damaged_archive_is_named_as_such() {
    let unbuilt = Index::unbuilt();
    let query = searcher().args(["query", "--like", "p0", "--index"]).arg(unbuilt.location()).fails();
    let verify = indexer().arg("verify").arg(unbuilt.location()).fails();
    assert!(query.contains("holds no index") && verify.contains("holds no index"), "{query}{verify}");

    let index = shop::index(&shop::items(100), "cosine");
    let sound = fs::read(index.archive()).unwrap();
    let refused_with = |bytes: &[u8], words| {
        fs::write(index.archive(), bytes).unwrap();
        assert_all_refuse(&index, words);
    };
    refused_with(&b"PAR1".repeat(100), "not a Fiber index");
    refused_with(&sound[..sound.len() / 2], "damaged");
    refused_with(&[&sound[..], b"\n"].concat(), "damaged");
    for eighth in 1..=8 {
        let mut flipped = sound.clone();
        flipped[sound.len() * eighth / 8 - 1] ^= 4;
        refused_with(&flipped, "damaged");
    }
    fs::write(index.archive(), sound).unwrap();
    indexer().arg("verify").arg(index.location()).succeeds();
}

#[test]
fn a_running_searcher_outlives_its_file() {
    let server = shop::index(&shop::items(100), "cosine").serve();
    let before = server.search(like("p0", Strategy::Exact)).unwrap().hits;
    fs::write(server.index.archive(), b"").unwrap();
    assert_eq!(server.search(like("p0", Strategy::Exact)).unwrap().hits, before);
}

#[cfg(unix)]
#[test]
fn an_interrupted_build_leaves_the_current_version() {
    let index = shop::index(&shop::items(100), "cosine");
    let (version, archive) = (index.version(), fs::read(index.archive()).unwrap());
    let mut build = index.build();
    build.arg(index.write_lines("more.jsonl", &shop::points(&shop::items(300))));
    // The kernel kills the build at the write that passes this many blocks, which are at most 1 KiB each.
    for blocks in [0, 1, archive.len() / 1024] {
        let mut limited = Command::new("sh");
        limited.arg("-c").arg(format!("ulimit -c 0; ulimit -f {blocks}; exec \"$0\" \"$@\""));
        let killed = limited.arg(build.get_program()).args(build.get_args()).output().unwrap();
        assert_eq!(killed.status.code(), None, "{killed:?}");
        assert_eq!(index.version(), version);
        assert!(fs::read(index.archive()).unwrap() == archive);
    }
    assert_eq!(index.serve().describe().points, 100);

    build.succeeds();
    assert_eq!(index.serve().describe().points, 300);
    let mut earlier = searcher();
    earlier.args(["query", "--like", "p0", "--k", "500", "--index-version", &version, "--index"]).arg(index.location());
    assert!(earlier.succeeds().contains("99 hits"));
}
