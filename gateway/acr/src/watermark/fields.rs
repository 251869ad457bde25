//! The kinds of field that messages share.

use jiff::SignedDuration;

/// What is left of a message. Each read is `None` where the message is cut short.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// An unsigned integer of up to four bytes.
    pub fn uint(&mut self, width: usize) -> Option<u32> {
        Some(self.take(width)?.iter().fold(0, |value, &byte| value << 8 | u32::from(byte)))
    }

    /// The bytes that follow an 8-bit length.
    pub fn counted(&mut self) -> Option<&'a [u8]> {
        let length = self.u8()?;
        self.take(length.into())
    }

    pub fn text(&mut self) -> Option<String> {
        Some(String::from_utf8_lossy(self.counted()?).into_owned())
    }

    pub fn time(&mut self) -> Option<SignedDuration> {
        let (seconds, millis) = (self.uint(4)?, self.uint(2)? & 0x3FF);
        (millis < 1000).then(|| SignedDuration::from_millis(i64::from(seconds) * 1000 + i64::from(millis)))
    }
}

/// `None` for more than 255 bytes.
pub(super) fn counted(bytes: &[u8]) -> Option<Vec<u8>> {
    Some([&[u8::try_from(bytes.len()).ok()?], bytes].concat())
}

/// To the nearest millisecond. The seconds wrap at 32 bits.
pub(super) fn time(time: SignedDuration) -> Vec<u8> {
    let millis = (time.as_micros() + 500).div_euclid(1000);
    let (seconds, millis) = (millis.div_euclid(1000) as u32, millis.rem_euclid(1000) as u16);
    [&seconds.to_be_bytes()[..], &(0xFC00 | millis).to_be_bytes()].concat()
}
