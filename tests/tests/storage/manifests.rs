//! Runs the containers of each overlay as processes, with their own commands, variables and probes.
//!
//! Only what a cluster would supply is replaced: addresses move to loopback, volumes to temporary folders, and the
//! bucket and its keys to the S3 server of the tests.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use fiber_tests::{Run, S3, indexer, repository, searcher};
use serde_json::Value;
use tempfile::TempDir;

use crate::place::{Running, assert_says};

const BUCKET: &str = "s3://your-bucket/";

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().expect("text")
}

#[track_caller]
fn named<'a>(list: &'a Value, name: &Value) -> &'a Value {
    items(list).find(|item| item["name"] == *name).unwrap_or_else(|| panic!("nothing is named {name} in {list}"))
}

struct Cluster {
    objects: Value,
    volumes: TempDir,
    s3: S3,
    /// The loopback address that stands for each port of the searcher's container.
    addresses: BTreeMap<u64, String>,
}

impl Cluster {
    fn render(overlay: &str) -> Self {
        let to_json = "import json, sys, yaml; json.dump(list(yaml.safe_load_all(sys.stdin)), sys.stdout)";
        let mut render = Command::new("bash");
        render.args(["-c", r#"set -o pipefail; kubectl kustomize "$0" | python3 -c "$1""#]);
        let objects = render.arg(repository().join("deploy/kubernetes").join(overlay)).arg(to_json).succeeds();
        let (objects, volumes) = (serde_json::from_str(&objects).unwrap(), TempDir::new().unwrap());
        let mut cluster = Self { objects, volumes, s3: S3::start(), addresses: BTreeMap::new() };
        let ports = items(&cluster.searchers()["spec"]["containers"][0]["ports"]);
        let free = |port: &Value| (port["containerPort"].as_u64().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
        let held: Vec<_> = ports.map(free).collect();
        cluster.addresses = held.iter().map(|(port, free)| (*port, free.local_addr().unwrap().to_string())).collect();
        cluster
    }

    fn all<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a Value> {
        items(&self.objects).filter(move |object| object["kind"] == kind)
    }

    #[track_caller]
    fn find<'a>(&'a self, kind: &'a str, name: &Value) -> &'a Value {
        self.all(kind).find(|object| object["metadata"]["name"] == *name).unwrap_or_else(|| panic!("no {kind} {name}"))
    }

    fn searchers(&self) -> &Value {
        &self.all("Deployment").next().unwrap()["spec"]["template"]
    }

    fn rebuild(&self) -> &Value {
        &self.all("CronJob").next().unwrap()["spec"]["jobTemplate"]["spec"]["template"]
    }

    /// Where a container's path lies here. One that is on no volume fit for the use lies in the read-only image.
    fn path(&self, pod: &Value, container: &Value, path: &str, is_written: bool) -> PathBuf {
        for mount in items(&container["volumeMounts"]).filter(|mount| !is_written || mount["readOnly"] != true) {
            if let Some(rest) = path.strip_prefix(text(&mount["mountPath"])) {
                let claim = &named(&pod["volumes"], &mount["name"])["persistentVolumeClaim"]["claimName"];
                let name = if claim.is_null() { mount } else { &self.find("PersistentVolumeClaim", claim)["metadata"] };
                let volume = self.volumes.path().join(text(&name["name"]));
                fs::create_dir_all(&volume).unwrap();
                return volume.join(rest.trim_start_matches('/'));
            }
        }
        PathBuf::from(format!("/dev/null{path}"))
    }

    fn variables(&self, container: &Value) -> BTreeMap<String, String> {
        let maps = items(&container["envFrom"]).filter_map(|source| source.get("configMapRef"));
        let mapped = maps.flat_map(|map| self.find("ConfigMap", &map["name"])["data"].as_object().unwrap());
        let own = items(&container["env"]).map(|variable| (text(&variable["name"]), &variable["value"]));
        let all = mapped.map(|(name, value)| (name.as_str(), value)).chain(own);
        all.map(|(name, value)| (name.to_owned(), text(value).to_owned())).collect()
    }

    fn command(&self, pod: &Value, container: &Value) -> Command {
        self.find("ServiceAccount", &pod["serviceAccountName"]);
        assert_eq!(container["securityContext"]["readOnlyRootFilesystem"], true);
        let mut words = items(&container["command"]).chain(items(&container["args"])).map(text);
        let (mut command, writes) = match words.next().unwrap() {
            "fiber-indexer" => (indexer(), true),
            "fiber-searcher" => (searcher(), false),
            other => panic!("the image holds no {other}"),
        };
        let mut variables = self.variables(container);
        for value in variables.values_mut() {
            if let Some(key) = value.strip_prefix(BUCKET) {
                assert!(items(&container["envFrom"]).any(|source| source.get("secretRef").is_some()), "it has no keys");
                *value = self.s3.url(key);
            } else if value.starts_with('/') {
                *value = self.path(pod, container, value, writes).display().to_string();
            } else {
                assert!(!value.contains("://"), "nothing on loopback stands for {value}");
            }
        }
        let references = variables.iter().map(|(name, value)| (format!("$({name})"), value));
        let ports = self.addresses.iter().map(|(port, address)| (format!("0.0.0.0:{port}"), address));
        let changes: Vec<_> = references.chain(ports).collect();
        for word in words {
            let word = changes.iter().fold(word.to_owned(), |word, (from, to)| word.replace(from, to));
            assert!(!word.contains("$(") && !word.contains("0.0.0.0"), "{word} names no variable or declared port");
            command.arg(word);
        }
        self.s3.configure(command.envs(&variables)).env("TMPDIR", self.path(pod, container, "/tmp", true));
        command
    }

    fn supply_input(&self) {
        let pod = &self.rebuild()["spec"];
        let input = &self.variables(&pod["initContainers"][0])["INPUT"];
        let path = match input.strip_prefix(BUCKET) {
            Some(key) => self.s3.file(key),
            None => self.path(pod, &pod["initContainers"][0], input, false),
        };
        fs::copy(repository().join("tests/cases/dataframes/polars.parquet"), path).unwrap();
    }

    /// The address of the searcher's port of this name or number.
    fn address(&self, port: &Value) -> &str {
        let declared = || &named(&self.searchers()["spec"]["containers"][0]["ports"], port)["containerPort"];
        &self.addresses[&port.as_u64().or_else(|| declared().as_u64()).unwrap()]
    }

    /// The answer to a GET, if it is 200.
    fn get(&self, port: &Value, path: &Value) -> Option<String> {
        let (mut stream, mut answer) = (TcpStream::connect(self.address(port)).ok()?, String::new());
        let request = format!("GET {} HTTP/1.1\r\nHost: pod\r\nConnection: close\r\n\r\n", text(path));
        stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut answer)).ok()?;
        answer.starts_with("HTTP/1.1 200").then_some(answer)
    }

    #[track_caller]
    fn assert_selects_only_searchers(&self, selector: &Value) {
        let selects = |pod: &Value| {
            selector.as_object().unwrap().iter().all(|(name, value)| pod["metadata"]["labels"][name] == *value)
        };
        assert!(selects(self.searchers()) && !selects(self.rebuild()), "{selector}");
    }
}

fn assert_works(overlay: &str) {
    let cluster = Cluster::render(overlay);
    let (pod, job) = (&cluster.searchers()["spec"], &cluster.rebuild()["spec"]);
    let container = &pod["containers"][0];
    let passes = |probe: &str| {
        let request = &container[probe]["httpGet"];
        cluster.get(&request["port"], &request["path"]).is_some()
    };
    let mut running = Running::start(&mut cluster.command(pod, container));
    running.until(|| passes("livenessProbe"));
    assert!(passes("livenessProbe"), "{}", running.finish().1);
    assert!(!passes("readinessProbe"), "ready before the first build");

    cluster.supply_input();
    let steps = || items(&job["initContainers"]).chain(items(&job["containers"]));
    let nights: Vec<String> =
        (0..4).map(|_| steps().map(|step| cluster.command(job, step).succeeds()).collect()).collect();
    assert_says(&nights[3], &["built version", "removed 1 of 4 versions"]);
    running.until(|| passes("readinessProbe"));
    assert!(passes("readinessProbe"), "{}", running.finish().1);

    assert_eq!(cluster.all("Service").count(), 2);
    for service in cluster.all("Service").map(|service| &service["spec"]) {
        cluster.assert_selects_only_searchers(&service["selector"]);
        let address = cluster.address(&service["ports"][0]["targetPort"]);
        let said = searcher().args(["query", "--server", address, "--vector", "1,0,0,0", "--k", "2"]).succeeds();
        assert_says(&said, &["2 hits"]);
    }
    let budget = &cluster.all("PodDisruptionBudget").next().unwrap()["spec"];
    cluster.assert_selects_only_searchers(&budget["selector"]["matchLabels"]);
    let scaled = &cluster.all("HorizontalPodAutoscaler").next().unwrap()["spec"]["scaleTargetRef"];
    cluster.find(text(&scaled["kind"]), &scaled["name"]);
    let notes = &cluster.searchers()["metadata"]["annotations"];
    let metrics = cluster.get(&text(&notes["prometheus.io/port"]).parse().unwrap(), &notes["prometheus.io/path"]);
    assert_says(&metrics.unwrap(), &["# TYPE fiber_"]);

    let drain =
        items(&container["args"]).find_map(|word| text(word).strip_prefix("--drain-timeout=")?.strip_suffix('s'));
    let pause = container["lifecycle"]["preStop"]["sleep"]["seconds"].as_u64().unwrap();
    assert!(pause + drain.unwrap().parse::<u64>().unwrap() < pod["terminationGracePeriodSeconds"].as_u64().unwrap());
    running.signal("TERM");
    let (code, logs) = running.finish();
    assert_eq!(code, Some(0), "{logs}");
    assert!(logs.lines().all(|line| serde_json::from_str::<Value>(line).is_ok()), "{logs}");
}

#[test]
#[ignore = "needs kubectl and PyYAML"]
fn the_bucket_overlay_builds_and_serves() {
    assert_works("bucket");
}

#[test]
#[ignore = "needs kubectl and PyYAML"]
fn the_volume_overlay_builds_and_serves() {
    assert_works("volume");
}
