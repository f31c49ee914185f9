//! An object store's error as one line without credentials.
//!
//! A refusal's body may quote the request, with its key id, token and signature, so only its code and its first
//! sentence are kept.

use std::error::Error as _;
use std::io::{self, ErrorKind};

use object_store::Error;

use super::variables::variables_of;

/// Characters of a message, since a proxy may answer with a whole page.
const SHOWN: usize = 600;

pub(super) fn explain(error: &Error) -> io::Error {
    let mut text = error.source().map_or_else(|| error.to_string(), ToString::to_string);
    for cause in std::iter::successors(error.source(), |&cause| cause.source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    let (kind, advice) = match (error, element(&text, "Code")) {
        (_, Some("NoSuchBucket" | "ContainerNotFound")) => (ErrorKind::Other, ". Create the bucket, or check its name"),
        (_, Some("QuotaExceeded" | "XMinioStorageFull" | "XMinioAdminBucketQuotaExceeded")) => {
            (ErrorKind::StorageFull, "")
        }
        (Error::NotFound { .. }, _) => (ErrorKind::NotFound, ""),
        (Error::AlreadyExists { .. }, _) => (ErrorKind::AlreadyExists, ""),
        (Error::Precondition { .. }, _) => (ErrorKind::Other, ". It was replaced while it was read: try again"),
        (Error::PermissionDenied { .. } | Error::Unauthenticated { .. }, _) => {
            (ErrorKind::PermissionDenied, ". Check the credentials, and that they may list and use the bucket")
        }
        _ if text.contains("status code: 416") => (ErrorKind::UnexpectedEof, ""),
        _ => (ErrorKind::Other, ""),
    };
    io::Error::new(kind, cleaned(&text, secrets()) + advice)
}

fn secrets() -> impl Iterator<Item = String> {
    let is_secret = |name: &str| ["KEY", "KEY_ID", "SECRET", "TOKEN", "BASE64"].iter().any(|end| name.ends_with(end));
    let variables = ["AWS_", "GOOGLE_", "AZURE_"].into_iter().flat_map(variables_of);
    // To hide a stand-in such as "x" would garble the message.
    variables.filter(move |(name, value)| is_secret(name) && value.len() >= 6).map(|(_, value)| value)
}

fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    xml.split_once(&format!("<{name}>"))?.1.split('<').next()
}

fn cleaned(text: &str, secrets: impl Iterator<Item = String>) -> String {
    let text = secrets.fold(text.to_owned(), |text, secret| text.replace(&secret, "[hidden]"));
    let sentence = element(&text, "Message").and_then(|message| message.split(". ").next()?.lines().next());
    let kept = [text.split('<').next(), element(&text, "Code"), sentence];
    let words = kept.into_iter().flatten().flat_map(str::split_whitespace);
    // A query may hold a signature.
    let words = words.map(|word| word.split_once('?').filter(|_| word.contains("://")).map_or(word, |(url, _)| url));
    let line = words.collect::<Vec<_>>().join(" ");
    let shown = |c: char| if "\"'\\".contains(c) { c.to_string() } else { c.escape_debug().to_string() };
    line.trim_end_matches([':', '.']).chars().take(SHOWN).map(shown).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_bucket_is_not_a_missing_key() {
        let kind = |code: &str| {
            let source = format!("404 Not Found: <Error><Code>{code}</Code></Error>").into();
            explain(&Error::NotFound { path: "CURRENT".into(), source }).kind()
        };
        assert_eq!(["NoSuchKey", "NoSuchBucket"].map(kind), [ErrorKind::NotFound, ErrorKind::Other]);
    }

    #[test]
    fn a_refusal_keeps_its_code_and_loses_what_it_quotes() {
        let refusal = "GET https://store.example/b/k?sig=SIGNED - 403: <?xml version=\"1.0\"?>\n<Error>\
            <Code>SignatureDoesNotMatch</Code><Message>KEYID123 is \u{1b}[2Jwrong. Server used SIGNED</Message>\
            <CanonicalRequest>x-amz-security-token:FROM-A-ROLE</CanonicalRequest></Error>";
        assert_eq!(
            cleaned(refusal, ["KEYID123".to_owned()].into_iter()),
            r"GET https://store.example/b/k - 403: SignatureDoesNotMatch [hidden] is \u{1b}[2Jwrong"
        );
    }
}
