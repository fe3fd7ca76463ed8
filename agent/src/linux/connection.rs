//! Requests to rtnetlink, and its events.
//!
//! A message stays bytes until someone reads it. The crate's own type for them parses every attribute of
//! every kind of message, which is large, and drops a whole device for one attribute that it dislikes.

use std::{convert::Infallible, io};

use futures_util::{Stream, StreamExt};
use rtnetlink::{
    packet_core::{
        Emitable, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE, NLM_F_REQUEST,
        NetlinkDeserializable, NetlinkHeader, NetlinkMessage, NetlinkPayload, NetlinkSerializable,
    },
    proto::{ConnectionHandle, new_connection},
    sys::{AsyncSocket, SocketAddr, protocols::NETLINK_ROUTE},
};

/// The flags of a request that adds something, and of one that may also take its place.
pub(super) const ADD: u16 = NLM_F_CREATE | NLM_F_EXCL;
pub(super) const REPLACE: u16 = NLM_F_CREATE | NLM_F_REPLACE;

#[derive(Clone, Debug)]
pub(super) struct Message {
    /// One of the `RTM_*` numbers.
    pub(super) kind: u16,
    pub(super) body: Vec<u8>,
}

impl Message {
    pub(super) fn new(kind: u16, content: &dyn Emitable) -> Self {
        let mut body = vec![0; content.buffer_len()];
        content.emit(&mut body);
        Self { kind, body }
    }
}

impl NetlinkSerializable for Message {
    fn message_type(&self) -> u16 {
        self.kind
    }

    fn buffer_len(&self) -> usize {
        self.body.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.body);
    }
}

impl NetlinkDeserializable for Message {
    type Error = Infallible;

    fn deserialize(header: &NetlinkHeader, body: &[u8]) -> Result<Self, Infallible> {
        Ok(Self { kind: header.message_type, body: body.into() })
    }
}

#[derive(Clone)]
pub(super) struct Connection(ConnectionHandle<Message>);

impl Connection {
    pub(super) fn open() -> io::Result<Self> {
        let (connection, handle, _) = new_connection(NETLINK_ROUTE)?;
        tokio::spawn(connection);
        Ok(Self(handle))
    }

    pub(super) async fn change(&self, flags: u16, request: Message) -> io::Result<()> {
        self.ask(NLM_F_ACK | flags, request, &mut |_| {}).await
    }

    /// Lists what `read` makes something of. A table of routes can be too large to keep whole.
    pub(super) async fn dump<T>(
        &self,
        request: Message,
        read: impl Fn(&[u8]) -> Option<T> + Sync,
    ) -> io::Result<Vec<T>>
    where
        T: Send,
    {
        let mut all = Vec::new();
        self.ask(NLM_F_DUMP, request, &mut |body| all.extend(read(body))).await?;
        Ok(all)
    }

    /// Hands the body of each answer to `take`.
    pub(super) async fn ask(
        &self,
        flags: u16,
        request: Message,
        take: &mut (dyn FnMut(&[u8]) + Send),
    ) -> io::Result<()> {
        let mut header = NetlinkHeader::default();
        header.flags = NLM_F_REQUEST | flags;
        let request = NetlinkMessage::new(header, NetlinkPayload::InnerMessage(request));
        let answers = self.0.request(request, SocketAddr::new(0, 0));
        let mut answers = answers.map_err(|_| io::ErrorKind::BrokenPipe)?;
        while let Some(answer) = answers.next().await {
            match answer.payload {
                NetlinkPayload::InnerMessage(message) => take(&message.body),
                NetlinkPayload::Error(error) if error.code.is_some() => return Err(error.to_io()),
                _ => {}
            }
        }
        Ok(())
    }
}

/// The events of these `RTMGRP_*` groups. `None` stands for those that an overrun has lost.
pub(super) fn events(groups: i32) -> io::Result<impl Stream<Item = Option<Message>> + Unpin> {
    let (mut connection, handle, events) = new_connection::<Message>(NETLINK_ROUTE)?;
    connection.socket_mut().socket_mut().bind(&SocketAddr::new(0, groups as u32))?;
    tokio::spawn(connection);
    Ok(events.map(move |(event, _)| {
        // The connection ends with its last handle.
        let _open = &handle;
        if let NetlinkPayload::InnerMessage(message) = event.payload { Some(message) } else { None }
    }))
}
