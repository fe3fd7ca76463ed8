//! A state folder that is busy, full, read-only, damaged or too new.

use std::{
    collections::BTreeMap,
    fs,
    io::{BufRead, BufReader},
    net::TcpListener,
    path::{Path, PathBuf},
    time::SystemTime,
};

use odvr_lab::{
    testbed::{Process, Signal, test_has_programs},
    topology::Topology,
};

use crate::harness::{Lab, assert_refused, await_answers, wait_for, wait_until};

fn files(folder: &Path) -> BTreeMap<PathBuf, (Vec<u8>, SystemTime)> {
    let read = |path: PathBuf| match path.is_dir() {
        true => files(&path),
        false => fs::read(&path)
            .map(|it| (path.clone(), (it, path.metadata().unwrap().modified().unwrap())))
            .into_iter()
            .collect(),
    };
    folder.read_dir().unwrap().flat_map(|entry| read(entry.unwrap().path())).collect()
}

#[test]
fn route_changes_write_nothing_to_the_disk() {
    let Some(mut lab) = Lab::new(&Topology::ring(4)) else { return };
    lab.boot();
    lab.text(&lab.state_dir(0), "mode proactive");
    let (flow, before) = (lab.pings(0, 2), files(&lab.state_dir(0)));
    for (cut, left) in [(1, 3), (3, 1)].repeat(3) {
        lab.cut(0, cut).and_then(|()| lab.heal(0, left)).unwrap();
        wait_until("the other way", || lab.in_kernel(0, 2) == [left]);
    }
    await_answers(&flow, 5);
    assert!(files(&lab.state_dir(0)) == before);
}

/// A small disk that only one shell, and those who join it, can see.
struct Disk {
    holder: Process,
    path: PathBuf,
}

impl Disk {
    fn new(lab: &Lab) -> Self {
        let path = lab.state_dir(1);
        fs::create_dir(&path).unwrap();
        let holder = lab.host(1).launch("unshare --mount sleep 600").unwrap();
        let mounts = |process: &str| fs::read_link(format!("/proc/{process}/ns/mnt")).unwrap();
        let is_asleep =
            || fs::read_to_string(format!("/proc/{}/comm", holder.id())).unwrap() == "sleep\n";
        wait_until("its own mounts", || {
            is_asleep() && mounts(&holder.id().to_string()) != mounts("self")
        });
        let disk = Self { holder, path };
        disk.mount(lab, "-t tmpfs -o size=1m none");
        disk
    }

    fn inside(&self, line: &str) -> String {
        format!("nsenter --mount --target {} {line}", self.holder.id())
    }

    fn mount(&self, lab: &Lab, options: &str) {
        lab.sh(1, &self.inside(&format!("mount {options} {}", self.path.display())));
    }

    /// As seen from outside.
    fn folder(&self) -> PathBuf {
        format!("/proc/{}/root{}", self.holder.id(), self.path.display()).into()
    }

    fn start_relay(&self, lab: &Lab) -> Process {
        let (odvr, key) = (env!("CARGO_BIN_EXE_odvr"), lab.key_file(1).display());
        let agent =
            format!("{odvr} agent --interface mesh0 --address 10.77.0.2/16 --key-file {key}");
        lab.host(1)
            .launch(&self.inside(&format!("{agent} --state-dir {}", self.path.display())))
            .unwrap()
    }
}

#[test]
fn a_relay_routes_on_and_starts_again_with_its_disk_full_or_read_only() {
    let has_programs = test_has_programs(&["unshare", "nsenter", "mount"]);
    let Some(mut lab) = has_programs.then(|| Lab::line(3)).flatten() else { return };
    [0, 2].into_iter().for_each(|node| lab.start(node).unwrap());
    let (disk, flow) = (Disk::new(&lab), lab.pings(0, 2));
    let mut relay = disk.start_relay(&lab);
    await_answers(&flow, 20);

    assert!(fs::write(disk.folder().join("filler"), vec![1; 2 << 20]).is_err());
    let mut modes = ["mode on-demand", "mode proactive"].into_iter().cycle();
    // The last page that was written has room for a few more.
    wait_until("a write to fail", || {
        let output = lab.run(lab.command_in(&disk.folder(), modes.next().unwrap()));
        output.stderr.contains("will not survive a restart")
    });
    assert!(lab.text(&disk.folder(), "status").contains("No space left"));
    await_answers(&flow, 20);

    fs::remove_file(disk.folder().join("filler")).unwrap();
    let output = lab.run(lab.command_in(&disk.folder(), modes.next().unwrap()));
    assert_eq!(output.stderr, "", "it saves again once there is room");
    assert!(!lab.text(&disk.folder(), "status").contains("No space left"));
    assert!(fs::write(disk.folder().join("filler"), vec![1; 2 << 20]).is_err());

    for options in ["-o remount,rw", "-o remount,ro"] {
        assert!(relay.end(Signal::SIGTERM).unwrap().status.success());
        disk.mount(&lab, options);
        relay = disk.start_relay(&lab);
        await_answers(&flow, 20);
    }
    assert!(relay.log().contains("Read-only file system"), "{}", relay.log());
    assert!(!disk.folder().join("damaged-1").exists());
}

#[test]
fn a_controller_refuses_changes_while_its_disk_is_full_and_then_takes_them_again() {
    let has_programs = test_has_programs(&["unshare", "nsenter", "mount"]);
    let Some(lab) = has_programs.then(|| Lab::line(2)).flatten() else { return };
    let disk = Disk::new(&lab);
    let start =
        format!("{} controller --state-dir {}", env!("CARGO_BIN_EXE_odvr"), disk.path.display());
    let controller = lab.host(1).launch(&disk.inside(&start)).unwrap();
    let mut made = 0;
    let mut create = || {
        let output = lab.run(lab.command_in(&disk.folder(), "token create"));
        made += usize::from(output.status.success());
        output
    };
    wait_until("the controller to answer", || create().status.success());

    assert!(fs::write(disk.folder().join("filler"), vec![1; 2 << 20]).is_err());
    wait_until("a write to fail", || create().stderr.contains("No space left"));
    assert!(!create().stderr.contains("code:"), "an error is in plain words");
    fs::remove_file(disk.folder().join("filler")).unwrap();
    assert_eq!(create().stderr, "");
    assert_eq!(lab.json(&disk.folder(), "token list").as_array().unwrap().len(), made);
    wait_until("the log to tell of those alone", || {
        controller.log().matches("made token").count() == made
    });
}

#[test]
fn an_alert_that_opens_while_the_disk_is_full_is_posted_then_and_logged_later() {
    let has_programs = test_has_programs(&["unshare", "nsenter", "mount"]);
    let Some(mut lab) = has_programs.then(|| Lab::line(2)).flatten() else { return };
    let (disk, hook) =
        (Disk::new(&lab), lab.host(1).enter(|| TcpListener::bind("127.0.0.1:9")).unwrap().unwrap());
    let options = "--alert-delay 1s --webhook http://127.0.0.1:9/";
    let start = format!(
        "{} controller {options} --state-dir {}",
        env!("CARGO_BIN_EXE_odvr"),
        disk.path.display()
    );
    let _controller = lab.host(1).launch(&disk.inside(&start)).unwrap();
    let create = |lab: &Lab| lab.run(lab.command_in(&disk.folder(), "token create"));
    let token = wait_for("a token", || Some(create(&lab)).filter(|it| it.status.success())).stdout;
    lab.add_args(1, ["--join", token.trim()]);
    lab.start(1).unwrap();
    wait_until("the node to join", || lab.text(&disk.folder(), "nodes").contains("online"));

    assert!(fs::write(disk.folder().join("filler"), vec![1; 2 << 20]).is_err());
    wait_until("a write to fail", || create(&lab).stderr.contains("No space left"));
    lab.end(1, Signal::SIGTERM).unwrap();
    hook.set_nonblocking(true).unwrap();
    let (post, _) = wait_for("the alert to be posted", || hook.accept().ok());
    assert!(
        BufReader::new(&post)
            .split(b'}')
            .next()
            .unwrap()
            .unwrap()
            .windows(7)
            .any(|it| it == b"offline")
    );
    fs::remove_file(disk.folder().join("filler")).unwrap();
    wait_until("it to be logged", || {
        lab.run(lab.command_in(&disk.folder(), "events")).stdout.contains("n1 is offline")
    });
}

#[test]
fn damaged_state_is_set_aside_and_newer_state_is_refused_untouched() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    let folder = lab.state_dir(1);
    lab.end(1, Signal::SIGTERM).unwrap();
    fs::write(folder.join("agent.sled/db"), b"worn flash".repeat(999)).unwrap();
    lab.start(1).unwrap();
    lab.await_warning(1, "damaged-1");
    assert!(fs::read(folder.join("damaged-1/agent.sled/db")).unwrap() == b"worn flash".repeat(999));
    lab.wait_until_ready().unwrap();
    assert_eq!(lab.ping(0, 2), 2);

    lab.end(1, Signal::SIGTERM).unwrap();
    fs::write(folder.join("agent.format"), "2\n").unwrap();
    let before = files(&folder);
    let start = lab.command_in(&folder, "agent --open --interface mesh0 --address 10.77.0.2/16");
    assert_refused(&lab.run(start), 1, &["format 2", "upgrade odvr"]);
    assert!(files(&folder) == before);
}
