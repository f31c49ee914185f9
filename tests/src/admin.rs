//! A searcher as its operator sees it: probes, metrics and logs.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use crate::{Index, Server, searcher, wait_until};

const LOG: &str = "searcher.log";

impl Index {
    /// Starts a searcher with an admin port, JSON logs, quick reloads and these flags, which hold no path.
    pub fn operate(&self, flags: &str) -> Server {
        self.operate_by(searcher().arg("serve").arg("--index").arg(self.location()).args(flags.split_whitespace()))
    }

    /// As [`Index::operate`], from a `serve` command that has its `--index`.
    pub fn operate_by(&self, command: &mut Command) -> Server {
        command.env("FIBER_LISTEN", "127.0.0.1:0").env("FIBER_ADMIN_LISTEN", "127.0.0.1:0");
        command.env("FIBER_LOG_FORMAT", "json").env("FIBER_RELOAD_EVERY", "20ms");
        command
            .env("RUST_LOG", "fiber_searcher=debug,fiber_indexer=info")
            .stderr(File::create(self.beside(LOG)).expect("room for a log"));
        Server::spawn(self.clone(), command, true)
    }
}

impl Server {
    /// The status and the body of a path on the admin port.
    pub fn get(&self, path: &str) -> (u16, String) {
        let mut socket = TcpStream::connect(self.admin.as_ref().expect("an admin port")).expect("the port is open");
        socket.set_read_timeout(Some(Duration::from_secs(60))).expect("a timeout");
        socket.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).expect("the request is sent");
        let mut answer = String::new();
        socket.read_to_string(&mut answer).expect("an answer");
        let (head, body) = answer.split_once("\r\n\r\n").expect("a head and a body");
        (head.split(' ').nth(1).and_then(|status| status.parse().ok()).expect("a status"), body.to_owned())
    }

    /// The sum of a metric's series, or of those whose labels start so.
    pub fn metric(&self, start: &str) -> f64 {
        let is_meant = |line: &&str| line.strip_prefix(start).is_some_and(|rest| !rest.starts_with('_'));
        let value = |line: &str| line.rsplit(' ').next().and_then(|value| value.parse::<f64>().ok()).expect("a number");
        self.get("/metrics").1.lines().filter(is_meant).map(value).sum()
    }

    /// The whole lines logged so far, each of which must be JSON.
    pub fn log(&self) -> Vec<Value> {
        let text = fs::read_to_string(self.index.beside(LOG)).expect("a log");
        let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole.map(|line| line.parse().unwrap_or_else(|_| panic!("not JSON: {line}"))).collect()
    }

    /// Waits for a line of the log that holds these words in one of its fields.
    #[track_caller]
    pub fn wait_for_log(&self, words: &str) -> Value {
        let holds = |line: &Value| {
            let mut fields = line.as_object().expect("an object").values().filter_map(Value::as_str);
            fields.any(|field| field.contains(words))
        };
        wait_until(&format!("the log says {words:?}"), || self.log().iter().any(holds));
        self.log().into_iter().find(holds).expect("a log only grows")
    }
}
