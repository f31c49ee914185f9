//! Past a limit, the refusal comes quickly and in little memory.

use std::process::Command;

use fiber_tests::Run;

use crate::indexed::{Folder, assert_says, gzip, npy};

/// `build`, with a gigabyte of address space and a minute of processor time.
fn confined(folder: &Folder, arguments: &str) -> Command {
    let build = folder.build(arguments);
    let mut shell = Command::new("sh");
    shell.args(["-c", "ulimit -v 1000000; ulimit -t 60; exec \"$@\" --threads 2", "sh"]);
    shell.arg(build.get_program()).args(build.get_args()).current_dir(folder.0.beside(""));
    shell
}

#[track_caller]
fn assert_refused(name: &str, content: impl AsRef<[u8]>, words: &[&str]) {
    let said = confined(&Folder::with(name, content), name).fails();
    assert_says(&said, &[&[name], words].concat());
    assert!(said.len() < 1000, "{said}");
}

/// Joined gzip members: a head, then a mebibyte of `filler` a thousand times over.
fn bomb(head: &str, filler: &str) -> Vec<u8> {
    [gzip(head.as_bytes()), gzip(filler.repeat((1 << 20) / filler.len()).as_bytes()).repeat(1000)].concat()
}

#[test]
fn a_header_that_claims_too_much() {
    let words = |words: [u32; 3]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    assert_refused("in.npy", npy(1, "<f4", false, "(4000000000, 1024)", &[0; 64]), &["4000000000", "cut short"]);
    assert_refused("in.npy", npy(1, "<f4", false, "(9999999999999, 9999999999999)", &[]), &["more numbers"]);
    assert_refused("in.npy", npy(1, "<f4", false, &"(".repeat(5000), &[]), &["not plain numbers"]);
    assert_refused("in.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{", &["header"]);
    assert_refused("in.fbin", words([4_000_000_000, 1024, 0]), &["4000000000", "cut short"]);
    assert_refused("in.fvecs", words([2_000_000_000, 0, 0]), &["2000000000", "65536"]);
    assert_refused("in.arrows", words([u32::MAX, 2_000_000_000, 0]), &["claims 2000000000 bytes"]);
    assert_refused("in.arrow", b"ARROW1\0\0\xff\xff\xff\x7fARROW1", &["claims more"]);
    assert_refused("in.parquet", b"PAR1\0\0\0\0\xff\xff\xff\x7fPAR1", &["damaged"]);
}

#[test]
fn too_many_dimensions_or_fields() {
    assert_refused("in.jsonl", format!("{{\"vector\": {:?}}}", vec![1; 65_537]), &["line 1", "65536"]);
    assert_refused("in.csv", format!("vector\n[{}]\n", "1 ".repeat(65_537)), &["line 2", "65536"]);
    let keyed = (0..5000).map(|row| format!("{{\"vector\": [1, 0], \"by\": {{\"user{row}\": 1}}}}\n"));
    assert_refused("in.jsonl", keyed.collect::<String>(), &["4096", "--type by=skip"]);
    assert_refused("in.csv", (0..5000).map(|column| format!("c{column},")).collect::<String>(), &["4096"]);
}

#[test]
fn a_value_too_large_or_too_deep() {
    let record = |value: String| format!("{{\"vector\": [1, 0], \"x\": {value}}}\n");
    let large = record(format!("\"{}\"", "x".repeat(2 << 20)));
    assert_refused("in.jsonl", &large, &["line 1", "1048576", "--type x=skip"]);
    assert_says(&Folder::with("in.jsonl", large).build("in.jsonl --type x=skip --dry-run").succeeds(), &["1 point"]);
    assert_refused("in.jsonl", record("[".repeat(100_000)), &["line 1", "64"]);
    assert_refused("in.jsonl", record("{\"a\":".repeat(100_000)), &["line 1", "64"]);
    assert_refused("in.jsonl", record(format!("{:?}", vec![0; (1 << 20) + 1])), &["line 1", "1048576 values"]);
}

#[test]
fn a_line_that_never_ends() {
    assert_refused("in.jsonl.gz", bomb("{\"vector\": [1, 0]}\n{\"x\": \"", "x"), &["line 2", "128 MiB"]);
    assert_refused("in.csv.gz", bomb("a,vector\n1,[1 0]\n\"", "x"), &["line 3", "16 MiB", "unclosed quote"]);
    assert_refused("in.csv.gz", bomb("", "x"), &["line 1", "16 MiB"]);
    assert_refused("in.csv.gz", bomb("a,vector\n1,[1 0]\n", ","), &["line 3", "4096"]);
}
