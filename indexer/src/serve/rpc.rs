//! The service as the transport sees it. A call waits in its index's queue until an update has it.

use std::sync::Arc;

use bytes::Bytes;
use fiber_proto::v1::write_service_server::SERVICE_NAME;
use fiber_transport::{Call, CallError, EncodedReply, Service, Workers};
use fiber_wire::{SMALL_BYTES, Scope, indexes};
use tokio::sync::{mpsc, oneshot};

use super::error::WriteError;
use super::request::Write;
use super::target::Target;
use super::writer::Job;

pub struct Writers {
    pub queues: Vec<(Arc<Target>, mpsc::Sender<Job>)>,
    pub workers: Arc<Workers>,
    pub max_queue: usize,
}

impl Service for Writers {
    const NAME: &'static str = SERVICE_NAME;
    const DESCRIPTORS: &'static [u8] = fiber_proto::WRITE_FILE_DESCRIPTOR_SET;
    const MAX_REQUEST_BYTES: usize = 64 << 20;

    type Method = ();
    type Error = WriteError;

    fn route(path: &str) -> Option<((), &'static str)> {
        (path.strip_prefix('/')?.split_once('/')? == (SERVICE_NAME, "Write")).then_some(((), "Write"))
    }

    async fn answer(
        self: &Arc<Self>,
        (): (),
        message: Bytes,
        call: Call,
    ) -> Result<EncodedReply<WriteError>, WriteError> {
        if call.rights.as_ref().is_some_and(|rights| !rights.may_write) {
            return Err(CallError::Forbidden("may only read: ask for one whose claim write is true").into());
        }
        // `message` counts against the quota until the call ends.
        let bytes = message.clone();
        let mut write = match message.len() {
            ..=SMALL_BYTES => Write::parse(&bytes)?,
            _ => self.workers.admit(call.deadline)?.run(move |_| Write::parse(&bytes)).await?,
        };
        let (_, queue) =
            indexes::find(&self.queues, |(target, _)| &target.name, &write.index, |name| call.permits(name))?;
        write.confine(
            &Scope::new(call.scope())?,
            &call.rights.as_ref().map(|rights| rights.filter_digest()).unwrap_or_default(),
        );
        let (answer, answered) = oneshot::channel();
        queue.try_send(Job { write, answer }).map_err(|_| CallError::QueueFull(self.max_queue))?;
        let response = answered.await.map_err(|_| CallError::Panicked)??;
        drop(message);
        call.reply(&response)
    }
}
