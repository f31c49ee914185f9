//! The programs give the same bits on processors without AVX-512, and without AVX at all.

use std::fs;
use std::process::Command;

use fiber_tests::{Index, Run, searcher};
use serde_json::{Value, json};

use crate::shop;

fn emulated(cpu: &str, native: &Command) -> Command {
    let mut command = Command::new("qemu-x86_64");
    command.args(["-cpu", cpu]).arg(native.get_program()).args(native.get_args()).env_remove("FIBER_KERNELS");
    command
}

/// `query --json` prints the shortest text that reads back as the same `f32`, so equal text means equal bits.
#[track_caller]
fn assert_same_hits(native: &str, other: &str, case: &str) {
    let hits = |printed: &str| {
        let outcome: Value = printed.parse().unwrap();
        Vec::from_iter(outcome["hits"].as_array().unwrap().iter().map(Value::to_string))
    };
    assert_eq!(hits(native).len(), 10, "{case}");
    assert_eq!(hits(native), hits(other), "{case}");
}

#[test]
#[ignore = "needs qemu-x86_64; .ci/run runs it"]
fn older_processors_answer_alike() {
    let query = |index: &Index, like: &str, filter: &str, strategy: &str| {
        let mut command = searcher();
        command
            .args(["query", "--json", "--like", like, "--where", filter, "--strategy", strategy, "--index"])
            .arg(index.location());
        command
    };
    let sample = Index::of_sample();
    let items = shop::items(200);
    let small = shop::index(&items, "l2");
    for (cpu, kernels) in [("Nehalem", "portable kernels"), ("Haswell", "avx2 kernels")] {
        for strategy in ["auto", "exact", "scan", "walk", "beam", "guided"] {
            for filter in ["section = 'science'", "installed_kb > 100"] {
                let mut native = query(&sample, "gimp", filter, strategy);
                assert_same_hits(
                    &native.succeeds(),
                    &emulated(cpu, &native).succeeds(),
                    &format!("{cpu}, {strategy}, {filter}"),
                );
            }
        }

        let mut eval = searcher();
        eval.args(["eval", "--index"]).arg(small.location());
        eval.arg("--tests").arg(small.write_lines("tests.jsonl", &[json!({"like_id": "p0"})]));
        assert!(emulated(cpu, &eval).succeeds().contains(kernels), "{cpu} did not run {kernels}");

        let built_there = Index::unbuilt();
        let mut build = built_there.build();
        emulated(cpu, build.arg(small.beside("points.jsonl")).args(["--metric", "l2"])).succeeds();
        let archive = |index: &Index| fs::read(index.archive()).unwrap();
        assert!(archive(&small) == archive(&built_there), "{cpu} built another archive from the same input");
    }
}
