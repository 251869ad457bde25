//! What a TV and a companion say on their WebSocket.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const TO_COMPANION: &str = "sendTextToCompanionDevice";
const TO_TV: &str = "sendTextToHostDevice";
const SET_URL: &str = "setURLForCompanionDevice";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    ToCompanion(String),
    ToTv(String),
    /// With an empty URL, it withdraws the last.
    Offer(Offer),
    AskForOffer,
}

/// A page that the TV wants its companions to open.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer {
    pub url: String,
    #[serde(default)]
    pub options: OfferOptions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct OfferOptions {
    pub auto_start: bool,
    pub app_title: String,
    pub app_desc: String,
}

impl Frame {
    /// `None` for a vendor's extension, and for what is no frame.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let frame: Value = serde_json::from_slice(bytes).ok()?;
        let text = |kind: &str| frame["message"][kind]["text"].as_str().map(String::from);
        (text(TO_COMPANION).map(Self::ToCompanion))
            .or_else(|| text(TO_TV).map(Self::ToTv))
            .or_else(|| Offer::deserialize(&frame["control"][SET_URL]).ok().map(Self::Offer))
            .or_else(|| (frame["control"]["request"]["command"] == SET_URL).then_some(Self::AskForOffer))
    }

    /// `devid` is required, and the open clients leave it empty.
    pub fn to_json(&self) -> String {
        let (envelope, kind, body) = match self {
            Self::ToCompanion(text) => ("message", TO_COMPANION, json!({"text": text})),
            Self::ToTv(text) => ("message", TO_TV, json!({"text": text})),
            Self::Offer(offer) => ("control", SET_URL, json!(offer)),
            Self::AskForOffer => ("control", "request", json!({"command": SET_URL})),
        };
        json!({envelope: {"devid": "", kind: body}}).to_string()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_frame_reads_back_and_one_cut_short_does_not(text: String, auto_start: bool, cut in 1..40usize) {
            let options = OfferOptions { auto_start, app_title: text.clone(), app_desc: String::new() };
            let offer = Frame::Offer(Offer { url: text.clone(), options });
            for frame in [Frame::ToCompanion(text.clone()), Frame::ToTv(text), offer, Frame::AskForOffer] {
                let json = frame.to_json().into_bytes();
                prop_assert_eq!(Frame::parse(&json[..json.len() - cut]), None);
                prop_assert_eq!(Frame::parse(&json), Some(frame));
            }
        }
    }

    #[test]
    fn other_json_is_no_frame() {
        let not_text = r#"{"message": {"sendTextToHostDevice": {"text": 1}}}"#;
        for json in ["[]", "null", r#"{"control": {"devid": "", "extensions": {"vendor": "x"}}}"#, not_text] {
            assert_eq!(Frame::parse(json.as_bytes()), None);
        }
    }
}
