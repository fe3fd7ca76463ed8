//! Times that users give, and the options that take them.

use std::time::{Duration, SystemTime};

use odvr_proto::v1::Period;

#[derive(clap::Args)]
pub(crate) struct During {
    /// From this long ago, such as 90m or 2d, or from a time in UTC, such as 2026-03-01T03:10
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub since: Option<u64>,
    /// Up to this time, given in the same way [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub until: Option<u64>,
}

impl During {
    pub(super) fn period(&self) -> Period {
        Period { since: self.since.unwrap_or(0), until: self.until.unwrap_or(0) }
    }
}

fn parse_time(text: &str) -> Result<u64, &'static str> {
    parse_time_at(text, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}

/// Gives seconds since 1970, and never 0, which the APIs take for no time.
fn parse_time_at(text: &str, now: Duration) -> Result<u64, &'static str> {
    let text = text.trim();
    let ago = humantime::parse_duration(text.trim_end_matches(" ago")).ok();
    let date = ["", ":00", "T00:00:00"].iter().find_map(|rest| {
        let time =
            humantime::parse_rfc3339_weak(&format!("{}{rest}", text.trim_end_matches('Z'))).ok()?;
        time.duration_since(SystemTime::UNIX_EPOCH).ok()
    });
    let time = date.or(ago.map(|it| now.saturating_sub(it)));
    time.map(|it| it.as_secs().max(1))
        .ok_or("give how long ago, such as 90m or 2d, or a time in UTC, such as 2026-03-01T03:10")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_how_long_ago_or_a_date_as_the_lists_print_it() {
        let read = |text| parse_time_at(text, Duration::from_secs(100_000)).ok();
        let good =
            ["1h", "1h 30m ago", "1y", "1970-01-02", "1970-01-02 03:10", "1970-01-02T03:10:05Z"];
        assert_eq!(good.map(read), [96_400, 94_600, 1, 86_400, 97_800, 97_805].map(Some));
        assert_eq!(
            ["", "5", "03:10", "1970-01-02T03:10:05+02:00", "yesterday"].map(read),
            [None; 5]
        );
    }
}
