//! The paths of both programs, each with its RPC.

use std::sync::OnceLock;

use bytes::Bytes;
use fiber_proto::prost::encoding;
use fiber_proto::v1::Diagnostics;
use fiber_transport::{JsonRoute, JsonRoutes};
use percent_encoding::percent_decode_str;

use super::openapi;
use super::path::{INDEXES, Path};
use super::write::write_message;

/// Numbers in the contract: the index of every request, a search's diagnostics, and a description's least version.
const INDEX: u32 = 1;
const DIAGNOSTICS: u32 = 3;
const MIN_VERSION: u32 = 2;

/// What one program serves over HTTP.
pub struct Routes {
    title: &'static str,
    paths: fn() -> &'static [Path],
    page_bytes: usize,
    openapi: OnceLock<Bytes>,
}

impl Routes {
    /// A page of a scan ends once it has half of `max_reply_bytes`.
    pub fn of_searcher(max_reply_bytes: usize) -> Self {
        static PATHS: OnceLock<[Path; 6]> = OnceLock::new();
        let paths = || {
            &PATHS.get_or_init(|| {
                [
                    Path::new(
                        "/search",
                        "/fiber.v1.QueryService/Search",
                        "Ranks the points under a filter. Its diagnostics are none by default.",
                    ),
                    Path::new(
                        "/batch",
                        "/fiber.v1.SearchService/BatchSearch",
                        "Answers many queries from one version.",
                    ),
                    Path::new(
                        "/count",
                        "/fiber.v1.SearchService/Count",
                        "Counts the points under a filter, and their values.",
                    ),
                    Path::new(
                        "/points",
                        "/fiber.v1.SearchService/GetPoints",
                        "Gives points by their ids, or at random.",
                    ),
                    Path::new(
                        "/scan",
                        "/fiber.v1.QueryService/Scan",
                        "Lists a page of the points under a filter. It may be shorter than its limit.",
                    ),
                    Path::new("", "/fiber.v1.SearchService/DescribeIndex", "Describes the version that is served."),
                ]
            })[..]
        };
        Self { title: "Fiber's searcher", paths, page_bytes: max_reply_bytes / 2, openapi: OnceLock::new() }
    }

    /// It has one path.
    pub fn of_writer() -> Self {
        static PATHS: OnceLock<[Path; 1]> = OnceLock::new();
        const SUMMARY: &str = "Deletes, upserts and patches points, all or nothing.";
        let paths = || &PATHS.get_or_init(|| [Path::new("/write", "/fiber.v1.WriteService/Write", SUMMARY)])[..];
        Self { title: "Fiber's writer", paths, page_bytes: 0, openapi: OnceLock::new() }
    }
}

impl JsonRoutes for Routes {
    fn route(&self, path: &str) -> Option<Box<dyn JsonRoute>> {
        let (path, query) = path.split_once('?').unwrap_or((path, ""));
        let rest = path.strip_prefix(INDEXES)?;
        let (index, end) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let path = (self.paths)().iter().find(|path| path.end == end && !index.is_empty())?;
        Some(Box::new(Route { path, index: decoded(index), query: query.to_owned() }))
    }

    fn openapi(&self) -> Bytes {
        self.openapi.get_or_init(|| openapi::document(self.title, (self.paths)()).to_string().into()).clone()
    }

    fn page_bytes(&self) -> usize {
        self.page_bytes
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

struct Route {
    path: &'static Path,
    index: String,
    query: String,
}

impl JsonRoute for Route {
    fn is_get(&self) -> bool {
        self.path.end.is_empty()
    }

    fn rpc(&self) -> &'static str {
        self.path.rpc
    }

    fn request(&self, body: &[u8]) -> Result<Vec<u8>, String> {
        let mut request = Vec::with_capacity(body.len() / 2 + 64);
        encoding::string::encode(INDEX, &self.index, &mut request);
        // A filter that was put here would otherwise be taken for none.
        for (at, parameter) in self.query.split('&').filter(|parameter| !parameter.is_empty()).enumerate() {
            match parameter.strip_prefix("min_version=").filter(|_| self.is_get() && at == 0) {
                Some(version) => encoding::string::encode(MIN_VERSION, &decoded(version), &mut request),
                None if self.is_get() => return Err("this path takes one parameter, min_version: give no other".into()),
                None => return Err("this path takes no parameter after its ?: give them in the body".into()),
            }
        }
        if self.path.body.inlined.is_some() {
            // Of two values, the later one counts.
            encoding::int32::encode(DIAGNOSTICS, &Diagnostics::None.into(), &mut request);
        }
        if !self.is_get() {
            self.path.body.read(body, &mut request)?;
        }
        Ok(request)
    }

    fn reply(&self, messages: &[&[u8]]) -> Vec<u8> {
        let mut body = Vec::with_capacity(1024 + 3 * messages.iter().map(|message| message.len()).sum::<usize>());
        write_message(&mut body, self.path.reply, messages);
        body
    }
}
