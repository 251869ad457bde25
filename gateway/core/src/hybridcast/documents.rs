//! The two XML documents of DIAL: a device's description, and that of its Hybridcast service.

use anyhow::{Context, bail};
use quick_xml::escape::escape;
use semcast_signal::xml;

use super::label;

pub const DEVICE_TYPE: &str = "urn:dial-multiscreen-org:device:dial:1";

#[derive(Debug, PartialEq, Eq)]
pub enum Document {
    Device {
        name: Option<String>,
        model: Option<String>,
        udn: Option<String>,
    },
    /// The URLs are as the TV wrote them, and unchecked.
    Service {
        socket_url: String,
        control_url: Option<String>,
    },
}

impl Document {
    pub fn parse(bytes: &[u8]) -> anyhow::Result<Self> {
        let source = xml::decode(bytes);
        let root = xml::parse(&source)?;
        let text = |name| root.find(name).map(|element| element.text.trim()).filter(|text| !text.is_empty());
        Ok(match root.name {
            "root" => Self::Device {
                name: text("friendlyName").map(label),
                model: text("modelName").map(label),
                udn: text("UDN").map(label),
            },
            "service" => Self::Service {
                socket_url: text("X_Hybridcast_App2AppURL").context("it offers no Hybridcast WebSocket")?.into(),
                control_url: text("X_Hybridcast_TVControlURL").map(String::from),
            },
            _ => bail!("it is no DIAL document"),
        })
    }
}

pub fn device(name: &str, udn: &str) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<root xmlns="urn:schemas-upnp-org:device-1-0">
  <specVersion><major>1</major><minor>0</minor></specVersion>
  <device>
    <deviceType>{DEVICE_TYPE}</deviceType>
    <friendlyName>{}</friendlyName>
    <manufacturer>semcast</manufacturer>
    <modelName>semcast</modelName>
    <UDN>{udn}</UDN>
  </device>
</root>
"#,
        escape(name)
    )
}

/// The open clients need the prefix `iptv`, no space round a URL, and for the REST routes the version `2.0`.
pub fn service(socket_url: &str, control_url: &str) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<service xmlns="urn:dial-multiscreen-org:schemas:dial" xmlns:iptv="urn:iptv:HybridcastApplication:2015" dialVer="1.7">
  <name>Hybridcast Application</name>
  <options allowStop="false"/>
  <state>running</state>
  <additionalData>
    <iptv:X_Hybridcast_App2AppURL>{}</iptv:X_Hybridcast_App2AppURL>
    <iptv:X_Hybridcast_TVControlURL>{}</iptv:X_Hybridcast_TVControlURL>
    <iptv:X_Hybridcast_ServerInfo>semcast/{};2.0;0;0;gateway</iptv:X_Hybridcast_ServerInfo>
  </additionalData>
</service>
"#,
        escape(socket_url),
        escape(control_url),
        env!("CARGO_PKG_VERSION")
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn text_stays_text(text in "[a-z<>&\"'/居間]{1,30}") {
            let described = Document::Device { name: Some(text.clone()), model: Some("semcast".into()), udn: Some("uuid:1".into()) };
            prop_assert_eq!(Document::parse(device(&text, "uuid:1").as_bytes()).unwrap(), described);
            let padded = service(&format!("\n  {text}\n"), "");
            prop_assert_eq!(Document::parse(padded.as_bytes()).unwrap(), Document::Service { socket_url: text, control_url: None });
        }

        #[test]
        fn a_document_cut_short_is_refused(cut in 2..400usize) {
            let whole = service("ws://tv/", "http://tv/");
            prop_assert!(Document::parse(&whole.as_bytes()[..whole.len() - cut]).is_err());
        }
    }
}
