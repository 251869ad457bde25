//! The elements of a TPT in each dialect, as whole lines.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use quick_xml::escape::{escape, partial_escape};
use semcast_signal::atsc::Dialect;
use url::Url;

/// The id of an event's only piece of data.
pub(super) const DATA: u16 = 1;

/// How a server hands out live triggers.
#[derive(Clone, Copy, Debug)]
pub enum Delivery {
    ShortPoll(Duration),
    LongPoll,
    Stream,
}

pub fn live_element(dialect: Dialect, url: &Url, delivery: Delivery) -> String {
    let (kind, period) = match delivery {
        Delivery::ShortPoll(period) => ("short polling", format!(" pollPeriod=\"{}\"", period.as_secs())),
        Delivery::LongPoll => ("long polling", String::new()),
        Delivery::Stream => ("Streaming", String::new()),
    };
    let kind = if dialect == Dialect::Application { format!(" deliveryType=\"{kind}\"") } else { String::new() };
    format!("  <LiveTrigger URL=\"{}\"{kind}{period}/>\n", escape(url.as_str()))
}

pub fn app_element(dialect: Dialect, id: u16, name: &str, children: &str) -> String {
    let tag = if dialect == Dialect::Tdo { "TDO" } else { "Application" };
    format!("  <{tag} appID=\"{id}\" appName=\"{}\" cookieSpace=\"0\">\n{children}  </{tag}>\n", escape(name))
}

pub fn event_element(dialect: Dialect, id: u16, em: &str, starts_page: bool) -> String {
    if dialect == Dialect::Tdo {
        let data = BASE64_STANDARD.encode(em);
        return format!("    <Event eventID=\"{id}\" action=\"exec\"><Data dataID=\"{DATA}\">{data}</Data></Event>\n");
    }
    let action = if starts_page { "execute" } else { "stream-event" };
    format!("    <Event eventId=\"{id}\" action=\"{action}\"><data>{}</data></Event>\n", partial_escape(em))
}
