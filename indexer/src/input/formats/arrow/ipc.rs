//! Arrow IPC. Its file format is its stream format between a magic number and a footer, so one reader serves both.

use std::io::{BufRead, BufReader, Read};

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;

use super::Decoded;
use super::contain::{damaged, decoding};
use crate::input::InputError;
use crate::input::formats::sniff::Bytes;
use crate::input::formats::{Chunks, chunks_from};

const CHUNK_ROWS: usize = 1024;
const CONTINUES: [u8; 4] = [0xff; 4];

/// The rows of a file or a stream.
pub fn ipc_chunks(bytes: Bytes, name: String) -> Result<Chunks, InputError> {
    let mut messages = Messages::new(bytes).map_err(|problem| InputError::at(&name, problem))?;
    let (mut rest, mut next_row) = (None::<RecordBatch>, 1);
    Ok(chunks_from(move || {
        while rest.as_ref().is_none_or(|rows| rows.num_rows() == 0) {
            rest = messages.next_rows().map_err(|problem| InputError::at(&name, problem))?;
            if rest.is_none() {
                break;
            }
        }
        Ok(rest.as_mut().map(|rest| {
            let count = rest.num_rows().min(CHUNK_ROWS);
            let chunk = Decoded { rows: rest.slice(0, count), first_row: next_row };
            *rest = rest.slice(count, rest.num_rows() - count);
            next_row += count as u64;
            chunk
        }))
    }))
}

/// Hands the decoder whole messages, so that memory is claimed only for bytes that are really there.
struct Messages {
    source: BufReader<Bytes>,
    decoder: StreamDecoder,
    /// A stream may simply stop, but a file has an end mark.
    is_file: bool,
}

impl Messages {
    fn new(bytes: Bytes) -> Result<Self, String> {
        let mut source = BufReader::new(bytes);
        let head = source.fill_buf().map_err(damaged)?;
        let is_file = head.starts_with(b"ARROW1");
        let magic = if is_file { 6 + head[6..].iter().take_while(|&&byte| byte == 0).count() / 8 * 8 + 2 } else { 0 };
        source.consume(magic);
        Ok(Self { source, decoder: StreamDecoder::new(), is_file })
    }

    fn next_rows(&mut self) -> Result<Option<RecordBatch>, String> {
        loop {
            if !self.is_file && self.source.fill_buf().map_err(damaged)?.is_empty() {
                return Ok(None);
            }
            let mut message = Vec::new();
            self.read(8, &mut message)?;
            let length = u32::from_le_bytes([message[4], message[5], message[6], message[7]]);
            if !message.starts_with(&CONTINUES) {
                return Err(damaged("a message does not start as Arrow's do"));
            }
            if length == 0 {
                return Ok(None);
            }
            self.read(length.into(), &mut message)?;
            let body =
                arrow_ipc::root_as_message(&message[8..]).map_err(|_| damaged("a message is garbled"))?.bodyLength();
            self.read(body as u64, &mut message)?;
            let mut message = Buffer::from_vec(message);
            if let Some(rows) = decoding(|| self.decoder.decode(&mut message))? {
                return Ok(Some(rows));
            }
        }
    }

    fn read(&mut self, bytes: u64, into: &mut Vec<u8>) -> Result<(), String> {
        let read = self.source.by_ref().take(bytes).read_to_end(into).map_err(damaged)?;
        if read as u64 == bytes {
            Ok(())
        } else {
            Err(damaged(format!("a message claims {bytes} bytes, and {read} are left")))
        }
    }
}
