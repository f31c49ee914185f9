//! Carries a search's messages from its worker to its connection.

use std::pin::Pin;
use std::sync::mpsc as blocking;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use fiber_proto::tonic::Status;
use fiber_proto::v1::FilteredSearchResponse;
use fiber_proto::v1::filtered_search_response::Event;
use tokio::sync::mpsc;
use tokio_stream::Stream;

use crate::engine::{Listener, Reply};
use crate::refusal::Refusal;

/// How long in all one search waits for its connection to take its walks. Past that the client is not reading, and
/// they queue, so that it holds no worker. The limits on walk options bound the queue.
pub const PATIENCE: Duration = Duration::from_millis(100);

enum Message {
    /// Dropping the sender tells the worker that the connection has taken the event.
    Diagnostic(Event, Option<blocking::Sender<()>>),
    End(Result<Reply, Refusal>),
}

pub fn channel(patience: Duration) -> (Sender, Responses) {
    let (sender, receiver) = mpsc::unbounded_channel();
    (Sender { sender, patience }, Responses { receiver, reply: None })
}

/// The worker's end.
pub struct Sender {
    sender: mpsc::UnboundedSender<Message>,
    patience: Duration,
}

impl Sender {
    pub fn finish(self, outcome: Result<Reply, Refusal>) {
        // Here and below, sending fails only for a client who has gone.
        let _ = self.sender.send(Message::End(outcome));
    }
}

impl Listener for Sender {
    fn hear(&mut self, event: Event) {
        let (receipt, taken) = matches!(event, Event::Walk(_)).then(blocking::channel).unzip();
        let _ = self.sender.send(Message::Diagnostic(event, receipt));
        if let Some(taken) = taken {
            let since = Instant::now();
            let _ = taken.recv_timeout(self.patience);
            self.patience = self.patience.saturating_sub(since.elapsed());
        }
    }

    fn gone(&self) -> bool {
        self.sender.is_closed()
    }
}

/// The connection's end. Dropping it cancels the search.
pub struct Responses {
    receiver: mpsc::UnboundedReceiver<Message>,
    reply: Option<Reply>,
}

impl Stream for Responses {
    type Item = Result<FilteredSearchResponse, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let event = match &mut self.reply {
            Some(reply) => reply.next(),
            None => match ready!(self.receiver.poll_recv(context)).unwrap_or(Message::End(Err(Refusal::Panicked))) {
                Message::Diagnostic(event, _receipt) => Some(event),
                Message::End(Ok(reply)) => self.reply.insert(reply).next(),
                Message::End(Err(refusal)) => return Poll::Ready(Some(Err(refusal.into()))),
            },
        };
        Poll::Ready(event.map(|event| Ok(FilteredSearchResponse { event: Some(event) })))
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use fiber_proto::tonic::Code;
    use fiber_proto::v1::Walk;
    use tokio_stream::StreamExt;

    use super::*;

    fn walk(number: u32) -> Event {
        Event::Walk(Walk { number, ..Default::default() })
    }

    #[tokio::test]
    async fn a_walk_is_taken_before_the_next_starts() {
        let (mut sender, mut responses) = channel(Duration::from_secs(600));
        let worker = thread::spawn(move || (1..=3).for_each(|number| sender.hear(walk(number))));
        for number in 1..=3 {
            while responses.receiver.is_empty() {
                thread::yield_now();
            }
            // Time for a worker that does not wait to run ahead.
            thread::sleep(Duration::from_millis(20));
            assert_eq!(responses.receiver.len(), 1);
            assert_eq!(responses.next().await.unwrap().unwrap().event, Some(walk(number)));
        }
        worker.join().unwrap();
        assert_eq!(responses.next().await.unwrap().unwrap_err().code(), Code::Internal, "a stream with no summary");
    }

    #[test]
    fn a_client_that_does_not_read_holds_no_worker_and_one_that_goes_cancels() {
        let (mut sender, responses) = channel(Duration::from_millis(1));
        (1..=3).for_each(|number| sender.hear(walk(number)));
        assert_eq!((responses.receiver.len(), sender.gone()), (3, false));
        drop(responses);
        assert!(sender.gone());
    }
}
