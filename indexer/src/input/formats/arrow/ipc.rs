//! Arrow IPC, as a file or a stream. Every length is held against the bytes that are there before it is believed.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::{FileDecoder, StreamDecoder};
use arrow_ipc::{Block, Message};

use super::cells::Decoded;
use super::notes::Notes;
use super::panics::{REWRITE, damaged, decoding};
use crate::input::InputError;
use crate::input::formats::chunk::{Chunks, chunks_from};
use crate::input::formats::decode::Bytes;

const CHUNK_ROWS: usize = 1024;

/// What precedes a message: a mark and the length of its header.
const PREFIX_BYTES: usize = 8;

/// The rows of the file format, which its footer lists.
pub fn ipc_file_chunks(file: File, name: String) -> Result<Chunks, InputError> {
    let mut blocks = Blocks::new(file).map_err(|problem| InputError::at(&name, problem))?;
    Ok(sliced(move || blocks.next_rows(), name))
}

/// The rows that the headers of a sound file's batches count.
pub fn ipc_file_rows(file: File) -> Option<u64> {
    let Blocks { mut file, mut batches, .. } = Blocks::new(file).ok()?;
    batches.try_fold(0u64, |rows, block| {
        let mut header = Vec::new();
        file.seek(SeekFrom::Start(block.offset() as u64)).ok()?;
        read(&mut file, block.metaDataLength().try_into().ok()?, &mut header).ok()?;
        rows.checked_add(header_of(&header).ok()?.header_as_record_batch()?.length().try_into().ok()?)
    })
}

/// The rows of the stream format.
pub fn ipc_stream_chunks(bytes: Bytes, name: String) -> Chunks {
    let mut stream =
        Stream { source: BufReader::new(bytes), decoder: StreamDecoder::new(), pending: Buffer::default() };
    sliced(move || stream.next_rows(), name)
}

fn sliced(mut next: impl FnMut() -> Result<Option<RecordBatch>, String> + Send + 'static, name: String) -> Chunks {
    let mut rest = None::<RecordBatch>;
    let mut notes = Arc::<Notes>::default();
    let mut taken = 0;
    chunks_from(move || {
        loop {
            if let Some(rest) = rest.as_mut().filter(|rest| rest.num_rows() > 0) {
                let count = rest.num_rows().min(CHUNK_ROWS);
                let chunk = Decoded { rows: rest.slice(0, count), first_row: taken + 1, notes: notes.clone() };
                *rest = rest.slice(count, rest.num_rows() - count);
                taken += count as u64;
                return Ok(Some(chunk));
            }
            rest = next().map_err(|problem| InputError::at(&name, problem))?;
            match &rest {
                Some(rows) if taken == 0 => notes = Arc::new(Notes::of(rows.schema_ref())),
                Some(_) => {}
                None if notes.index.as_ref().is_none_or(|index| index.rows() == taken) => return Ok(None),
                None => {
                    let problem = "its dataframe index is that of another table; save it again after reset_index()";
                    return Err(InputError::at(&name, problem));
                }
            }
        }
    })
}

struct Blocks {
    file: File,
    decoder: FileDecoder,
    batches: std::vec::IntoIter<Block>,
}

impl Blocks {
    fn new(mut file: File) -> Result<Self, String> {
        let mut trailer = [0; 10];
        file.seek(SeekFrom::End(-10)).and_then(|_| file.read_exact(&mut trailer)).map_err(damaged)?;
        let length = decoding(|| arrow_ipc::reader::read_footer_length(trailer))?;
        file.seek(SeekFrom::End(-10 - length as i64))
            .map_err(|_| damaged("its footer claims more than the file holds"))?;
        let mut bytes = Vec::new();
        read(&mut file, length as u64, &mut bytes)?;
        let footer = arrow_ipc::root_as_footer(&bytes).map_err(|_| damaged("its footer is garbled"))?;
        let schema = footer.schema().ok_or_else(|| damaged("its footer has no schema"))?;
        check_byte_order(schema)?;
        let schema = decoding(|| arrow_ipc::convert::try_fb_to_schema(schema))?;
        let batches: Vec<Block> = footer.recordBatches().iter().flatten().copied().collect();
        let mut blocks =
            Self { file, decoder: FileDecoder::new(schema.into(), footer.version()), batches: batches.into_iter() };
        for block in footer.dictionaries().iter().flatten() {
            let bytes = blocks.bytes(block)?;
            decoding(|| blocks.decoder.read_dictionary(block, &bytes))?;
        }
        Ok(blocks)
    }

    fn bytes(&mut self, block: &Block) -> Result<Buffer, String> {
        let header = block.metaDataLength() as u32;
        let mut bytes = Vec::new();
        self.file.seek(SeekFrom::Start(block.offset() as u64)).map_err(damaged)?;
        read(&mut self.file, (block.bodyLength() as u64).saturating_add(header.into()), &mut bytes)?;
        check_room(header_of(&bytes)?, &bytes[header as usize..])?;
        Ok(Buffer::from_vec(bytes))
    }

    fn next_rows(&mut self) -> Result<Option<RecordBatch>, String> {
        let Some(block) = self.batches.next() else { return Ok(None) };
        let bytes = self.bytes(&block)?;
        let rows = decoding(|| self.decoder.read_record_batch(&block, &bytes))?;
        rows.map(Some).ok_or_else(|| damaged("its footer lists rows that are not there"))
    }
}

struct Stream {
    source: BufReader<Bytes>,
    decoder: StreamDecoder,
    /// What the decoder has not taken yet.
    pending: Buffer,
}

impl Stream {
    fn next_rows(&mut self) -> Result<Option<RecordBatch>, String> {
        loop {
            if let Some(rows) = decoding(|| self.decoder.decode(&mut self.pending))? {
                return Ok(Some(rows));
            }
            if self.source.fill_buf().map_err(damaged)?.is_empty() {
                return Ok(None);
            }
            let mut bytes = Vec::new();
            read(&mut self.source, PREFIX_BYTES as u64, &mut bytes)?;
            let length = u32::from_le_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]);
            if length > 0 {
                read(&mut self.source, length.into(), &mut bytes)?;
                header_of(&bytes)?.header_as_schema().map_or(Ok(()), check_byte_order)?;
                read(&mut self.source, header_of(&bytes)?.bodyLength() as u64, &mut bytes)?;
                check_room(header_of(&bytes)?, &bytes[PREFIX_BYTES + length as usize..])?;
            } else if !self.source.fill_buf().map_err(damaged)?.is_empty() {
                return Err("more follows the end of its stream; give joined streams as a folder of parts".into());
            }
            self.pending = Buffer::from_vec(bytes);
        }
    }
}

/// The decoder would take the numbers as they stand.
fn check_byte_order(schema: arrow_ipc::Schema) -> Result<(), String> {
    let is_native = schema.endianness().equals_to_target_endianness();
    if is_native {
        Ok(())
    } else {
        Err(format!("its byte order is another machine's, which is not supported; {REWRITE}"))
    }
}

fn read(source: &mut impl Read, bytes: u64, into: &mut Vec<u8>) -> Result<(), String> {
    match source.take(bytes).read_to_end(into).map_err(damaged)? as u64 {
        read if read == bytes => Ok(()),
        read => Err(damaged(format!("a message claims {bytes} bytes, and {read} are left"))),
    }
}

fn header_of(message: &[u8]) -> Result<Message<'_>, String> {
    let header = message.get(PREFIX_BYTES..).filter(|_| message.starts_with(&[0xff; 4]));
    header.and_then(|header| arrow_ipc::root_as_message(header).ok()).ok_or_else(|| damaged("a message is garbled"))
}

/// A compressed buffer starts with its full length, which the decoder allocates unchecked.
fn check_room(header: Message, body: &[u8]) -> Result<(), String> {
    let rows = header.header_as_record_batch().or_else(|| header.header_as_dictionary_batch()?.data());
    let buffers = rows.filter(|rows| rows.compression().is_some()).and_then(|rows| rows.buffers());
    let claim = |buffer: &arrow_ipc::Buffer| {
        let length = body.get(buffer.offset() as usize..).filter(|_| buffer.length() > 0)?.first_chunk()?;
        usize::try_from(i64::from_le_bytes(*length)).ok()
    };
    let claimed = buffers.iter().flatten().filter_map(claim).fold(0, usize::saturating_add);
    Vec::<u8>::new()
        .try_reserve_exact(claimed)
        .map_err(|_| damaged(format!("a message claims {claimed} bytes of memory")))
}
