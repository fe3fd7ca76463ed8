//! The socket for the frames of joiners and proxies.

use std::{io, net::Ipv4Addr};

use odvr_routing::{MAX_FRAME, Mac};

use super::frame::{Frame, Seal};
use crate::{
    linux::Device,
    medium::{FrameKind, SignallingSocket},
};

/// The other end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Peer {
    pub(super) device: u32,
    pub(super) mac: Mac,
}

pub(super) struct Port {
    socket: SignallingSocket,
    devices: Vec<Device>,
    seal: Seal,
}

impl Port {
    pub(super) fn open(seal: Seal, devices: Vec<Device>) -> io::Result<Self> {
        let mut port =
            Self { socket: SignallingSocket::open(FrameKind::Joining)?, devices: Vec::new(), seal };
        port.listen_on(devices).map(|()| port)
    }

    pub(super) fn listen_on(&mut self, devices: Vec<Device>) -> io::Result<()> {
        self.devices = devices;
        self.socket.listen_on(&self.devices)
    }

    pub(super) fn send(&self, to: Peer, frame: &Frame) {
        if let Some(device) = self.devices.iter().find(|it| it.index == to.device) {
            let bytes = self.seal.write(device.mac, frame);
            // A frame that is lost here is sent again, like one that is lost on the air.
            let _ = self.socket.send(device, Ipv4Addr::UNSPECIFIED.into(), to.mac, &bytes);
        }
    }

    pub(super) fn broadcast(&self, frame: &Frame) {
        self.devices
            .iter()
            .for_each(|it| self.send(Peer { device: it.index, mac: Mac::BROADCAST }, frame));
    }

    /// Waits for a frame whose tag holds.
    pub(super) async fn receive(&mut self) -> io::Result<(Peer, Frame)> {
        loop {
            // A flood of frames must not keep the thread from its other work.
            tokio::task::yield_now().await;
            self.socket.readable().await?;
            if let Some(got) = self.socket.receive(&mut [0; 2 * MAX_FRAME])
                && let Some(frame) = self.seal.read(got.from, got.frame)
            {
                return Ok((Peer { device: got.device, mac: got.from }, frame));
            }
        }
    }
}
