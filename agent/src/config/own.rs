//! The node's own options, with their files read. A controller may have to give it the rest.

use std::{collections::BTreeMap, path::Path};

use anyhow::anyhow;
use odvr_common::{cli::Usage, text_file::read_secret};
use odvr_proto::{names, token::JoinToken};

use super::{AgentArgs, Keys, NetworkSettings};

/// The file with the node's private key. A node that has one has dialled a controller.
pub(crate) const NODE_KEY_FILE: &str = "node.key";

#[derive(Debug)]
pub(crate) struct OwnSettings {
    pub(super) args: AgentArgs,
    /// `None` if the controller is to give them.
    pub(crate) keys: Option<Keys>,
    pub(crate) token: Option<JoinToken>,
    pub(crate) labels: BTreeMap<String, String>,
}

impl TryFrom<AgentArgs> for OwnSettings {
    type Error = anyhow::Error;

    fn try_from(args: AgentArgs) -> anyhow::Result<Self> {
        let labels = args.label.iter().cloned().collect();
        names::check_labels(&labels).map_err(Usage)?;
        names::check_name(&args.name_or_host()).map_err(Usage)?;
        let has_controller = args.join.is_some()
            || args.join_file.is_some()
            || args.state_dir.join(NODE_KEY_FILE).exists();
        match (args.address.is_empty(), has_controller) {
            (true, false) => Err(Usage(NO_ADDRESS.into()))?,
            (true, true) => NetworkSettings::check_without_addresses(&args).map_err(Usage)?,
            (false, _) => drop(NetworkSettings::new(&args, Vec::new()).map_err(Usage)?),
        }
        if args.lan.is_some() && !has_controller {
            Err(Usage(
                "--lan asks a controller for a prefix; add --join, or use --announce".into(),
            ))?;
        }
        let keys = Keys::read_unless_given(args.key_file.as_deref(), args.open, has_controller)?;
        let token = read_token(args.join.clone(), args.join_file.as_deref())?;
        Ok(Self { args, keys, token, labels })
    }
}

const NO_ADDRESS: &str = "the node has no address; give it one with --address, as in 10.77.0.4/16, or \
                          have a controller give it one with --join TOKEN";

impl OwnSettings {
    pub(crate) fn state_dir(&self) -> &Path {
        &self.args.state_dir
    }

    pub(crate) fn interfaces(&self) -> &[String] {
        &self.args.interface
    }

    pub(crate) fn name(&self) -> String {
        self.args.name_or_host()
    }

    pub(crate) fn has_name(&self) -> bool {
        self.args.name.is_some()
    }

    pub(crate) fn has_address(&self) -> bool {
        !self.args.address.is_empty()
    }

    pub(crate) fn wants_lan(&self) -> bool {
        self.args.lan.is_some()
    }
}

pub(crate) fn read_token(
    given: Option<String>,
    file: Option<&Path>,
) -> anyhow::Result<Option<JoinToken>> {
    match (given, file) {
        (Some(text), _) => {
            Ok(Some(text.parse().map_err(|error| Usage(format!("--join: {error}")))?))
        }
        (None, Some(path)) => {
            let token = read_secret("token file", path)?.parse();
            Ok(Some(token.map_err(|error| anyhow!("{path:?}: {error}"))?))
        }
        (None, None) => Ok(None),
    }
}
