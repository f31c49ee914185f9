//! Sends in one packet what a connection writes in one turn.
//!
//! HTTP/2 flushes after a reply's message and again after its trailers. A second packet costs each side a
//! system call.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, BufReader, BufWriter, ReadBuf};

/// HTTP/2 would read a call in two pieces whenever its own buffer is near its end.
const READ_BYTES: usize = 16 << 10;

/// A socket whose small writes wait for the end of a turn of [`Corked::drive`]. Large ones go straight through.
pub struct Corked<S> {
    socket: Arc<Mutex<BufWriter<BufReader<S>>>>,
    /// The bytes that have been read.
    pub received: Arc<AtomicUsize>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Corked<S> {
    /// Runs the connection that `serve` makes of the socket, and flushes whenever it waits.
    pub async fn drive<F>(socket: S, serve: impl FnOnce(Self) -> F) -> anyhow::Result<()>
    where
        F: Future<Output = anyhow::Result<()>>,
    {
        let socket = BufWriter::new(BufReader::with_capacity(READ_BYTES, socket));
        let corked = Self { socket: Arc::new(Mutex::new(socket)), received: Arc::default() };
        let mut connection =
            pin!(serve(Self { socket: Arc::clone(&corked.socket), received: Arc::clone(&corked.received) }));
        poll_fn(|context| {
            let ended = connection.as_mut().poll(context);
            // A flush that must wait wakes this task. A connection that ends well has shut the socket, which flushes.
            match Pin::new(&mut *corked.socket()).poll_flush(context) {
                Poll::Ready(Err(error)) if ended.is_pending() => Poll::Ready(Err(error.into())),
                _ => ended,
            }
        })
        .await
    }
}

impl<S> Corked<S> {
    /// Never contended: both holders are in one task.
    fn socket(&self) -> MutexGuard<'_, BufWriter<BufReader<S>>> {
        self.socket.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncRead for Corked<S> {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = into.filled().len();
        let read = Pin::new(&mut *self.socket()).poll_read(context, into);
        self.received.fetch_add(into.filled().len() - before, Ordering::Relaxed);
        read
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Corked<S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.socket()).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.socket()).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket()).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

    use super::*;

    #[tokio::test]
    async fn a_turns_writes_leave_together_and_reach_a_slow_reader_whole() {
        let (near, mut far) = duplex(4);
        let (hand, reader) = tokio::sync::oneshot::channel();
        let connection = Corked::drive(near, async |mut socket| {
            socket.write_all(b"message").await?;
            socket.flush().await?;
            assert!(far.read_u8().now_or_never().is_none());
            socket.write_all(b" and trailers").await?;
            hand.send(far).unwrap();
            assert_eq!(socket.read_u8().await?, b'!');
            Ok(())
        });
        let client = async {
            let mut far = reader.await.unwrap();
            let mut heard = [0; 20];
            far.read_exact(&mut heard).await.unwrap();
            far.write_u8(b'!').await.unwrap();
            heard
        };
        let (ended, heard) = tokio::join!(connection, client);
        ended.unwrap();
        assert_eq!(&heard, b"message and trailers");
    }
}
