//! Kernels that cannot offload routes, as on an old or a small router.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use odvr_lab::{
    testbed::{Signal, in_radio_guest},
    topology::Topology,
};

use crate::harness::{Lab, await_answers, lost, wait_until};

/// Names the program that the kernel runs, and waits for, when it lacks a module.
const MODPROBE: &str = "/proc/sys/kernel/modprobe";

/// Keeps nftables out of the kernel until it is dropped.
struct NoNftables {
    usual_modprobe: String,
    /// While this file exists, the kernel waits to be told that there is no such module.
    stall: PathBuf,
}

impl NoNftables {
    fn new(lab: &Lab) -> Self {
        // Modules belong to the whole machine, and not to the testbed's namespaces.
        assert!(in_radio_guest(), "run this by lab/radio/check");
        let usual_modprobe = fs::read_to_string(MODPROBE).unwrap().trim().to_owned();
        let stall = lab.folder().join("stall");
        let script = format!(
            "case $* in *nfnetlink-subsys-{}*) ;; *) exec {usual_modprobe} \"$@\" ;; esac
             while [ -e {} ]; do sleep 0.1; done
             exit 1",
            nix::libc::NFNL_SUBSYS_NFTABLES,
            stall.display()
        );
        fs::write(MODPROBE, lab.script("modprobe", &script).to_str().unwrap()).unwrap();
        // An earlier test's namespaces hold their modules for a while.
        wait_until("nftables to be unloaded", || {
            let loaded = fs::read_to_string("/proc/modules").unwrap();
            let names = loaded.lines().filter_map(|it| it.split(' ').next());
            let left =
                Vec::from_iter(names.filter(|it| it.starts_with("nft_") || *it == "nf_tables"));
            left.iter().for_each(|it| _ = lab.host(0).sh(&format!("rmmod {it}")));
            left.is_empty()
        });
        Self { usual_modprobe, stall }
    }
}

impl Drop for NoNftables {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.stall);
        fs::write(MODPROBE, &self.usual_modprobe).unwrap();
    }
}

impl Lab {
    fn script(&self, name: &str, lines: &str) -> PathBuf {
        let path = self.folder().join(name);
        fs::write(&path, format!("#!/bin/sh\n{lines}\n")).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        path
    }

    /// Checks that node 1 relays a busy flow by itself, and loses none of it.
    fn assert_relays_on_the_raw_path(&self) {
        let flow = self.pings(0, 2);
        await_answers(&flow, 100);
        assert_eq!((self.in_kernel(1, 2), lost(&flow)), (vec![], 0));
        assert!(self.counters(1).packets_forwarded >= 200);
    }
}

#[test]
#[ignore = "needs lab/radio/check"]
fn without_nftables_no_packet_waits_for_modprobe_and_offload_begins_once_it_is_installed() {
    let mut lab = Lab::on(&Topology::line(3), None);
    let kernel = NoNftables::new(&lab);
    lab.boot();
    lab.await_warning(1, "cannot offload routes: the kernel refuses a table of nftables");
    fs::write(&kernel.stall, "").unwrap();
    lab.assert_relays_on_the_raw_path();

    drop(kernel);
    let _flow = lab.pings(0, 2);
    wait_until("the relay to offload", || lab.in_kernel(1, 2) == [2]);
    wait_until("the warning to end", || lab.node_status(1).warnings.is_empty());
}

#[test]
#[ignore = "needs lab/radio/check"]
fn a_kernel_too_old_to_count_packets_is_named_and_the_agent_forwards_by_itself() {
    let mut lab = Lab::on(&Topology::line(3), None);
    let odvr = env!("CARGO_BIN_EXE_odvr");
    let old = lab.script("odvr", &format!("exec setarch --uname-2.6 {odvr} \"$@\""));
    lab.use_program(1, Some(&old));
    lab.boot();
    lab.await_warning(1, "cannot offload routes: it needs Linux 5.7");
    lab.assert_relays_on_the_raw_path();
    assert!(lab.end(1, Signal::SIGTERM).unwrap().status.success());
}
