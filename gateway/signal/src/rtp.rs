//! Transport stream packets in UDP datagrams, with or without an RTP header.

use crate::Malformed;
use crate::bytes::Reader;

/// The transport stream bytes of a datagram. RTP is told from its version bits, which a sync byte never has.
pub fn payload(datagram: &[u8]) -> Result<&[u8], Malformed> {
    let Some(&first) = datagram.first().filter(|&&first| first >> 6 == 2) else {
        return Ok(datagram);
    };
    let mut reader = Reader::new(datagram, "the RTP header");
    reader.take(12 + 4 * usize::from(first & 0x0F))?;
    if first & 0x10 != 0 {
        reader.u16()?;
        let words = reader.u16()?;
        reader.take(4 * usize::from(words))?;
    }
    let body = reader.rest();
    let padding = if first & 0x20 == 0 { 0 } else { body.last().map_or(1, |&count| usize::from(count)) };
    let length = body.len().checked_sub(padding).ok_or(Malformed::Invalid("the RTP padding"))?;
    Ok(&body[..length])
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_header_form_is_removed(sources in 0..16u8, extension in proptest::option::of(0..5u8), padding in 0..9u8) {
            let flags = u8::from(extension.is_some()) << 4 | u8::from(padding > 0) << 5;
            let mut datagram = vec![0x80 | flags | sources, 33];
            datagram.resize(12 + 4 * usize::from(sources), 1);
            if let Some(words) = extension {
                datagram.extend([0xBE, 0xDE, 0, words]);
                datagram.extend(vec![2; 4 * usize::from(words)]);
            }
            datagram.extend([0x47; 188]);
            datagram.extend(vec![padding; padding.into()]);
            prop_assert_eq!(payload(&datagram), Ok(&[0x47; 188][..]));
        }

        #[test]
        fn any_datagram_gives_a_part_of_itself_or_an_error(datagram in vec(any::<u8>(), 0..80)) {
            if let Ok(body) = payload(&datagram) {
                prop_assert!(body.is_empty() || datagram.windows(body.len()).any(|part| part == body));
            }
        }
    }
}
