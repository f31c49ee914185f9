//! JSON Web Tokens: the key that checks them, and the rights that they give.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use jsonwebtoken::crypto::{CryptoProvider, JwtVerifier, KeyUtils};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::signature::{self, Verifier};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use ring::signature::{self as algorithms, UnparsedPublicKey, VerificationAlgorithm};
use ring::{digest, hmac};
use serde_json::{Map, Value};
use tokio_rustls::rustls::pki_types::SubjectPublicKeyInfoDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;

use crate::secrets::Secret;

/// A shorter secret is refused, and one shorter than RFC 7518 asks for gets a warning.
const LEAST_SECRET_BYTES: usize = 16;
const SOUND_SECRET_BYTES: usize = 32;
/// The most tokens that are remembered, since to check a signature can cost more than a search.
const REMEMBERED: usize = 4096;

/// What a signed token lets its bearer do.
#[derive(Debug)]
pub struct Rights {
    /// Absent if it may use all.
    indexes: Option<Vec<String>>,
    /// Filter text, outside which no point exists for it.
    pub filter: Option<String>,
    /// Whether it may change points.
    pub may_write: bool,
    /// In seconds since 1970.
    expires: f64,
}

impl Rights {
    /// Whether it may use the index with this name.
    pub fn permits(&self, index: &str) -> bool {
        self.indexes.as_ref().is_none_or(|names| names.iter().any(|name| name == index))
    }

    /// A short name that tokens share if they have the same filter. It is empty for those without one.
    pub fn filter_digest(&self) -> String {
        let sum = self.filter.as_ref().map(|filter| digest::digest(&digest::SHA256, filter.as_bytes()));
        sum.iter().flat_map(|sum| &sum.as_ref()[..16]).map(|byte| format!("{byte:02x}")).collect()
    }

    /// A claim that is null or blank is more likely a variable that was not set than a wish to give every right.
    fn of(claims: &Map<String, Value>) -> Result<Self, &'static str> {
        let names = |list: &Value| {
            list.as_array()?.iter().map(|name| name.as_str().map(str::to_owned)).collect::<Option<Vec<_>>>()
        };
        let text = |text: &Value| text.as_str().filter(|text| !text.trim().is_empty()).map(str::to_owned);
        Ok(Self {
            indexes: claims
                .get("indexes")
                .map(|list| names(list).ok_or("its claim indexes is no list of names"))
                .transpose()?,
            filter: claims
                .get("where")
                .map(|given| text(given).ok_or("its claim where is no filter text"))
                .transpose()?,
            may_write: claims
                .get("write")
                .map_or(Some(false), Value::as_bool)
                .ok_or("its claim write is neither true nor false")?,
            expires: claims.get("exp").and_then(Value::as_f64).ok_or(NO_EXPIRY)?,
        })
    }
}

const NO_EXPIRY: &str = "it has no claim exp with a number of seconds";
const EXPIRED: &str = "it has expired";

/// Those of `--token-key`, each with the one algorithm that it is for.
pub(crate) struct TokenKeys {
    keys: Vec<(Algorithm, DecodingKey)>,
    checked: Mutex<HashMap<String, Arc<Rights>>>,
}

impl TokenKeys {
    pub(crate) fn read(file: &Secret) -> anyhow::Result<Self> {
        // It fails only if this has been done before.
        let _ = RING.install_default();
        let text = str::from_utf8(&file.bytes).map(|text| text.trim_start_matches('\u{feff}').trim());
        // Anyone could sign with a public key that was taken for a secret.
        let is_key = |text: &str| {
            text.contains("-----")
                || ["{", "ssh-", "ecdsa-", "MII", "MFkw", "MHYw", "MCow"].iter().any(|start| text.starts_with(start))
        };
        let keys = if text.is_ok_and(is_key) || public_key(&file.bytes).is_some() {
            let blocks = SubjectPublicKeyInfoDer::pem_slice_iter(&file.bytes);
            let keys: Option<Vec<_>> = blocks.map(|block| public_key(&block.ok()?)).collect();
            let problem =
                "holds no PUBLIC KEY of RSA, P-256, P-384 or Ed25519 in PEM: make one with `openssl pkey -pubout`";
            keys.filter(|keys| !keys.is_empty()).ok_or_else(|| file.fault(problem))?
        } else {
            let secret = text.map_or(&file.bytes[..], str::as_bytes);
            let problem = || {
                file.fault(&format!("holds a secret of {} bytes: make one with `openssl rand -hex 32`", secret.len()))
            };
            match secret.len() {
                ..LEAST_SECRET_BYTES => return Err(problem()),
                LEAST_SECRET_BYTES..SOUND_SECRET_BYTES => tracing::warn!("{}", problem()),
                _ => {}
            }
            vec![(Algorithm::HS256, DecodingKey::from_secret(secret)?)]
        };
        Ok(Self { keys, checked: Mutex::default() })
    }

    /// The rights in a token, or a clause that says why it gives none.
    pub(crate) fn check(&self, token: &str) -> Result<Arc<Rights>, &'static str> {
        let checked = || self.checked.lock().unwrap_or_else(PoisonError::into_inner);
        let known = checked().get(token).cloned();
        let rights = match known {
            Some(rights) => rights,
            None => {
                let rights = Arc::new(Rights::of(&self.claims(token)?)?);
                let mut checked = checked();
                if checked.len() == REMEMBERED {
                    checked.clear();
                }
                checked.insert(token.to_owned(), Arc::clone(&rights));
                rights
            }
        };
        if (jsonwebtoken::get_current_timestamp() as f64) < rights.expires { Ok(rights) } else { Err(EXPIRED) }
    }

    fn claims(&self, token: &str) -> Result<Map<String, Value>, &'static str> {
        let header =
            jsonwebtoken::decode_header(token).map_err(|_| "it is no JSON Web Token with a known algorithm")?;
        let mut fault = "its algorithm is not that of the key";
        for (algorithm, key) in self.keys.iter().filter(|(algorithm, _)| *algorithm == header.alg) {
            let mut validation = Validation::new(*algorithm);
            (validation.leeway, validation.validate_nbf) = (0, true);
            match jsonwebtoken::decode(token, key, &validation).map_err(|error| error.into_kind()) {
                Ok(data) => return Ok(data.claims),
                Err(ErrorKind::InvalidSignature) => fault = "its signature is not that of the key",
                Err(ErrorKind::ExpiredSignature) => return Err(EXPIRED),
                Err(ErrorKind::ImmatureSignature) => return Err("its claim nbf is still ahead"),
                Err(ErrorKind::MissingRequiredClaim(_)) => return Err(NO_EXPIRY),
                Err(ErrorKind::InvalidAudience) => return Err("its claim aud is for another service"),
                Err(_) => return Err("its claims are malformed"),
            }
        }
        Err(fault)
    }
}

/// Takes an element of DER with some tag off the start, and gives its content.
fn element<'a>(der: &mut &'a [u8], tag: u8) -> Option<&'a [u8]> {
    let len = match *der.split_off(..2)? {
        [own, _] if own != tag => return None,
        [_, len @ ..=0x7f] => len.into(),
        [_, long @ 0x81..=0x82] => {
            der.split_off(..usize::from(long & 3))?.iter().fold(0, |len, &byte| len << 8 | usize::from(byte))
        }
        _ => return None,
    };
    der.split_off(..len)
}

/// From a SubjectPublicKeyInfo.
fn public_key(mut der: &[u8]) -> Option<(Algorithm, DecodingKey)> {
    use tokio_rustls::rustls::pki_types::alg_id;
    const SEQUENCE: u8 = 0x30;
    const BITS: u8 = 3;
    let mut info = element(&mut der, SEQUENCE)?;
    let (kind, key) = (element(&mut info, SEQUENCE)?, element(&mut info, BITS)?.strip_prefix(&[0])?);
    Some(match kind {
        _ if kind == &*alg_id::RSA_ENCRYPTION => (Algorithm::RS256, DecodingKey::from_rsa_der(key)),
        _ if kind == &*alg_id::ECDSA_P256 => (Algorithm::ES256, DecodingKey::from_ec_der(key)),
        _ if kind == &*alg_id::ECDSA_P384 => (Algorithm::ES384, DecodingKey::from_ec_der(key)),
        _ if kind == &*alg_id::ED25519 => (Algorithm::EdDSA, DecodingKey::from_ed_der(key)),
        _ => return None,
    })
}

/// ring is the one library of cryptography here, since a second is slow to build.
static RING: CryptoProvider = CryptoProvider {
    signer_factory: |_, _| Err(ErrorKind::InvalidAlgorithm.into()),
    verifier_factory: |&algorithm, key| Ok(Box::new(ByRing(algorithm, key.try_get_as_bytes()?.to_vec()))),
    key_utils: KeyUtils::new_unimplemented(),
};

struct ByRing(Algorithm, Vec<u8>);

impl JwtVerifier for ByRing {
    fn algorithm(&self) -> Algorithm {
        self.0
    }
}

impl Verifier<Vec<u8>> for ByRing {
    fn verify(&self, message: &[u8], signed: &Vec<u8>) -> Result<(), signature::Error> {
        let public =
            |kind: &'static dyn VerificationAlgorithm| UnparsedPublicKey::new(kind, &self.1).verify(message, signed);
        let outcome = match self.0 {
            Algorithm::HS256 => hmac::verify(&hmac::Key::new(hmac::HMAC_SHA256, &self.1), message, signed),
            Algorithm::RS256 => public(&algorithms::RSA_PKCS1_2048_8192_SHA256),
            Algorithm::ES256 => public(&algorithms::ECDSA_P256_SHA256_FIXED),
            Algorithm::ES384 => public(&algorithms::ECDSA_P384_SHA384_FIXED),
            Algorithm::EdDSA => public(&algorithms::ED25519),
            _ => Err(ring::error::Unspecified),
        };
        outcome.map_err(|_| signature::Error::new())
    }
}
