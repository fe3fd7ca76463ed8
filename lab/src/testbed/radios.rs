//! Linux's own Wi-Fi stack, on simulated radios (mac80211_hwsim).
//!
//! Two radios hear each other if their groups share a bit, so each link gets one of the 64. The
//! radios belong to the whole kernel, so this runs only in the guest of `lab/radio/run`, and only
//! one testbed has them at a time.

use std::{
    env, fs,
    path::{Path, PathBuf},
    sync::{Condvar, Mutex},
    time::Duration,
};

use super::{Error, Host, INTERFACE, Missing, Process, Result, error::Context, mac};
use crate::topology::Link;

const PHYS: &str = "/sys/kernel/debug/ieee80211";
/// Long, since the guest's clock leaps whenever wpa_supplicant waits for a file of the host's.
const JOIN_TIMEOUT: Duration = Duration::from_secs(600);
const SUPPLICANT: &str = r#"network={
    ssid="our-mesh"
    mode=5
    frequency=2412
    key_mgmt=SAE
    sae_password="a long secret"
    mesh_fwding=0
}
"#;

static IN_USE: (Mutex<bool>, Condvar) = (Mutex::new(false), Condvar::new());

/// How radios join, each as docs/guide.md says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wifi {
    /// 802.11s with no encryption.
    Mesh,
    /// 802.11s with a password, by wpa_supplicant.
    MeshWithSae,
    Ibss,
}

/// Whether this is the guest of `lab/radio/run`.
pub fn in_radio_guest() -> bool {
    env::var_os("LAB_RADIO_GUEST").is_some()
}

/// The right to the kernel's radios.
struct Turn;

impl Turn {
    fn wait() -> Self {
        let in_use = IN_USE.0.lock().and_then(|it| IN_USE.1.wait_while(it, |in_use| *in_use));
        *in_use.expect("nothing panics under this lock") = true;
        Self
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        *IN_USE.0.lock().expect("nothing panics under this lock") = false;
        IN_USE.1.notify_one();
    }
}

pub(super) struct Radios {
    /// Each node's file of groups.
    groups: Vec<PathBuf>,
    /// Each link's ends, and whether it works.
    links: Mutex<Vec<([usize; 2], bool)>>,
    _supplicants: Vec<Process>,
    _turn: Turn,
}

impl Radios {
    pub(super) fn new(hosts: &[Host], links: &[Link], wifi: Wifi, folder: &Path) -> Result<Self> {
        if !in_radio_guest() {
            return Err(Missing::RadioGuest.into());
        }
        if links.len() > u64::BITS as usize || !links.iter().all(|it| it.is_perfect()) {
            return Err(Error::BadRadioLink);
        }
        let turn = Turn::wait();
        let count = hosts.len();
        hosts[0].sh(&format!(
            "modprobe -r mac80211_hwsim\nmodprobe mac80211_hwsim radios={count}\niw reg set DE"
        ))?;
        let phys = fs::read_dir(PHYS).context("list the radios")?.flatten();
        let phys = Vec::from_iter(phys.map(|it| it.file_name().to_string_lossy().into_owned()));
        let mut radios = Self {
            groups: phys.iter().map(|phy| Path::new(PHYS).join(phy).join("hwsim/group")).collect(),
            links: Mutex::new(links.iter().map(|it| ([it.a, it.b], true)).collect()),
            _supplicants: Vec::new(),
            _turn: turn,
        };
        (0..count).try_for_each(|node| radios.write_group(node))?;
        let settings = folder.join("wpa_supplicant.conf");
        fs::write(&settings, SUPPLICANT).context("write wpa_supplicant's settings")?;
        for (host, phy) in hosts.iter().zip(phys) {
            // By its number, since the guest's /sys does not show the radios of other namespaces.
            let phy = phy.replace("phy", "phy#");
            host.take_radio(&phy)?;
            radios._supplicants.extend(join(host, &phy, wifi, &settings)?);
        }
        Ok(radios)
    }

    /// A link between radios works both ways or not at all.
    pub(super) fn set_link(&self, a: usize, b: usize, works: bool) -> Result<()> {
        let mut links = self.links.lock().expect("nothing panics under this lock");
        let link = links.iter_mut().find(|(ends, _)| [[a, b], [b, a]].contains(ends));
        link.ok_or(Error::BadRadioLink)?.1 = works;
        drop(links);
        self.write_group(a).and(self.write_group(b))
    }

    fn write_group(&self, node: usize) -> Result<()> {
        let links = self.links.lock().expect("nothing panics under this lock");
        let bits =
            links.iter().enumerate().filter(|(_, (ends, works))| *works && ends.contains(&node));
        let group: u64 = bits.map(|(bit, _)| 1 << bit).sum();
        fs::write(&self.groups[node], group.to_string()).context("set a radio's groups")
    }
}

impl Host {
    fn take_radio(&self, phy: &str) -> Result<()> {
        // The radio is in the namespace of the guest's first process.
        let there = self.namespace_path();
        self.sh(&format!("nsenter -t 1 -n iw {phy} set netns name {there}")).map(drop)
    }
}

fn join(host: &Host, phy: &str, wifi: Wifi, settings: &Path) -> Result<Option<Process>> {
    let (kind, mac) = (if wifi == Wifi::Ibss { "ibss" } else { "mp" }, mac(host.node));
    host.sh(&format!("iw {phy} interface add {INTERFACE} type {kind} addr {mac}"))?;
    host.bring_up()?;
    let iw = |rest: &str| host.sh(&format!("iw dev {INTERFACE} {rest}"));
    match wifi {
        Wifi::Mesh => {
            iw("mesh join our-mesh freq 2412 HT20 mesh_fwding=0 mesh_nolearn=1").map(|_| None)
        }
        Wifi::Ibss => iw("ibss join our-mesh 2412 HT20 fixed-freq 02:77:00:00:ff:ff").map(|_| None),
        Wifi::MeshWithSae => {
            let supplicant =
                host.launch(&format!("wpa_supplicant -i {INTERFACE} -c {}", settings.display()))?;
            let has_joined = || iw("info").ok().filter(|it| it.contains("channel"));
            super::poll(JOIN_TIMEOUT, has_joined)
                .ok_or(Error::Timeout("wpa_supplicant to join".into()))?;
            iw("set mesh_param mesh_nolearn=1").map(|_| Some(supplicant))
        }
    }
}
