//! `odvr alerts`, `odvr acknowledge`, `odvr silence` and `odvr webhook`.

use std::time::Duration;

use anyhow::ensure;
use odvr_agent::cli::{Connection, Target, answer};
use odvr_common::print::print_line;
use odvr_proto::{
    names::printable,
    v1::{alert_service_client::AlertServiceClient, *},
};

use super::{Listing, date, operations};

#[derive(clap::Args)]
pub(crate) struct AcknowledgeArgs {
    /// As `odvr alerts` lists it
    id: u64,
    /// Take the acknowledgement back
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
pub(crate) enum SilenceCommand {
    /// Have some alerts neither open nor worsen for a time
    #[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
    Add {
        /// How long it lasts, such as 2h. At most 30d
        #[arg(value_name = "TIME", value_parser = humantime::parse_duration)]
        lasts: Duration,
        /// This open alert, and any like it about the same nodes
        #[arg(long, value_name = "ID", group = "what", conflicts_with_all = ["kind", "node", "all"])]
        alert: Option<u64>,
        /// Alerts of this kind. May repeat
        #[arg(long, value_name = "KIND", group = "what")]
        kind: Vec<String>,
        /// Alerts about this node. May repeat
        #[arg(long, value_name = "NAME", group = "what")]
        node: Vec<String>,
        /// Every alert
        #[arg(long, group = "what", conflicts_with_all = ["kind", "node"])]
        all: bool,
        /// Why, for the others to read
        #[arg(long, value_name = "TEXT")]
        comment: Option<String>,
        #[command(flatten)]
        target: Target,
    },
    /// List the silences that are in force
    List(Listing),
    /// End a silence before its time
    End {
        /// As `odvr silence list` has it
        id: u64,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Subcommand)]
pub(crate) enum WebhookCommand {
    /// List the webhooks, and how they fare
    List(Listing),
    /// Post a test message, and exit 1 unless it is taken
    Test {
        /// As `odvr webhook list` has it [default: each of them]
        number: Option<u32>,
        #[command(flatten)]
        target: Target,
    },
}

async fn client(target: &Target) -> anyhow::Result<AlertServiceClient<Connection>> {
    Ok(AlertServiceClient::new(target.connect().await?).max_decoding_message_size(usize::MAX))
}

async fn webhooks(target: &Target) -> anyhow::Result<Vec<Webhook>> {
    Ok(answer(client(target).await?.list_webhooks(ListWebhooksRequest {})).await?.webhooks)
}

pub(super) async fn list(listing: Listing) -> anyhow::Result<()> {
    let all =
        answer(operations(&listing.target).await?.list_alerts(ListAlertsRequest {})).await?.alerts;
    listing.print(&all, "No alert is open.", &["ID", "SINCE", "KIND", "WHAT"], |it| {
        let acknowledged = (!it.acknowledged_by.is_empty())
            .then(|| format!(" [acknowledged by {}]", it.acknowledged_by));
        let silenced = it.silenced_until.map(|until| format!(" [silenced until {}]", date(until)));
        let text = [Some(it.text.clone()), acknowledged, silenced].into_iter().flatten().collect();
        vec![it.id.to_string(), date(it.since), it.kind.clone(), text]
    })?;
    // A controller of the first release has neither of these.
    let silences =
        answer(client(&listing.target).await?.list_silences(ListSilencesRequest {})).await;
    if silences.is_ok_and(|it| !it.silences.is_empty()) {
        eprintln!("Some alerts are silenced, and do not open; see `odvr silence list`.");
    }
    for it in
        webhooks(&listing.target).await.iter().flatten().filter(|it| it.failing_since.is_some())
    {
        eprintln!(
            "{}",
            printable(&format!("Webhook {} at {} is {}.", it.number, it.host, state(it)))
        );
    }
    Ok(())
}

pub(super) async fn acknowledge(
    AcknowledgeArgs { id, undo, target }: AcknowledgeArgs,
) -> anyhow::Result<()> {
    let alert =
        answer(client(&target).await?.acknowledge_alert(AcknowledgeAlertRequest { id, undo }))
            .await?
            .alert;
    let word = if undo { "no longer acknowledged" } else { "acknowledged" };
    print_line(format_args!("{word}: {}", printable(&alert.unwrap_or_default().text)))
}

pub(super) async fn silence(command: SilenceCommand) -> anyhow::Result<()> {
    match command {
        SilenceCommand::Add { lasts, alert, kind: kinds, node: nodes, all, comment, target } => {
            let (alert, seconds, comment) =
                (alert.unwrap_or(0), lasts.as_secs(), comment.unwrap_or_default());
            let request = CreateSilenceRequest { alert, kinds, nodes, all, seconds, comment };
            let made = answer(client(&target).await?.create_silence(request))
                .await?
                .silence
                .unwrap_or_default();
            print_line(format_args!("silence {} lasts until {}", made.id, date(made.until)))
        }
        SilenceCommand::List(listing) => {
            let all = answer(client(&listing.target).await?.list_silences(ListSilencesRequest {}))
                .await?
                .silences;
            let any =
                |items: &[String]| if items.is_empty() { "any".into() } else { items.join(", ") };
            listing.print(
                &all,
                "Nothing is silenced.",
                &["ID", "UNTIL", "KINDS", "NODES", "BY", "COMMENT"],
                |it| {
                    vec![
                        it.id.to_string(),
                        date(it.until),
                        any(&it.kinds),
                        any(&it.nodes),
                        it.actor.clone(),
                        it.comment.clone(),
                    ]
                },
            )
        }
        SilenceCommand::End { id, target } => {
            answer(client(&target).await?.end_silence(EndSilenceRequest { id })).await?;
            print_line(format_args!("silence {id} has ended"))
        }
    }
}

fn state(it: &Webhook) -> String {
    match (it.failing_since, it.delivered) {
        (Some(since), _) => format!("failing since {}: {}", date(since), it.error),
        (None, Some(time)) => format!("took a post at {}", date(time)),
        (None, None) => "not tried yet".into(),
    }
}

pub(super) async fn webhook(command: WebhookCommand) -> anyhow::Result<()> {
    const NONE: &str = "the controller has no webhook; start it with --webhook URL";
    match command {
        WebhookCommand::List(listing) => {
            let all = webhooks(&listing.target).await?;
            listing.print(&all, NONE, &["NUMBER", "FORM", "HOST", "DROPPED", "STATE"], |it| {
                vec![
                    it.number.to_string(),
                    it.form.clone(),
                    it.host.clone(),
                    it.dropped.to_string(),
                    state(it),
                ]
            })
        }
        WebhookCommand::Test { number, target } => {
            let all = webhooks(&target).await?.into_iter().map(|it| it.number);
            let (numbers, mut failures) = (number.map_or_else(|| all.collect(), |it| vec![it]), 0);
            ensure!(!numbers.is_empty(), NONE);
            for number in numbers {
                let error =
                    answer(client(&target).await?.test_webhook(TestWebhookRequest { number }))
                        .await?
                        .error;
                failures += usize::from(!error.is_empty());
                let outcome = if error.is_empty() {
                    "took the test".into()
                } else {
                    format!("failed: {}", printable(&error))
                };
                print_line(format_args!("webhook {number} {outcome}"))?;
            }
            ensure!(failures == 0, "not every webhook took the test; check its URL and its form");
            Ok(())
        }
    }
}
