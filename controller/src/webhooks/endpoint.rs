//! One receiver: how to post to it, and how that has gone.

use std::{
    error::Error,
    time::{Duration, SystemTime},
};

use odvr_proto::{names::printable, v1::Webhook};
use parking_lot::Mutex;
use reqwest::{Client, StatusCode, Url, header::RETRY_AFTER};
use tokio::sync::Notify;

use super::forms::{Form, Post};
use crate::{clock::unix_time, error::StartError, outbound, secret::hash};

/// The longest pause that a receiver can ask for.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// How often a post is tried that is refused for no clear reason. That takes about four minutes.
const DOUBTFUL_TRIES: u32 = 9;
const MAX_EXCUSE: usize = 120;

pub(super) struct Endpoint {
    pub form: Form,
    url: Url,
    client: Client,
    status: Mutex<Webhook>,
    /// Wakes when it has taken a post.
    pub works: Notify,
}

/// Why a post was not taken.
pub(super) struct Failure {
    pub why: String,
    /// How often it is worth trying in all.
    pub tries: u32,
    pub retry_after: Option<Duration>,
}

impl Endpoint {
    /// Takes a URL, with a form and an equals sign before it or without.
    pub(super) fn new(number: u32, given: &str) -> Result<Self, StartError> {
        let named = given.trim().split_once('=').filter(|(word, _)| !word.contains([':', '/']));
        let (word, url) = named.unwrap_or((Form::Json.name(), given));
        let form = Form::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(word.trim()));
        let (form, mut url) =
            (form.ok_or(StartError::WebhookForm)?, outbound::parse("--webhook", url)?);
        if form == Form::Alertmanager && !url.path().ends_with("/alerts") {
            url.set_path(&format!("{}/api/v2/alerts", url.path().trim_end_matches('/')));
        }
        let client =
            outbound::client!(Client::builder(), &url).map_err(StartError::setup("a webhook"))?;
        let host = url.host_str().unwrap_or_default().into();
        let status = Webhook { number, form: form.name().into(), host, ..Webhook::default() };
        Ok(Self { form, url, client, status: status.into(), works: Notify::new() })
    }

    /// What its progress is stored under.
    pub(super) fn key(&self) -> Vec<u8> {
        hash(format!("{} {}", self.form.name(), self.url).as_bytes())[..16].into()
    }

    pub(super) fn status(&self) -> Webhook {
        self.status.lock().clone()
    }

    /// What logs call it.
    pub(super) fn name(&self) -> String {
        let Webhook { number, host, .. } = self.status();
        format!("webhook {number} at {host}")
    }

    pub(super) fn note_dropped(&self) {
        self.status.lock().dropped += 1;
    }

    pub(super) async fn send(&self, post: &Post) -> Result<(), Failure> {
        let outcome = self.try_to_send(post).await;
        let (mut status, now) = (self.status.lock(), unix_time().as_secs());
        match &outcome {
            Ok(()) => {
                self.works.notify_waiters();
                (status.delivered, status.failing_since, status.error) =
                    (Some(now), None, String::new())
            }
            Err(failure) => {
                status.failing_since.get_or_insert(now);
                status.error.clone_from(&failure.why);
            }
        }
        outcome
    }

    async fn try_to_send(&self, post: &Post) -> Result<(), Failure> {
        let request = self.client.post(self.url.clone()).body(post.body.clone());
        let request =
            post.headers.iter().fold(request, |it, (name, value)| it.header(*name, value));
        let mut response = request.send().await.map_err(|error| Failure {
            why: printable(&root_cause(&error.without_url())),
            tries: u32::MAX,
            retry_after: None,
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        let retry_after =
            response.headers().get(RETRY_AFTER).and_then(|it| pause(it.to_str().ok()?));
        let excuse = response.chunk().await.ok().flatten().unwrap_or_default();
        let why =
            format!("it answered {status}{}", self.excerpt(&String::from_utf8_lossy(&excuse)));
        Err(Failure { why, tries: tries(status), retry_after })
    }

    /// The start of a refusal's text, unless it is a page or repeats the URL's secret.
    fn excerpt(&self, text: &str) -> String {
        let secrets =
            self.url.path().split('/').chain(self.url.query().unwrap_or("").split(['&', '=']));
        let is_telling = secrets.filter(|it| it.len() > 3).any(|it| text.contains(it));
        let line =
            String::from_iter(text.trim().lines().next().unwrap_or("").chars().take(MAX_EXCUSE));
        if line.is_empty() || line.starts_with('<') || is_telling {
            String::new()
        } else {
            format!(": {}", printable(&line))
        }
    }
}

fn tries(status: StatusCode) -> u32 {
    match status.as_u16() {
        // These are about the post itself, which would be refused again.
        400 | 413 | 415 | 422 => 1,
        408 | 429 | 502..=504 => u32::MAX,
        _ => DOUBTFUL_TRIES,
    }
}

/// Reads `Retry-After`, which is seconds or a date. Discord's seconds can have a fraction.
fn pause(text: &str) -> Option<Duration> {
    let seconds = text.trim().parse().ok().map(|it: f64| it.min(MAX_RETRY_AFTER.as_secs_f64()));
    let until = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    let pause = seconds.and_then(|it| Duration::try_from_secs_f64(it).ok()).or_else(until)?;
    Some(pause.min(MAX_RETRY_AFTER))
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_is_seconds_or_a_date_and_at_most_an_hour() {
        let in_a_day = httpdate::fmt_http_date(SystemTime::now() + 24 * MAX_RETRY_AFTER);
        let texts =
            ["7", " 0.25", "1e99", &in_a_day, "-1", "soon", "Sun, 06 Nov 1994 08:49:37 GMT"];
        let hour = Some(3_600_000);
        assert_eq!(
            texts.map(|it| pause(it).map(|it| it.as_millis())),
            [Some(7000), Some(250), hour, hour, None, None, None]
        );
    }

    #[test]
    fn a_form_may_come_before_the_url() {
        let read =
            |given| Endpoint::new(1, given).map(|it| format!("{} {}", it.form.name(), it.url)).ok();
        assert_eq!(read("http://a/?slack=b").unwrap(), "json http://a/?slack=b");
        assert_eq!(read("Ntfy=http://a/topic?auth=x").unwrap(), "ntfy http://a/topic?auth=x");
        assert_eq!(
            read("alertmanager=http://a:9093/am/").unwrap(),
            "alertmanager http://a:9093/am/api/v2/alerts"
        );
        assert_eq!([read("teams=http://a"), read("slack="), read("slack")], [None, None, None]);
    }
}
