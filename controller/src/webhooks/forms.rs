//! An alert's event, as each kind of receiver takes it. Names are users' text, so none of it may
//! pass for markup or mention anyone.

use std::time::{Duration, SystemTime};

use odvr_proto::v1::{Alert, Event};
use serde_json::{Value, json};

use crate::model::EventKind;

/// In characters. Escaped, that is still within Discord's 2,000 and ntfy's 4,096 bytes.
const MAX_TEXT: usize = 900;
/// How long Alertmanager is to hold an alert that it hears no more of. With its own five minutes, a
/// controller that is down would have every alert pass for resolved.
const FIRING_FOR: u64 = 24 * 3600;
const MAX_NODES_ANNOTATED: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    Json,
    Slack,
    Discord,
    Ntfy,
    Alertmanager,
}

/// What is posted.
pub(super) struct Post {
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

/// Who is posting.
#[derive(Default)]
pub(crate) struct Sender {
    /// Tells this controller's alerts from another's.
    pub id: String,
    pub dashboard_url: Option<String>,
}

impl Post {
    fn json(body: Value) -> Self {
        Self { headers: vec![("content-type", "application/json".into())], body: body.to_string() }
    }
}

impl Form {
    pub(super) const ALL: [Self; 5] =
        [Self::Json, Self::Slack, Self::Discord, Self::Ntfy, Self::Alertmanager];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Slack => "slack",
            Self::Discord => "discord",
            Self::Ntfy => "ntfy",
            Self::Alertmanager => "alertmanager",
        }
    }

    /// The post for an event, if this form has one.
    pub(super) fn post(self, event: &Event, sender: &Sender) -> Option<Post> {
        let (alert, kind) = (event.alert.as_ref()?, EventKind::named(&event.kind));
        let is_over = kind == Some(EventKind::AlertResolved);
        let text = shorten(&event.text);
        Some(match self {
            // Its receivers may expect two posts for each alert, so only another kind gets a third.
            Self::Json
                if kind == Some(EventKind::AlertWorsened) && alert.kind == alert.opened_as =>
            {
                return None;
            }
            Self::Json => Post::json(json!(event)),
            Self::Slack => {
                let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
                Post::json(
                    json!({ "text": format!("odvr: {text}"), "mrkdwn": false, "unfurl_links": false }),
                )
            }
            Self::Discord => {
                let escape =
                    |c: char| "\\*_~`|<>[]#:@".contains(c).then_some('\\').into_iter().chain([c]);
                let content = format!("odvr: {}", String::from_iter(text.chars().flat_map(escape)));
                Post::json(json!({ "content": content, "allowed_mentions": { "parse": [] } }))
            }
            Self::Ntfy => {
                let (priority, tag) =
                    if is_over { ("default", "white_check_mark") } else { ("high", "warning") };
                let mut headers = vec![
                    ("content-type", "text/plain; charset=utf-8".into()),
                    ("title", format!("odvr: {}", alert.kind)),
                    ("priority", priority.into()),
                    ("tags", tag.into()),
                ];
                headers.extend(sender.events_page().map(|url| ("click", url)));
                Post { headers, body: text }
            }
            Self::Alertmanager => {
                // A test has no end of its own to post.
                let lasts = if is_over {
                    0
                } else if alert.id == 0 {
                    60
                } else {
                    FIRING_FOR
                };
                Post::json(json!([sender.for_alertmanager(alert, event.time + lasts)]))
            }
        })
    }
}

impl Sender {
    /// The post that reminds Alertmanager of the open alerts, since it forgets them at a restart.
    pub(super) fn reminder<'a>(&self, open: impl Iterator<Item = &'a Alert>, now: u64) -> Post {
        Post::json(open.map(|it| self.for_alertmanager(it, now + FIRING_FOR)).collect())
    }

    /// Alertmanager knows an alert by its labels, so they hold only what never changes.
    fn for_alertmanager(&self, alert: &Alert, ends: u64) -> Value {
        let date = |seconds: u64| {
            humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
                .to_string()
        };
        let nodes = alert.nodes[..alert.nodes.len().min(MAX_NODES_ANNOTATED)].join(", ");
        let mut posted = json!({
            "labels": {
                "alertname": "OdvrAlert",
                "controller": self.id,
                "id": alert.id.to_string(),
                "kind": if alert.opened_as.is_empty() { &alert.kind } else { &alert.opened_as },
            },
            "annotations": { "summary": shorten(&alert.text), "nodes": nodes },
            "startsAt": date(alert.since.min(ends)),
            "endsAt": date(ends),
        });
        if let Some(url) = self.events_page() {
            posted["generatorURL"] = url.into();
        }
        posted
    }

    fn events_page(&self) -> Option<String> {
        self.dashboard_url.as_ref().map(|url| format!("{url}/events"))
    }
}

fn shorten(text: &str) -> String {
    match text.char_indices().nth(MAX_TEXT) {
        Some((at, _)) => format!("{}…", &text[..at]),
        None => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn body(form: Form, text: &str) -> String {
        let event = Event { text: text.into(), alert: Some(Alert::default()), ..Event::default() };
        form.post(&event, &Sender { id: "c".into(), dashboard_url: None }).unwrap().body
    }

    fn field(form: Form, name: &str, text: &str) -> String {
        body(form, text).parse::<Value>().unwrap()[name].as_str().unwrap().into()
    }

    #[test]
    fn a_name_is_no_markup_and_calls_nobody() {
        let name = "<!channel> @everyone *a* [b](c) &";
        assert_eq!(
            field(Form::Slack, "text", name),
            "odvr: &lt;!channel&gt; @everyone *a* [b](c) &amp;"
        );
        assert_eq!(
            field(Form::Discord, "content", name),
            r"odvr: \<!channel\> \@everyone \*a\* \[b\](c) &"
        );
    }

    #[test]
    fn the_longest_text_is_within_each_services_limit() {
        for text in ["*", "𝄞"].map(|it| it.repeat(5000)) {
            assert!(field(Form::Discord, "content", &text).encode_utf16().count() <= 2000);
            assert!(body(Form::Ntfy, &text).len() <= 4096);
        }
    }
}
