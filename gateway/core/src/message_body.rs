//! A message written as JSON: the body of `/v1/messages`, a frame on `/v1/tv`, or a line of a file.

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use semcast_sdk::MessageBody;
use semcast_sem::{MAX_PRIVATE_DATA, text};
use semcast_signal::{Carrier, Message};

/// Room for the largest private data with every byte escaped.
pub const MAX_BODY: usize = 512 << 10;
const MAX_LABEL: usize = 1024;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Why a body is no message.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadBody {
    /// It holds the size of the private data.
    #[error("the private data has {0} bytes, and the limit is {limit} KiB", limit = MAX_PRIVATE_DATA >> 10)]
    TooLarge(usize),
    /// It holds what is wrong.
    #[error("{0}")]
    Invalid(String),
}

/// Reads one message from JSON in any usual encoding.
pub fn parse(body: &[u8]) -> Result<Message, BadBody> {
    let json = text::decode(body, None).ok_or_else(|| invalid("it is not text"))?;
    if !json.trim_start().starts_with('{') {
        return Err(invalid("it is not a JSON object"));
    }
    let body: MessageBody = serde_json::from_str(&json).map_err(|error| invalid(format!("bad JSON: {error}")))?;
    let bytes = match (body.private_data.as_deref().map(|raw| raw.get()), &body.private_data_base64) {
        (Some(object), None) if object.starts_with('{') => object.into(),
        (Some(other), None) => serde_json::from_str::<String>(other)
            .map_err(|_| invalid("private_data is neither an object nor a string"))?
            .into_bytes(),
        (None, Some(encoded)) => {
            let plain = encoded.split_whitespace().collect::<String>().replace('-', "+").replace('_', "/");
            BASE64.decode(plain).map_err(|error| invalid(format!("private_data_base64 is not base64: {error}")))?
        }
        _ => return Err(invalid("it needs exactly one of private_data and private_data_base64")),
    };
    if bytes.len() > MAX_PRIVATE_DATA {
        return Err(BadBody::TooLarge(bytes.len()));
    }
    let labels = [&body.scheme, &body.schemevalue, &body.messageid];
    if labels.into_iter().flatten().any(|label| label.len() > MAX_LABEL || label.contains(char::is_control)) {
        return Err(invalid(format!("a label has a control character, or is over the limit of {MAX_LABEL} bytes")));
    }
    let (scheme, scheme_value, id) = (body.scheme, body.schemevalue, body.messageid);
    Ok(Message { scheme, scheme_value, id, ..Message::new(Carrier::Api, bytes) })
}

fn invalid(detail: impl Into<String>) -> BadBody {
    BadBody::Invalid(detail.into())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn private_data_arrives_exactly(bytes: Vec<u8>, text: String) {
            prop_assert_eq!(parse(&serde_json::to_vec(&MessageBody::bytes(&bytes))?)?.bytes, bytes);
            let body = format!("\u{FEFF}{}", serde_json::json!({"private_data": text}));
            prop_assert_eq!(parse(body.as_bytes())?.bytes, text.as_bytes());
        }

        #[test]
        fn a_body_cut_short_is_refused(end in 0..26usize) {
            let body = br#"{"private_data": {"a": 1}}"#;
            prop_assert!(parse(body).is_ok() && parse(&body[..end]).is_err());
        }
    }
}
