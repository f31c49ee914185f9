//! From a URL and the environment to a client.
//!
//! A URL or a variable that is refused may hold a secret, so no message here repeats one.

use std::env;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::path::Path;

use super::explain;
use super::variables::variables_of;

/// Whether a location or an input is a URL rather than a path.
pub fn is_url(text: &str) -> bool {
    let in_scheme = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    text.split_once("://").is_some_and(|(scheme, _)| !scheme.is_empty() && scheme.chars().all(in_scheme))
}

type Client = Arc<dyn ObjectStore>;
type Build = fn(&str) -> object_store::Result<Client>;

/// The client knows neither of the two variables that choose among Amazon's own endpoints.
fn s3(bucket: &str) -> AmazonS3Builder {
    // Keys are deleted one at a time anyway, and some stores lack the call that deletes several.
    let builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_disable_bulk_delete(true);
    let is_on = |name: &str| env::var(name).is_ok_and(|value| value.eq_ignore_ascii_case("true"));
    let has_endpoint =
        variables_of("AWS_ENDPOINT").any(|(name, _)| name.to_lowercase().parse::<AmazonS3ConfigKey>().is_ok());
    let region = builder.get_config_value(&AmazonS3ConfigKey::Region).unwrap_or_else(|| "us-east-1".into());
    match special_endpoint(bucket, &region, is_on("AWS_USE_FIPS_ENDPOINT"), is_on("AWS_USE_DUALSTACK_ENDPOINT")) {
        Some(endpoint) if !has_endpoint => builder.with_endpoint(endpoint).with_virtual_hosted_style_request(true),
        _ => builder,
    }
}

fn special_endpoint(bucket: &str, region: &str, is_fips: bool, is_dual_stack: bool) -> Option<String> {
    let fips = if is_fips { "-fips" } else { "" };
    let dual_stack = if is_dual_stack { ".dualstack" } else { "" };
    (is_fips || is_dual_stack).then(|| format!("https://{bucket}.s3{fips}{dual_stack}.{region}.amazonaws.com"))
}

pub(super) fn connect(url: &str) -> Result<(Client, Path), String> {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    let (variables, is_read, build): (_, fn(&str) -> bool, Build) = match &*scheme.to_ascii_lowercase() {
        "s3" => ("AWS_", |name| name.parse::<AmazonS3ConfigKey>().is_ok(), |name| Ok(Arc::new(s3(name).build()?))),
        "gs" => (
            "GOOGLE_",
            |name| name.parse::<GoogleConfigKey>().is_ok(),
            |name| Ok(Arc::new(GoogleCloudStorageBuilder::from_env().with_bucket_name(name).build()?)),
        ),
        "az" => (
            "AZURE_",
            |name| name.parse::<AzureConfigKey>().is_ok(),
            |name| Ok(Arc::new(MicrosoftAzureBuilder::from_env().with_container_name(name).build()?)),
        ),
        _ => return Err(format!("{scheme}:// URLs are not supported: give a path, or an s3://, gs:// or az:// URL")),
    };
    let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
    let in_name = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric()) || !bucket.chars().all(in_name) || prefix.contains('?')
    {
        return Err(format!(
            "a URL must be {scheme}://BUCKET/PATH, with no user, port or query: give the credentials and the endpoint \
             in {variables}* variables"
        ));
    }
    let prefix = Path::parse(prefix)
        .map_err(|_| format!("{url:?} has a part that is empty, `.` or `..`, or a control character: remove it"))?;
    // Other programs have variables of the same family.
    for (name, value) in variables_of(variables).filter(|(name, _)| is_read(&name.to_lowercase())) {
        check(variables, &name, &value)?;
    }
    // It fails only if this provider is installed already.
    #[allow(deprecated, reason = "the server's TLS uses ring, and a second library of cryptography is slow to build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let client = build(bucket)
        .map_err(|error| format!("cannot use {url:?}: {}. Check the {variables}* variables", explain(&error)))?;
    Ok((client, prefix))
}

/// The client puts these values into headers and URLs unchecked, and panics if they do not fit.
fn check(family: &str, name: &str, value: &str) -> Result<(), String> {
    let ends_with = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    let is_endpoint =
        !name.contains("_USE_") && ends_with(&["_ENDPOINT", "_ENDPOINT_URL", "_ENDPOINT_URL_S3", "_BASE_URL"]);
    let is_word = ends_with(&["_KEY_ID", "_ACCESS_KEY", "_TOKEN", "_REGION", "_ACCOUNT_NAME"]);
    if (is_word || is_endpoint) && !value.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(format!("{name} holds a space, a line break or a character outside ASCII: remove it"));
    }
    if ends_with(&["_REGION", "_ACCOUNT_NAME"]) && !value.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    {
        return Err(format!("{name} is {value:?}: give a name of letters, digits and `-`, without quotes"));
    }
    if !is_endpoint || name.ends_with("_METADATA_ENDPOINT") || name.ends_with("_MSI_ENDPOINT") {
        return Ok(());
    }
    let is_plain = |url: reqwest::Url| url.username().is_empty() && url.password().is_none() && url.query().is_none();
    let uri = value.parse::<http::Uri>().ok().filter(|_| value.parse().is_ok_and(is_plain));
    match uri.as_ref().and_then(http::Uri::scheme_str) {
        Some("https") => Ok(()),
        Some("http") if env::var_os(format!("{family}ALLOW_HTTP")).is_some() => Ok(()),
        Some("http") => Err(format!("{name} is not encrypted: use https://, or set {family}ALLOW_HTTP=true")),
        _ => Err(format!("{name} must be a URL such as https://HOST:PORT, with no user and no query")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fips_and_dual_stack_have_endpoints_of_their_own() {
        let host = |is_fips, is_dual_stack| special_endpoint("b", "us-east-2", is_fips, is_dual_stack);
        assert_eq!(host(false, false), None);
        assert_eq!(host(true, false).unwrap(), "https://b.s3-fips.us-east-2.amazonaws.com");
        assert_eq!(host(false, true).unwrap(), "https://b.s3.dualstack.us-east-2.amazonaws.com");
        assert_eq!(host(true, true).unwrap(), "https://b.s3-fips.dualstack.us-east-2.amazonaws.com");
    }
}
