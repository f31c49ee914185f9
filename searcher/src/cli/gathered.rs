//! A client's socket that sends a call in one packet. HTTP/2 flushes after its headers, its message and its end.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use fiber_proto::tonic::transport::Uri;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, BufWriter, ReadBuf};
use tokio::net::TcpStream;

/// A flush only wakes the connection's task. That task starts each turn with a read, which sends what has gathered once
/// a turn has added nothing.
pub struct Gathered {
    socket: BufWriter<TcpStream>,
    /// Since the last read.
    was_written: bool,
}

impl Gathered {
    pub async fn connect(uri: Uri) -> io::Result<TokioIo<Self>> {
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let socket = TcpStream::connect((host, uri.port_u16().unwrap_or_default())).await?;
        socket.set_nodelay(true)?;
        Ok(TokioIo::new(Self { socket: BufWriter::with_capacity(32 << 10, socket), was_written: false }))
    }
}

impl AsyncRead for Gathered {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let flushed = if std::mem::take(&mut self.was_written) {
            context.waker().wake_by_ref();
            Poll::Pending
        } else {
            Pin::new(&mut self.socket).poll_flush(context)
        };
        // If it has failed, the other end's last words may still be read.
        match (Pin::new(&mut self.socket).poll_read(context, into), flushed) {
            (Poll::Pending, Poll::Ready(Err(error))) => Poll::Ready(Err(error)),
            (read, _) => read,
        }
    }
}

impl AsyncWrite for Gathered {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.socket).poll_write(context, bytes));
        self.was_written = true;
        Poll::Ready(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.socket).poll_write_vectored(context, parts));
        self.was_written = true;
        Poll::Ready(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.was_written {
            context.waker().wake_by_ref();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
