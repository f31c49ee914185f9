//! From a request's bytes to its messages, a query at a time and only where it will run.

use bytes::Bytes;
use fiber_proto::prost::Message;
use fiber_proto::v1;
use fiber_wire::limits::{Shape, next_field};
use fiber_wire::{SMALL_BYTES, Scope, decode};

use crate::limits;
use crate::request_error::RequestError;
use crate::wire::query::Parsed;

/// The longest vector that an I/O thread copies.
const SMALL_VECTOR_BYTES: usize = 256 << 10;

/// The field of both search requests that holds their queries.
const QUERY: u32 = 2;
/// The field of a query that holds its vector.
const VECTOR: u32 = 1;

/// A search request without its queries, and those still encoded.
pub fn envelope<M: Message + Default>(message: Bytes) -> Result<(M, Vec<Bytes>), RequestError> {
    let (request, [queries]) = fiber_wire::envelope(&message, [(QUERY, limits::BATCH, "queries")])?;
    Ok((request, queries))
}

/// The bytes of a `Query`.
#[derive(Clone)]
pub struct EncodedQuery(pub Bytes);

impl EncodedQuery {
    /// A message that is given several times is their merger, as are their bytes end to end.
    pub fn of_parts(parts: Vec<Bytes>) -> Self {
        Self(<[Bytes; 1]>::try_from(parts).map_or_else(|parts| parts.concat().into(), |[only]| only))
    }

    /// Encoders write the vector first, and packed. Where one did not, all is left to the decoder.
    fn split(&self) -> (&[u8], &[u8]) {
        let mut rest = &self.0[..];
        match next_field(&mut rest) {
            Ok((VECTOR, Some(vector))) if vector.len() % 4 == 0 => (vector, rest),
            _ => (&[], &self.0),
        }
    }

    pub fn is_small(&self) -> bool {
        let (vector, rest) = self.split();
        vector.len() <= SMALL_VECTOR_BYTES && rest.len() <= SMALL_BYTES
    }

    pub fn parse(&self, scope: &Scope) -> Result<Parsed, RequestError> {
        Parsed::new(self.decode()?, scope)
    }

    /// The decoder takes a vector a number at a time, which for a long one costs a good part of a search.
    pub fn decode(&self) -> Result<v1::Query, RequestError> {
        let (vector, rest) = self.split();
        let mut vector: Vec<f32> = vector.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
        let query: v1::Query = decode(Shape::Query, rest)?;
        vector.extend(&query.vector);
        Ok(v1::Query { vector, ..query })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_means_what_it_does_to_the_plain_decoder_whole_or_cut() {
        let request = |query| v1::FilteredSearchRequest {
            index: "shop".into(),
            query: Some(query),
            diagnostics: 2,
            index_version: "v1".into(),
            min_version: "v0".into(),
        };
        let vector = request(v1::Query { vector: vec![1.5, -2.0], k: Some(3), ..Default::default() }).encode_to_vec();
        let filter = request(v1::Query { r#where: "a = 1".into(), k: Some(4), ..Default::default() }).encode_to_vec();
        // A vector of one number that is not packed, and a field that no version has.
        let odd = [0x12, 5, 0x0d, 0, 0, 0x80, 0x3f, 0xf8, 0x01, 7];
        for bytes in [[&vector[..], &filter, &vector, &odd].concat(), [&odd[..], &filter, &vector].concat()] {
            for len in 0..=bytes.len() {
                let ours = envelope(Bytes::copy_from_slice(&bytes[..len])).and_then(|(request, parts)| {
                    let query = (!parts.is_empty()).then(|| EncodedQuery::of_parts(parts).decode()).transpose()?;
                    Ok(v1::FilteredSearchRequest { query, ..request })
                });
                assert_eq!(ours.ok(), v1::FilteredSearchRequest::decode(&bytes[..len]).ok(), "{len} bytes");
            }
        }
    }
}
