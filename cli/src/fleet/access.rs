//! `odvr token`, `odvr api-key` and `odvr login`.

use std::time::SystemTime;

use odvr_agent::cli::{Target, answer};
use odvr_common::print::print_line;
use odvr_proto::v1::{
    self, CreateKeyRequest, CreateLoginLinkRequest, CreateLoginRequest, CreateTokenRequest,
    ListKeysRequest, ListTokensRequest, RevokeKeyRequest, RevokeTokenRequest, Token,
};

use super::{Listing, admin, date, fleet};

#[derive(clap::Subcommand)]
pub(crate) enum TokenCommand {
    /// Print a new token for `odvr agent --join`
    Create {
        /// How many nodes may join with it
        #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
        uses: u32,
        /// How long it lasts, such as 2h, or `forever`
        #[arg(long, value_name = "TIME", default_value = "30d", value_parser = lifetime)]
        lifetime: u64,
        #[command(flatten)]
        target: Target,
    },
    /// List the tokens, and how often each was used
    List(Listing),
    /// Void a token. Nodes that joined with it stay
    Revoke(RevokeArgs),
}

#[derive(clap::Subcommand)]
pub(crate) enum KeyCommand {
    /// Print a new key; it cannot be shown again
    Create {
        /// What the key may do
        #[arg(long, ignore_case = true)]
        role: Role,
        /// Whose it is, for the audit log. Lists and the APIs call this its name
        #[arg(long, value_name = "NAME")]
        owner: Option<String>,
        /// How long it lasts, such as 90d, or `forever`
        #[arg(long, value_name = "TIME", default_value = "forever", value_parser = lifetime)]
        lifetime: u64,
        #[command(flatten)]
        target: Target,
    },
    /// List the keys, and the browsers that are signed in
    List(Listing),
    /// Void a key, or sign a browser out
    Revoke(RevokeArgs),
}

#[derive(clap::Args)]
pub(crate) struct RevokeArgs {
    /// Its id in the list, or the secret itself
    id: String,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub(crate) struct LoginArgs {
    /// What the browser may do
    #[arg(long, ignore_case = true, default_value = "operator")]
    role: Role,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Role {
    /// Read
    Viewer,
    /// Also change modes and labels, and ping
    Operator,
    /// Everything
    Admin,
}

impl From<Role> for v1::Role {
    fn from(role: Role) -> Self {
        match role {
            Role::Viewer => Self::Viewer,
            Role::Operator => Self::Operator,
            Role::Admin => Self::Admin,
        }
    }
}

/// Reads a lifetime, in seconds, with 0 for ever.
fn lifetime(text: &str) -> Result<u64, String> {
    match text.trim().to_lowercase().as_str() {
        "forever" => Ok(0),
        text => {
            let seconds = humantime::parse_duration(text).ok().map(|time| time.as_secs());
            seconds
                .filter(|&it| it > 0)
                .ok_or_else(|| "give a time such as 90s, 2h or 30d, or forever".into())
        }
    }
}

fn dates(created: Option<u64>, expires: Option<u64>) -> [String; 2] {
    [created.map_or("unknown".into(), date), expires.map_or("never".into(), date)]
}

pub(super) async fn login(LoginArgs { role, target }: LoginArgs) -> anyhow::Result<()> {
    print_line(if let Role::Operator = role {
        // Every release of the controller has this call.
        answer(fleet(&target).await?.create_login_link(CreateLoginLinkRequest {})).await?.url
    } else {
        let request = CreateLoginRequest { role: v1::Role::from(role).into() };
        answer(admin(&target).await?.create_login(request)).await?.url
    })
}

pub(super) async fn token(command: TokenCommand) -> anyhow::Result<()> {
    match command {
        TokenCommand::Create { uses, lifetime: lifetime_seconds, target } => {
            let request = CreateTokenRequest { uses, lifetime_seconds };
            print_line(answer(admin(&target).await?.create_token(request)).await?.token)
        }
        TokenCommand::List(listing) => {
            let all = answer(admin(&listing.target).await?.list_tokens(ListTokensRequest {}))
                .await?
                .tokens;
            let headings = ["ID", "STATE", "USED", "LEFT", "MADE", "EXPIRES"];
            listing.print(
                &all,
                "There is no token; `odvr token create` makes one.",
                &headings,
                |it| {
                    let [made, expires] = dates(it.created, it.expires);
                    vec![
                        it.id.clone(),
                        state(it).into(),
                        it.used.to_string(),
                        it.uses_left.to_string(),
                        made,
                        expires,
                    ]
                },
            )
        }
        TokenCommand::Revoke(RevokeArgs { id, target }) => {
            answer(admin(&target).await?.revoke_token(RevokeTokenRequest { id })).await?;
            print_line("the token is revoked")
        }
    }
}

fn state(token: &Token) -> &'static str {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    match token.expires {
        _ if token.voided => "void",
        _ if token.uses_left == 0 => "spent",
        Some(expires) if expires <= now => "expired",
        _ => "good",
    }
}

pub(super) async fn key(command: KeyCommand) -> anyhow::Result<()> {
    match command {
        KeyCommand::Create { role, owner, lifetime: lifetime_seconds, target } => {
            let (role, name) = (v1::Role::from(role).into(), owner.unwrap_or_default());
            let request = CreateKeyRequest { role, name, lifetime_seconds };
            print_line(answer(admin(&target).await?.create_key(request)).await?.key)
        }
        KeyCommand::List(listing) => {
            let all =
                answer(admin(&listing.target).await?.list_keys(ListKeysRequest {})).await?.keys;
            let headings = ["ID", "KIND", "ROLE", "OWNER", "MADE", "EXPIRES"];
            listing.print(
                &all,
                "There is no key; `odvr api-key create` makes one.",
                &headings,
                |it| {
                    let [made, expires] = dates(it.created, it.expires);
                    vec![
                        it.id.clone(),
                        it.kind.clone(),
                        it.role().to_string(),
                        it.name.clone(),
                        made,
                        expires,
                    ]
                },
            )
        }
        KeyCommand::Revoke(RevokeArgs { id, target }) => {
            answer(admin(&target).await?.revoke_key(RevokeKeyRequest { id })).await?;
            print_line("the key is revoked")
        }
    }
}
