//! `odvr events` and `odvr audit`.

use anyhow::ensure;
use odvr_agent::cli::answer;
use odvr_common::print::print_line;
use odvr_proto::{
    names::printable,
    v1::{Event, ListAuditRequest, ListEventsRequest, LogFilter, Page},
};

use super::{Recent, admin, date, operations, period::During};

const LARGEST_PAGE: u32 = 5000;

#[derive(clap::Args)]
pub(crate) struct Search {
    /// Only the lines about this node
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Only this kind of line, such as node-offline. Also a first word, a kind of alert or a cause
    #[arg(long, value_name = "KIND")]
    kind: Option<String>,
    /// Only the lines that have all of these words
    #[arg(long, value_name = "WORDS")]
    search: Option<String>,
    #[command(flatten)]
    during: During,
    /// List every line that matches, however many
    #[arg(long)]
    all: bool,
    /// Print CSV, with every line that matches
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    recent: Recent,
}

/// A page's lines, the next page's token, and whether the controller knows of filters.
type Answer = anyhow::Result<(Vec<Event>, String, bool)>;

pub(super) async fn events(search: Search) -> anyhow::Result<()> {
    let mut client = operations(&search.recent.listing.target).await?;
    let ask = async |page, filter| -> Answer {
        let got = answer(client.list_events(ListEventsRequest { page, filter })).await?;
        Ok((got.events, got.next_page_token, got.filtered))
    };
    search.run(ask, "Nothing has happened yet.", ("KIND", |it| &it.kind)).await
}

pub(super) async fn audit(search: Search) -> anyhow::Result<()> {
    let mut client = admin(&search.recent.listing.target).await?;
    let ask = async |page, filter| -> Answer {
        let got = answer(client.list_audit(ListAuditRequest { page, filter })).await?;
        Ok((got.events, got.next_page_token, got.filtered))
    };
    search.run(ask, "Nobody has changed anything yet.", ("WHO", |it| &it.actor)).await
}

impl Search {
    async fn run(
        self,
        mut ask: impl AsyncFnMut(Option<Page>, Option<LogFilter>) -> Answer,
        if_empty: &str,
        (heading, column): (&str, fn(&Event) -> &String),
    ) -> anyhow::Result<()> {
        let ([node, kind, text], period) = (
            [self.node, self.kind, self.search].map(Option::unwrap_or_default),
            self.during.period(),
        );
        let filter = LogFilter { node, kind, text, since: period.since, until: period.until };
        let (is_filtered, is_whole) = (filter != LogFilter::default(), self.all || self.csv);
        let most = if is_whole { usize::MAX } else { self.recent.limit as usize };
        let (mut lines, mut token) = (Vec::new(), String::new());
        loop {
            let size = (most - lines.len()).min(LARGEST_PAGE as usize) as u32;
            let (page, next, has_filtered) =
                ask(Some(Page { size, token }), Some(filter.clone())).await?;
            ensure!(
                has_filtered || !is_filtered,
                "this controller cannot search its logs; upgrade it"
            );
            lines.extend(page);
            token = next;
            if token.is_empty() || lines.len() >= most {
                break;
            }
        }
        if self.csv {
            print_line("id,time,kind,cause,actor,nodes,text")?;
            return lines.iter().try_for_each(|it| print_line(csv_line(it)));
        }
        let if_empty = if is_filtered { "No line matches." } else { if_empty };
        self.recent.listing.print(&lines, if_empty, &["TIME", heading, "WHAT"], |it| {
            vec![date(it.time), column(it).clone(), it.text.clone()]
        })?;
        if !token.is_empty() {
            eprintln!("There are older lines too; add --all.");
        }
        Ok(())
    }
}

fn csv_line(it: &Event) -> String {
    let texts = [&it.kind, &it.cause, &it.actor, &it.nodes.join(", "), &it.text];
    format!("{},{},{}", it.id, date(it.time), texts.map(|it| csv_field(it)).join(","))
}

/// A spreadsheet runs what starts like a formula, even in quotes or after a separator of its own.
fn csv_field(text: &str) -> String {
    let inert = |piece: &str| match piece
        .trim_start_matches([' ', '"'])
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    {
        true => format!("'{piece}"),
        false => piece.into(),
    };
    let text = Vec::from_iter(printable(text).split(';').map(inert)).join(";");
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_quoted_where_it_must_be_and_is_never_a_formula() {
        let fields = ["n-1", "a, \"b\"", "=1+1", "a; @b", "x\ny"].map(csv_field);
        assert_eq!(fields, ["n-1", r#""a, ""b""""#, "'=1+1", r#""a;' @b""#, r"x\ny"]);
    }
}
