//! A TUN device. It dies with the process, and takes its addresses and routes with it.

use std::{
    io,
    os::{
        fd::{AsFd, OwnedFd},
        unix::fs::MetadataExt,
    },
};

use anyhow::anyhow;
use nix::errno::Errno;
use tokio::io::{Interest, unix::AsyncFd};
use tun_rs::{DeviceBuilder, Layer};

use super::sys::{register, set_persistent, set_segmentation_offload};

/// The device that the mesh's ranges are routed to.
pub(crate) const TUN_NAME: &str = "odvr0";

/// A `virtio_net_hdr`: flags, a kind of segmentation, and four numbers in the host's byte order.
const VNET_HEADER: usize = 10;
const HEADER_LENGTH_AT: usize = 2;
const CHECKSUM_START_AT: usize = 6;
const CHECKSUM_OFFSET_AT: usize = 8;
const NEEDS_CHECKSUM: u8 = 1;
pub(crate) const MAX_TUN_PACKET: usize = VNET_HEADER + (1 << 16);

/// An IP packet behind a `virtio_net_hdr`. It may lack its checksum, and stand for many segments:
/// passing the header on leaves that work to the interface.
#[derive(Clone, Copy)]
pub(crate) struct TunPacket<'a>(pub(crate) &'a [u8]);

impl<'a> TunPacket<'a> {
    pub(crate) fn ip(self) -> &'a [u8] {
        self.0.get(VNET_HEADER..).unwrap_or_default()
    }

    /// The bytes of a packet that needs no more work.
    pub(crate) fn bytes_of(ip: &[u8]) -> Vec<u8> {
        [&[0; VNET_HEADER], ip].concat()
    }

    /// The IP packet with its checksum, unless it stands for many segments.
    pub(crate) fn whole(self) -> Option<Vec<u8>> {
        let header @ &[flags, 0, ..] = self.0.first_chunk::<VNET_HEADER>()? else { return None };
        let mut ip = self.ip().to_vec();
        if flags & NEEDS_CHECKSUM != 0 {
            let number = |at: usize| usize::from(u16::from_ne_bytes([header[at], header[at + 1]]));
            let summed = ip.get_mut(number(CHECKSUM_START_AT)..)?;
            // The field holds the sum of the pseudo-header, so no word is skipped. To UDP, 0 is no sum.
            let sum = pnet::util::checksum(summed, usize::MAX);
            let field = summed.get_mut(number(CHECKSUM_OFFSET_AT)..)?.first_chunk_mut()?;
            *field = if sum == 0 { u16::MAX } else { sum }.to_be_bytes();
        }
        Some(ip)
    }

    /// The `virtio_net_hdr`, adjusted for a link's header of this length before the IP packet.
    pub(crate) fn vnet_header(self, link_header: u16) -> [u8; VNET_HEADER] {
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

/// A TUN device that no runtime reads yet, so that one thread can make it for another.
pub(crate) struct TunDevice {
    descriptor: OwnedFd,
    pub(crate) index: u32,
    /// Whether it carries [`TunPacket`]s, rather than bare IP packets.
    has_vnet_header: bool,
}

impl TunDevice {
    pub(crate) fn create(name: &str, has_vnet_header: bool) -> anyhow::Result<Self> {
        Self::open(name, Layer::L3, has_vnet_header)
    }

    /// Makes a device that carries Ethernet frames, or opens one that was left.
    pub(crate) fn create_tap(name: &str) -> anyhow::Result<Self> {
        Self::open(name, Layer::L2, false)
    }

    pub(crate) fn set_persistent(&self, is_persistent: bool) -> io::Result<()> {
        set_persistent(&self.descriptor, is_persistent)
    }

    pub(crate) fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { descriptor: self.descriptor.try_clone()?, ..*self })
    }

    fn open(name: &str, layer: Layer, has_vnet_header: bool) -> anyhow::Result<Self> {
        let builder =
            DeviceBuilder::new().name(name).layer(layer).offload(has_vnet_header).enable(false);
        let device = builder.build_sync().map_err(|error| explain(name, error))?;
        device.set_nonblocking(true)?;
        let descriptor = device.as_fd().try_clone_to_owned()?;
        Ok(Self { descriptor, index: device.if_index()?, has_vnet_header })
    }

    /// Fails if we could make no device. Returns whether any user with the capability could.
    pub(crate) fn check_driver() -> anyhow::Result<bool> {
        let driver = std::fs::File::options().read(true).write(true).open("/dev/net/tun");
        Ok(driver.map_err(|error| explain(TUN_NAME, error))?.metadata()?.mode() & 0o006 == 0o006)
    }

    /// Takes the device into this thread's runtime.
    pub(crate) fn register(self) -> io::Result<Tun> {
        let Self { descriptor, has_vnet_header, index } = self;
        Ok(Tun { device: register(descriptor)?, has_vnet_header, index })
    }
}

/// Reads and writes the packets of a TUN device.
pub(crate) struct Tun {
    device: AsyncFd<OwnedFd>,
    pub(crate) index: u32,
    has_vnet_header: bool,
}

impl Tun {
    pub(crate) async fn readable(&self) -> io::Result<()> {
        self.device.readable().await.map(drop)
    }

    /// The next packet, if there is one. A device that was deleted has none.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let read = |device: &OwnedFd| match nix::unistd::read(device, buffer) {
            // Only this error clears the readiness, and so keeps the reader from spinning.
            Err(Errno::EBADFD) => Err(io::ErrorKind::WouldBlock.into()),
            other => Ok(other?),
        };
        let length = self.device.try_io(Interest::READABLE, read).ok()?;
        Some(&buffer[..length])
    }

    /// Says whether a packet may stand for many segments, as at first.
    pub(crate) fn allow_segments(&self, is_allowed: bool) {
        // A device that was deleted is about to be replaced.
        let _ = set_segmentation_offload(&self.device, is_allowed);
    }

    /// Hands a packet to the kernel.
    pub(crate) fn send(&self, packet: &[u8]) -> io::Result<()> {
        let header: &[u8] = if self.has_vnet_header { &[0; VNET_HEADER] } else { &[] };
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
