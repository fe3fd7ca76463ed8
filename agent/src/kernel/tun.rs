//! A TUN device. It dies with the process, and takes its addresses and routes with it.

use std::{
    io,
    os::{
        fd::{AsFd, OwnedFd},
        unix::fs::MetadataExt,
    },
};

use anyhow::anyhow;
use tokio::io::{Interest, unix::AsyncFd};
use tun_rs::DeviceBuilder;

use super::sys::watch;

/// The one that the mesh's ranges are routed to.
pub(crate) const TUN_NAME: &str = "odvr0";

/// A `virtio_net_hdr`: flags, a kind of segmentation, and four numbers in the host's byte order.
const OFFLOAD_HEADER: usize = 10;
const HEADER_LENGTH_AT: usize = 2;
const CHECKSUM_START_AT: usize = 6;
pub(crate) const LARGEST_PARCEL: usize = OFFLOAD_HEADER + (1 << 16);

/// An IP packet behind an offload header. It may lack its checksum, and stand for many segments:
/// passing the header on leaves that work to the interface.
#[derive(Clone, Copy)]
pub(crate) struct Parcel<'a>(pub(crate) &'a [u8]);

impl<'a> Parcel<'a> {
    pub(crate) fn packet(self) -> &'a [u8] {
        self.0.get(OFFLOAD_HEADER..).unwrap_or_default()
    }

    /// For the packet with a link's header before it.
    pub(super) fn offload_header(self, link_header: u16) -> [u8; OFFLOAD_HEADER] {
        let mut header = self.0.first_chunk().copied().unwrap_or_default();
        for at in [HEADER_LENGTH_AT, CHECKSUM_START_AT] {
            // Zero is for a field that is not in use.
            if let offset @ 1.. = u16::from_ne_bytes([header[at], header[at + 1]]) {
                header[at..at + 2]
                    .copy_from_slice(&offset.saturating_add(link_header).to_ne_bytes());
            }
        }
        header
    }
}

pub(crate) struct Tun {
    device: AsyncFd<OwnedFd>,
    pub(crate) name: &'static str,
    pub(crate) index: u32,
    /// Whether it deals in [`Parcel`]s, rather than bare packets.
    parcels: bool,
}

impl Tun {
    pub(crate) fn create(name: &'static str, parcels: bool) -> anyhow::Result<Self> {
        let builder = DeviceBuilder::new().name(name).offload(parcels).enable(false);
        let device = builder.build_sync().map_err(|error| explain(name, error))?;
        device.set_nonblocking(true)?;
        let index = device.if_index()?;
        Ok(Self { name, index, parcels, device: watch(device.as_fd().try_clone_to_owned()?)? })
    }

    /// Fails if we could make no device. Returns whether any user with the capability could.
    pub(crate) fn check_driver() -> anyhow::Result<bool> {
        let driver = std::fs::File::options().read(true).write(true).open("/dev/net/tun");
        Ok(driver.map_err(|error| explain(TUN_NAME, error))?.metadata()?.mode() & 0o006 == 0o006)
    }

    pub(crate) async fn readable(&self) -> io::Result<()> {
        self.device.readable().await.map(drop)
    }

    /// `None` when the queue is empty.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        match self
            .device
            .try_io(Interest::READABLE, |device| Ok(nix::unistd::read(device, buffer)?))
        {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            received => received.map(|length| Some(&buffer[..length])),
        }
    }

    /// Hands a packet to the kernel.
    pub(crate) fn send(&self, packet: &[u8]) -> io::Result<()> {
        let header: &[u8] = if self.parcels { &[0; OFFLOAD_HEADER] } else { &[] };
        let parts = [header, packet].map(io::IoSlice::new);
        Ok(nix::sys::uio::writev(&self.device, &parts).map(drop)?)
    }
}

fn explain(name: &str, error: io::Error) -> anyhow::Error {
    let cure = match error.raw_os_error() {
        Some(libc::EBUSY | libc::EINVAL) => {
            "another agent already runs on this host, so stop that one"
        }
        Some(libc::EACCES | libc::EPERM) => {
            "run the agent as root, or `chmod 666 /dev/net/tun` as udev would"
        }
        _ => "load the driver with `modprobe tun`, and check that /dev/net/tun exists",
    };
    anyhow!("cannot make the TUN device {name}: {error}; {cure}")
}
