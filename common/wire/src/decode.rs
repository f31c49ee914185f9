//! Decodes a message within its limits, whole or a part at a time.

use bytes::Bytes;
use fiber_proto::prost::Message;

use crate::error::WireError;
use crate::limits::{self, Shape, next_field};

/// A message of this size is too short to reach a limit or to hold up an I/O thread.
pub const SMALL_BYTES: usize = 4 << 10;

/// A message of a known shape, unless it holds too many elements of some kind.
pub fn decode<M: Message + Default>(shape: Shape, message: &[u8]) -> Result<M, WireError> {
    if message.len() > SMALL_BYTES {
        limits::check(shape, message)?;
    }
    Ok(M::decode(message)?)
}

/// A request without the messages in some of its fields, and those still encoded. Each of the fields comes with its number,
/// the most messages that it may hold, and what to call them. The rest must have been [checked](limits::check), or be flat.
pub fn envelope<M: Message + Default, const N: usize>(
    message: &Bytes,
    fields: [(u32, usize, &str); N],
) -> Result<(M, [Vec<Bytes>; N]), WireError> {
    let mut rest = &message[..];
    let mut request = M::default();
    let mut parts = [const { Vec::new() }; N];
    while !rest.is_empty() {
        let field = rest;
        let (number, content) = next_field(&mut rest)?;
        match fields.iter().position(|&(wanted, ..)| wanted == number).zip(content) {
            Some((at, _)) if parts[at].len() == fields[at].1 => {
                let (_, most, what) = fields[at];
                return Err(WireError::Invalid(format!("there are too many {what}: a batch holds from 0 to {most}")));
            }
            Some((at, part)) => parts[at].push(message.slice_ref(part)),
            None => request.merge(&field[..field.len() - rest.len()])?,
        }
    }
    Ok((request, parts))
}
