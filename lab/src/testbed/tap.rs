//! Whole Ethernet frames, heard and sent on a host's interface.

use std::{io, time::Duration};

use pnet::datalink::{self, Channel, Config, DataLinkReceiver, DataLinkSender};

use super::{Host, INTERFACE, Result, error::Context};

const READ_TIMEOUT: Duration = Duration::from_millis(100);

/// Hears the frames that its host sends and receives, from the time that it is opened.
pub struct Tap {
    sender: Box<dyn DataLinkSender>,
    receiver: Box<dyn DataLinkReceiver>,
}

impl Host {
    pub fn tap(&self) -> Result<Tap> {
        self.tap_on(INTERFACE)
    }

    pub fn tap_on(&self, interface: &str) -> Result<Tap> {
        self.enter(|| Tap::open(interface))?.context(format!("tap {interface}"))
    }
}

impl Tap {
    fn open(name: &str) -> io::Result<Self> {
        let interface = datalink::interfaces().into_iter().find(|found| found.name == name);
        let config =
            Config { read_timeout: Some(READ_TIMEOUT), promiscuous: false, ..Config::default() };
        match datalink::channel(&interface.ok_or(io::ErrorKind::NotFound)?, config)? {
            Channel::Ethernet(sender, receiver) => Ok(Self { sender, receiver }),
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Sends a frame. The medium delivers it to whoever hears the node that its source address names.
    pub fn send(&mut self, frame: &[u8]) -> Result<()> {
        let sent = self.sender.send_to(frame, None);
        sent.unwrap_or(Err(io::ErrorKind::InvalidInput.into())).context("send a frame")
    }

    /// The next frame, or none after a short silence.
    pub fn receive(&mut self) -> Option<Vec<u8>> {
        self.receiver.next().ok().map(Vec::from)
    }
}
