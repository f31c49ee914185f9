//! The same programs on processors without AVX-512, and without AVX at all.

use std::process::Command;

use fiber_tests::{Index, Run, searcher};
use serde_json::{Value, json};

use crate::shop;

fn emulated(cpu: &str, native: &Command) -> Command {
    let mut command = Command::new("qemu-x86_64");
    command.args(["-cpu", cpu]).arg(native.get_program()).args(native.get_args()).env_remove("FIBER_KERNELS");
    command
}

#[track_caller]
fn assert_alike(native: &str, other: &str, case: &str) {
    let [native, other] =
        [native, other].map(|printed| printed.parse::<Value>().unwrap()["hits"].as_array().unwrap().clone());
    assert_eq!((native.len(), other.len()), (10, 10), "{case}");
    for (native, other) in native.iter().zip(&other) {
        assert_eq!(native["id"], other["id"], "{case}");
        assert!((native["score"].as_f64().unwrap() - other["score"].as_f64().unwrap()).abs() < 1e-4, "{case}");
    }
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
                assert_alike(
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
        assert_alike(
            &query(&small, "p0", "", "exact").succeeds(),
            &query(&built_there, "p0", "", "auto").succeeds(),
            cpu,
        );
    }
}
