//! The application information table, as sections (ARIB and HbbTV) and as XML.

use std::str::FromStr;

use url::Url;

use crate::bytes::{Reader, put_block12, put_uint};
use crate::ts::{Section, TooLong, crc, descriptors, find_descriptor, put_descriptor};
use crate::xml::{self, Element};
use crate::{Malformed, TextTable, dvb, web_url};

pub const TABLE_ID: u8 = 0x74;
const HTML: u16 = 0x0010;
const TRANSPORT: u8 = 0x02;
const MAX_APPLICATIONS: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Application {
    pub organisation: u32,
    pub id: u16,
    pub control: Control,
    pub name: Option<String>,
    /// http(s), or `arib-dc:` for a file of the carousel. `None` for what is no web page.
    pub url: Option<Url>,
    pub priority: u8,
    pub is_service_bound: bool,
    pub scope: Option<Scope>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Control {
    Autostart,
    /// It may be started, but does not start by itself.
    #[default]
    Present,
    Kill,
}

/// What ends an application, besides a stop and a change of channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scope {
    #[default]
    None,
    Programme,
    DataEvent,
    /// The bit of the quit signal, counted from the highest as 1.
    QuitSignal(u8),
    AppEvent,
}

/// No standard assigns these descriptors a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tags {
    pub quit_signal: u8,
    pub app_event: u8,
    pub time_scope: u8,
}

impl Default for Tags {
    fn default() -> Self {
        Self { quit_signal: 0xE0, app_event: 0xE1, time_scope: 0xE2 }
    }
}

impl FromStr for Scope {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim() {
            "0" | "none" => Ok(Self::None),
            "1" | "program" | "programme" => Ok(Self::Programme),
            "2" | "data_event" => Ok(Self::DataEvent),
            "3" | "quit_signal" => Ok(Self::QuitSignal(1)),
            "4" | "app_event" => Ok(Self::AppEvent),
            _ => Err("a time scope is none, program, data_event, quit_signal or app_event".into()),
        }
    }
}

impl Scope {
    #[must_use]
    pub fn with_flag(self, flag: Option<u8>) -> Self {
        if let (Self::QuitSignal(_), Some(flag @ 1..=8)) = (self, flag) { Self::QuitSignal(flag) } else { self }
    }

    pub fn of_url(url: &Url) -> Option<Self> {
        let get = |names: &[&str]| url.query_pairs().find(|(name, _)| names.contains(&&**name)).map(|(_, value)| value);
        let scope: Self = get(&["app_time_scope", "application_time_scope"])?.parse().ok()?;
        Some(scope.with_flag(get(&["termination_flag_tag"]).and_then(|flag| flag.parse().ok())))
    }
}

/// A file in either form. `url` is where it came from.
pub fn parse_file(bytes: &[u8], url: Option<&Url>, tags: Tags) -> Result<Vec<Application>, Malformed> {
    if bytes.first() == Some(&TABLE_ID) && crc(bytes) == 0 {
        return parse_section(&Section::parse(bytes)?, tags);
    }
    let text = xml::decode(bytes);
    let root = xml::parse(&text).map_err(|_| Malformed::Invalid("the AIT's XML"))?;
    let list = Some(&root).filter(|root| root.name == "ApplicationList").or(root.find("ApplicationList"));
    let applications = list.ok_or(Malformed::Invalid("the AIT, which has no ApplicationList,"))?.all("Application");
    Ok(applications.filter_map(|application| from_xml(application, url)).take(MAX_APPLICATIONS).collect())
}

/// Test applications are left out.
pub(crate) fn parse_section(section: &Section<'_>, tags: Tags) -> Result<Vec<Application>, Malformed> {
    let mut reader = Reader::new(section.body, "the AIT");
    let (common, mut entries, mut all) = (reader.block12()?, Reader::new(reader.block12()?, "the AIT"), Vec::new());
    while !entries.is_empty() && section.extension >> 15 == 0 {
        let (organisation, id, control, own) =
            (entries.uint(4)? as u32, entries.u16()?, entries.u8()?, entries.block12()?);
        let flags =
            find_descriptor(own, 0x00).and_then(|body| body.get(1 + usize::from(*body.first()?)..)?.first_chunk::<2>());
        let name = find_descriptor(own, 0x01).and_then(|body| Reader::new(body.get(3..)?, "").block8().ok());
        let scope = find_descriptor(own, tags.time_scope)
            .and_then(|body| Some(body.first()?.to_string().parse::<Scope>().ok()?.with_flag(body.get(1).copied())));
        let mut transports =
            descriptors(own).chain(descriptors(common)).flatten().filter(|descriptor| descriptor.tag == TRANSPORT);
        let base = transports
            .find_map(|transport| Reader::new(transport.body.strip_prefix(&[0, 3])?.get(1..)?, "").block8().ok());
        let url = base
            .zip(find_descriptor(own, 0x15))
            .map(|(base, path)| String::from_utf8_lossy(&[base, path].concat()).into_owned());
        all.push(Application {
            organisation,
            id,
            control: match control {
                1 => Control::Autostart,
                3 | 4 | 7 => Control::Kill,
                _ => Control::Present,
            },
            name: name.map(|name| dvb::decode(name, TextTable::default())),
            url: url.filter(|_| section.extension == HTML).and_then(|url| web_url(None, &url)),
            priority: flags.map_or(0, |flags| flags[1]),
            is_service_bound: flags.is_none_or(|flags| flags[0] >> 7 == 1),
            scope,
        });
    }
    Ok(all)
}

/// A table of web applications, in one section.
pub fn to_section(applications: &[Application], version: u8, tags: Tags) -> Result<Vec<u8>, TooLong> {
    let (mut body, mut entries) = (Vec::new(), Vec::new());
    for application in applications {
        put_uint(&mut entries, application.organisation.into(), 4);
        put_uint(&mut entries, application.id.into(), 2);
        entries.push(match application.control {
            Control::Autostart => 1,
            Control::Present => 2,
            Control::Kill => 4,
        });
        put_block12(&mut entries, &own_descriptors(application, tags)?);
    }
    put_block12(&mut body, &[]);
    put_block12(&mut body, &entries);
    Section::new(TABLE_ID, HTML, version, &body).to_bytes()
}

fn own_descriptors(application: &Application, tags: Tags) -> Result<Vec<u8>, TooLong> {
    const LABEL: u8 = 1;
    let (mut own, flags) = (Vec::new(), u8::from(application.is_service_bound) << 7 | 0x7F);
    // The basic profile, version 1.1.1.
    put_descriptor(&mut own, 0x00, &[5, 0, 0, 1, 1, 1, flags, application.priority, LABEL])?;
    if let Some(name) = &application.name {
        let text = [if name.is_ascii() { &[][..] } else { &[0x15] }, name.as_bytes()].concat();
        put_descriptor(&mut own, 0x01, &[&b"und"[..], &[text.len() as u8], &text].concat())?;
    }
    if let Some(url) = &application.url {
        let base_end = url[..url::Position::AfterPath].rfind('/').map_or(0, |slash| slash + 1);
        let (base, path) = url.as_str().as_bytes().split_at(base_end);
        put_descriptor(&mut own, TRANSPORT, &[&[0, 3, LABEL, base.len() as u8], base, &[0]].concat())?;
        put_descriptor(&mut own, 0x15, path)?;
    }
    if let Some(scope) = application.scope {
        let body: &[u8] = match scope {
            Scope::None => &[0],
            Scope::Programme => &[1],
            Scope::DataEvent => &[2],
            Scope::QuitSignal(flag) => &[3, flag],
            Scope::AppEvent => &[4],
        };
        put_descriptor(&mut own, tags.time_scope, body)?;
    }
    Ok(own)
}

fn from_xml(application: &Element<'_>, from: Option<&Url>) -> Option<Application> {
    let text = |name| application.find(name).map(|element| element.text.trim());
    let location: String = ["URLBase", "URLExtension", "applicationLocation"].into_iter().filter_map(text).collect();
    let scope = |descriptor: &Element<'_>| {
        Some(descriptor.number::<Scope>("app_time_scope_type")?.with_flag(descriptor.number("termination_flag_tag")))
    };
    Some(Application {
        organisation: text("orgId")?.parse().ok()?,
        id: text("appId")?.parse().ok()?,
        control: match &*text("controlCode").unwrap_or_default().to_ascii_uppercase() {
            "AUTOSTART" => Control::Autostart,
            "KILL" | "DESTROY" | "DISABLED" => Control::Kill,
            _ => Control::Present,
        },
        name: text("appName").and_then(crate::message::label),
        url: web_url(from, &location).filter(|_| !location.is_empty()),
        priority: text("priority").and_then(|priority| u8::from_str_radix(priority, 16).ok()).unwrap_or(0),
        is_service_bound: text("serviceBound") != Some("false"),
        scope: application.find("applicationTimeScopeDescriptor").and_then(scope),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn only_a_web_url_comes_out_of_a_section(base in "(http|https|javascript|file)://[a-z]{1,5}/", control in 0..9u8, scope in 0..6u8) {
            let own = [&[TRANSPORT, base.len() as u8 + 5, 0, 3, 1, base.len() as u8][..], base.as_bytes(), &[0, 0x15, 1, b'p', 0xE2, 2, scope, 7]].concat();
            let body = [&[0xF0, 0, 0xF0, own.len() as u8 + 9, 0, 0, 0, 1, 0, 2, control, 0xF0, own.len() as u8][..], &own].concat();
            let read = parse_file(&Section::new(TABLE_ID, HTML, 0, &body).to_bytes()?, None, Tags::default())?.remove(0);
            prop_assert_eq!(read.url.map(String::from), base.starts_with("http").then(|| base + "p"));
            prop_assert_eq!((read.control == Control::Autostart, read.scope == Some(Scope::QuitSignal(7))), (control == 1, scope == 3));
        }
    }
}
