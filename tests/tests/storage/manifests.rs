//! Runs the containers of each overlay as processes, with their own commands, variables and probes.
//!
//! Only what a cluster would supply is replaced: addresses move to loopback, a headless Service to the list of its
//! pods, volumes to temporary folders, and the bucket and its keys to the S3 server of the tests.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use fiber_proto::tonic::Code;
use fiber_proto::v1::WriteRequest;
use fiber_tests::{Run, S3, Writes, indexer, repository, row, searcher};
use serde_json::{Value, json};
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
    /// One pod of each Deployment.
    searchers: Vec<Pod>,
}

struct Pod {
    template: Value,
    /// The loopback address that stands for each port of its container.
    addresses: BTreeMap<u64, String>,
    /// What a controller adds to its variables.
    added: Vec<(String, String)>,
}

impl Pod {
    fn spec(&self) -> &Value {
        &self.template["spec"]
    }

    fn container(&self) -> &Value {
        &self.spec()["containers"][0]
    }

    fn is_selected_by(&self, selector: &Value) -> bool {
        selector.as_object().unwrap().iter().all(|(name, value)| self.template["metadata"]["labels"][name] == *value)
    }

    /// The address of the port of this name or number.
    fn address(&self, port: &Value) -> &str {
        let declared = || &named(&self.container()["ports"], port)["containerPort"];
        &self.addresses[&port.as_u64().or_else(|| declared().as_u64()).unwrap()]
    }

    /// The answer to a GET, if it is 200.
    fn get(&self, port: &Value, path: &Value) -> Option<String> {
        let (mut stream, mut answer) = (TcpStream::connect(self.address(port)).ok()?, String::new());
        let request = format!("GET {} HTTP/1.1\r\nHost: pod\r\nConnection: close\r\n\r\n", text(path));
        stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut answer)).ok()?;
        answer.starts_with("HTTP/1.1 200").then_some(answer)
    }

    fn passes(&self, probe: &str) -> bool {
        let request = &self.container()[probe]["httpGet"];
        self.get(&request["port"], &request["path"]).is_some()
    }
}

/// Replaces each `$(NAME)`, as the kubelet does.
fn expand(word: &str, variables: &BTreeMap<String, String>) -> String {
    variables.iter().fold(word.to_owned(), |word, (name, value)| word.replace(&format!("$({name})"), value))
}

impl Cluster {
    fn render(overlay: &str) -> Self {
        let to_json = "import json, sys, yaml; json.dump(list(yaml.safe_load_all(sys.stdin)), sys.stdout)";
        let mut render = Command::new("bash");
        render.args(["-c", r#"set -o pipefail; kubectl kustomize "$0" | python3 -c "$1""#]);
        let objects = render.arg(repository().join("deploy/kubernetes").join(overlay)).arg(to_json).succeeds();
        let (objects, volumes) = (serde_json::from_str(&objects).unwrap(), TempDir::new().unwrap());
        let (mut cluster, mut held) = (Self { objects, volumes, s3: S3::start(), searchers: Vec::new() }, Vec::new());
        let mut free = |port: &Value| {
            held.push(TcpListener::bind("127.0.0.1:0").unwrap());
            (port["containerPort"].as_u64().unwrap(), held[held.len() - 1].local_addr().unwrap().to_string())
        };
        let templates = cluster.all("Deployment").map(|deployment| deployment["spec"]["template"].clone());
        let pods = templates.map(|template| {
            let addresses = items(&template["spec"]["containers"][0]["ports"]).map(&mut free).collect();
            Pod { template, addresses, added: Vec::new() }
        });
        cluster.searchers = pods.collect();
        cluster
    }

    fn all<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a Value> {
        items(&self.objects).filter(move |object| object["kind"] == kind)
    }

    #[track_caller]
    fn find<'a>(&'a self, kind: &'a str, name: &Value) -> &'a Value {
        self.all(kind).find(|object| object["metadata"]["name"] == *name).unwrap_or_else(|| panic!("no {kind} {name}"))
    }

    /// The pods of the Job that the CronJob starts on some night.
    fn rebuild(&self, night: usize) -> Vec<Pod> {
        let job = &self.all("CronJob").next().unwrap()["spec"]["jobTemplate"]["spec"];
        let mut template = job["template"].clone();
        let labels = &mut template["metadata"]["labels"];
        labels["batch.kubernetes.io/job-name"] = json!(format!("fiber-rebuild-2934000{night}"));
        labels["batch.kubernetes.io/controller-uid"] = json!(format!("0b5e2f1c-7d3a-4c58-9e61-00000000000{night}"));
        let pod = |index: u64| {
            let added =
                (job["completionMode"] == "Indexed").then(|| ("JOB_COMPLETION_INDEX".into(), index.to_string()));
            Pod { template: template.clone(), addresses: BTreeMap::new(), added: Vec::from_iter(added) }
        };
        (0..job["completions"].as_u64().unwrap_or(1)).map(pod).collect()
    }

    /// Where a container's path lies here. One that is on no volume fit for the use lies in the read-only image.
    fn path(&self, pod: &Value, container: &Value, path: &str, is_written: bool) -> PathBuf {
        for mount in items(&container["volumeMounts"]).filter(|mount| !is_written || mount["readOnly"] != true) {
            if let Some(rest) = path.strip_prefix(text(&mount["mountPath"])) {
                let claim = &named(&pod["volumes"], &mount["name"])["persistentVolumeClaim"]["claimName"];
                // Any other volume is the pod's own.
                let name = match claim.is_null() {
                    true => format!("{}-{}", text(&mount["name"]), crc32fast::hash(pod.to_string().as_bytes())),
                    false => text(&self.find("PersistentVolumeClaim", claim)["metadata"]["name"]).to_owned(),
                };
                let volume = self.volumes.path().join(name);
                fs::create_dir_all(&volume).unwrap();
                return volume.join(rest.trim_start_matches('/'));
            }
        }
        PathBuf::from(format!("/dev/null{path}"))
    }

    fn variables(&self, pod: &Pod, container: &Value) -> BTreeMap<String, String> {
        let maps = items(&container["envFrom"]).filter_map(|source| source.get("configMapRef"));
        let mapped = maps.flat_map(|map| self.find("ConfigMap", &map["name"])["data"].as_object().unwrap());
        let mut variables = BTreeMap::from_iter(mapped.map(|(name, value)| (name.clone(), text(value).to_owned())));
        for variable in items(&container["env"]) {
            let value = match variable["valueFrom"]["fieldRef"]["fieldPath"].as_str() {
                Some(path) => {
                    let label = path.strip_prefix("metadata.labels['").and_then(|rest| rest.strip_suffix("']"));
                    text(&pod.template["metadata"]["labels"][label.unwrap()]).to_owned()
                }
                None => expand(text(&variable["value"]), &variables),
            };
            assert!(!value.contains("$("), "{value} names no earlier variable");
            variables.insert(text(&variable["name"]).to_owned(), value);
        }
        variables.into_iter().chain(pod.added.clone()).collect()
    }

    /// Each headless Service's name and port, with the addresses that it stands for.
    fn names(&self) -> impl Iterator<Item = (String, String)> {
        self.all("Service").filter(|service| service["spec"]["clusterIP"] == "None").map(|service| {
            let (selector, port) = (&service["spec"]["selector"], &service["spec"]["ports"][0]);
            let pods = self.searchers.iter().filter(|pod| pod.is_selected_by(selector));
            let addresses = Vec::from_iter(pods.map(|pod| pod.address(&port["targetPort"])));
            (format!("{}:{}", text(&service["metadata"]["name"]), port["port"]), addresses.join(","))
        })
    }

    fn command(&self, pod: &Pod, container: &Value) -> Command {
        let (mut variables, addresses, pod) = (self.variables(pod, container), &pod.addresses, pod.spec());
        self.find("ServiceAccount", &pod["serviceAccountName"]);
        assert_eq!(container["securityContext"]["readOnlyRootFilesystem"], true);
        let mut words = items(&container["command"]).chain(items(&container["args"])).map(text);
        let (mut command, writes) = match words.next().unwrap() {
            "fiber-indexer" => (indexer(), true),
            "fiber-searcher" => (searcher(), false),
            other => panic!("the image holds no {other}"),
        };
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
        let ports = addresses.iter().map(|(port, address)| (format!("0.0.0.0:{port}"), address.clone()));
        let changes: Vec<_> = ports.chain(self.names()).collect();
        for word in words {
            let word = changes.iter().fold(expand(word, &variables), |word, (from, to)| word.replace(from, to));
            assert!(!word.contains("$(") && !word.contains("0.0.0.0"), "{word} names no variable or declared port");
            let peers = word.strip_prefix("--peers=").into_iter().flat_map(|peers| peers.split(','));
            peers.for_each(|peer| assert!(peer.starts_with("127.0.0.1:"), "{peer} is no headless Service"));
            command.arg(word);
        }
        self.s3.configure(command.envs(&variables)).env("TMPDIR", self.path(pod, container, "/tmp", true));
        command
    }

    fn supply_input(&self) {
        let pod = &self.rebuild(0)[0];
        let build = &pod.spec()["initContainers"][0];
        let input = &self.variables(pod, build)["INPUT"];
        let path = match input.strip_prefix(BUCKET) {
            Some(key) => self.s3.file(key),
            None => self.path(pod.spec(), build, input, false),
        };
        fs::copy(repository().join("tests/cases/inputs/dataframe.parquet"), path).unwrap();
    }

    /// Runs a night's pods, each to its end, and gives what they print.
    fn run_rebuild(&self, night: usize) -> String {
        let run = |pod: &Pod| -> String {
            let steps = items(&pod.spec()["initContainers"]).chain(items(&pod.spec()["containers"]));
            steps.map(|step| self.command(pod, step).succeeds()).collect()
        };
        self.rebuild(night).iter().map(run).collect()
    }

    /// Makes every version a day older: its archives, and the times in its note `BUILT`.
    fn let_a_day_pass(&self) {
        let find = |name: &str| {
            let mut find = Command::new("find");
            find.arg(self.volumes.path()).arg(self.s3.file("")).args(["-name", name]);
            find
        };
        find("index.fiber").args(["-exec", "touch", "-r", "{}", "-d", "-1 day", "{}", ";"]).succeeds();
        for path in find("BUILT").succeeds().lines() {
            let note = fs::read_to_string(path).unwrap();
            let days = [86_400, 0, 86_400_000_000_000, 86_400_000_000_000, 0];
            let lines = note.lines().zip(days).map(|(line, day)| match line.parse::<u64>() {
                Ok(time) => format!("{}\n", time - day),
                Err(_) => format!("{line}\n"),
            });
            fs::write(path, String::from_iter(lines)).unwrap();
        }
    }

    /// How many of the searchers' pods a selector takes. It must take no other.
    #[track_caller]
    fn selected(&self, selector: &Value) -> usize {
        assert!(!self.rebuild(0)[0].is_selected_by(selector), "{selector}");
        self.searchers.iter().filter(|pod| pod.is_selected_by(selector)).count()
    }
}

#[track_caller]
fn wait_for_probe(pod: &Pod, mut running: Running, probe: &str) -> Running {
    running.until(|| pod.passes(probe));
    assert!(pod.passes(probe), "{}", running.finish().1);
    running
}

fn assert_works(overlay: &str, groups: usize) {
    let cluster = Cluster::render(overlay);
    let pods = &cluster.searchers;
    let start = |pod| wait_for_probe(pod, Running::start(&mut cluster.command(pod, pod.container())), "livenessProbe");
    let running = Vec::from_iter(pods.iter().map(start));
    assert!(!pods[0].passes("readinessProbe"), "ready before the first build");

    cluster.supply_input();
    assert_says(&cluster.run_rebuild(0), &["built "]);
    let running = Vec::from_iter(pods.iter().zip(running).map(|(pod, its)| wait_for_probe(pod, its, "readinessProbe")));
    assert_eq!(cluster.all("Service").count(), if groups > 1 { 3 } else { 2 });
    for service in cluster.all("Service").map(|service| &service["spec"]) {
        assert_eq!(cluster.selected(&service["selector"]), groups);
        for address in pods.iter().map(|pod| pod.address(&service["ports"][0]["targetPort"])) {
            let said = searcher().args(["query", "--server", address, "--vector", "1,0,0,0"]).succeeds();
            assert_says(&said, &["6 hits"]);
        }
    }
    for kind in ["Deployment", "PodDisruptionBudget"] {
        let selected = cluster.all(kind).map(|object| cluster.selected(&object["spec"]["selector"]["matchLabels"]));
        assert_eq!(Vec::from_iter(selected), vec![1; groups], "{kind}");
    }
    let scaled = cluster.all("HorizontalPodAutoscaler").map(|scaler| &scaler["spec"]["scaleTargetRef"]);
    assert!(scaled.map(|scaled| cluster.find(text(&scaled["kind"]), &scaled["name"])).eq(cluster.all("Deployment")));

    for (pod, running) in pods.iter().zip(running) {
        let (container, notes) = (pod.container(), &pod.template["metadata"]["annotations"]);
        let metrics =
            pod.get(&text(&notes["prometheus.io/port"]).parse().unwrap(), &notes["prometheus.io/path"]).unwrap();
        assert_eq!(metrics.contains("method=\"Perform\""), groups > 1, "{metrics}");
        assert_says(&metrics, &["# TYPE fiber_"]);

        let flag = |name: &str| items(&container["args"]).find_map(|word| text(word).strip_prefix(name));
        assert!(flag("--max-connection-age=").is_some());
        if let Some((peers, _)) = flag("--peers=").and_then(|peers| peers.split_once(':')) {
            assert_eq!(cluster.find("Service", &json!(peers))["spec"]["publishNotReadyAddresses"], true);
        }
        // A default EKS node has a disk of 20 GiB, of which pods get about 17.
        let storage = text(&container["resources"]["requests"]["ephemeral-storage"]);
        assert!(storage.trim_end_matches("Gi").parse::<u32>().unwrap() <= 16);
        let cache = text(&named(&container["env"], &json!("FIBER_MAX_CACHE_BYTES"))["value"]);
        assert!(
            cache.trim_end_matches("GiB").parse::<u32>().unwrap() < storage.trim_end_matches("Gi").parse().unwrap()
        );
        let drain =
            items(&container["args"]).find_map(|word| text(word).strip_prefix("--drain-timeout=")?.strip_suffix('s'));
        let pause = container["lifecycle"]["preStop"]["sleep"]["seconds"].as_u64().unwrap();
        let grace = pod.spec()["terminationGracePeriodSeconds"].as_u64().unwrap();
        assert!(pause + drain.unwrap().parse::<u64>().unwrap() < grace);
        running.signal("TERM");
        let (code, logs) = running.finish();
        assert_eq!(code, Some(0), "{logs}");
        assert!(logs.lines().all(|line| serde_json::from_str::<Value>(line).is_ok()), "{logs}");
    }

    let nights = Vec::from_iter((1..4).map(|night| {
        cluster.let_a_day_pass();
        cluster.run_rebuild(night)
    }));
    assert_says(&nights[2], &["removed 1 of 4 versions"]);
    if groups > 1 {
        assert_eq!([nights[2].matches("still lacks").count(), nights[2].matches("published version").count()], [2, 1]);
        assert_eq!(cluster.run_rebuild(3).matches("is built already").count(), groups);
    }
}

#[test]
#[ignore = "needs kubectl and PyYAML"]
fn the_bucket_overlay_builds_and_serves() {
    assert_works("bucket", 1);
}

#[test]
#[ignore = "needs kubectl and PyYAML"]
fn the_volume_overlay_builds_and_serves() {
    assert_works("volume", 1);
}

#[test]
#[ignore = "needs kubectl and PyYAML"]
fn the_sharded_overlay_builds_and_serves() {
    assert_works("sharded", 3);
}

#[test]
#[ignore = "needs kubectl and PyYAML"]
fn the_writable_overlay_takes_writes_beside_the_nightly_build() {
    let cluster = Cluster::render("writable");
    let pod_of = |service: &str| {
        let service = &cluster.find("Service", &json!(service))["spec"];
        assert_eq!(cluster.selected(&service["selector"]), 1);
        let pod = cluster.searchers.iter().find(|pod| pod.is_selected_by(&service["selector"])).unwrap();
        (pod, pod.address(&service["ports"][0]["targetPort"]))
    };
    let [(writer, address), (reader, searched)] = ["fiber-writer", "fiber-searcher"].map(pod_of);
    let tokens = &cluster.variables(writer, writer.container())["FIBER_TOKEN_FILE"];
    fs::write(cluster.path(writer.spec(), writer.container(), tokens, false), "sesame\n").unwrap();
    let start = |pod| wait_for_probe(pod, Running::start(&mut cluster.command(pod, pod.container())), "readinessProbe");
    let running = start(writer);
    let request =
        WriteRequest { upsert: vec![row(&json!({"id": "new", "vector": [1, 0, 0, 0]}))], ..Default::default() };
    assert_eq!(Writes::to(address).write(request.clone()).unwrap_err().code(), Code::Unauthenticated);
    Writes::to(address).with_token("sesame").write(request).unwrap();
    cluster.supply_input();
    // The export has none of the written ids, which --check would refuse.
    let job = &cluster.rebuild(0)[0];
    let build = cluster.command(job, &job.spec()["initContainers"][0]).fails();
    assert_says(&build, &["--check"]);
    let delete = WriteRequest { delete: vec!["new".into()], ..Default::default() };
    Writes::to(address).with_token("sesame").write(delete).unwrap();
    assert_says(&cluster.run_rebuild(0), &["replayed 2 updates"]);
    let _reader = start(reader);
    assert_says(&searcher().args(["query", "--server", searched, "--vector", "1,0,0,0"]).succeeds(), &["6 hits"]);
    running.signal("TERM");
    assert_eq!(running.finish().0, Some(0));
}
