//! The header of one transport packet.

use crate::Stamp;

pub const PACKET_SIZE: usize = 188;
pub const NULL_PID: u16 = 0x1FFF;
pub(crate) const SYNC: u8 = 0x47;

#[derive(Clone, Copy, Debug)]
pub struct Packet<'a>(pub &'a [u8; PACKET_SIZE]);

impl<'a> Packet<'a> {
    pub fn pid(self) -> u16 {
        u16::from_be_bytes([self.0[1], self.0[2]]) & 0x1FFF
    }

    /// The demodulator could not correct this packet, so not even its PID can be trusted.
    pub fn is_damaged(self) -> bool {
        self.0[1] & 0x80 != 0
    }

    pub fn starts_unit(self) -> bool {
        self.0[1] & 0x40 != 0
    }

    pub fn is_scrambled(self) -> bool {
        self.0[3] & 0xC0 != 0
    }

    pub fn counter(self) -> u8 {
        self.0[3] & 0x0F
    }

    /// The sender announces a jump in the counter or the clock.
    pub fn is_discontinuous(self) -> bool {
        self.adaptation().first().is_some_and(|flags| flags & 0x80 != 0)
    }

    /// The base of the programme clock reference. It is readable in a scrambled packet too.
    pub fn pcr(self) -> Option<Stamp> {
        match *self.adaptation() {
            [flags, a, b, c, d, e, _, ..] if flags & 0x10 != 0 => {
                Some(Stamp::new(u64::from_be_bytes([0, 0, 0, a, b, c, d, e]) >> 7))
            }
            _ => None,
        }
    }

    pub fn payload(self) -> Option<&'a [u8]> {
        match self.0[3] & 0x30 {
            0x10 => Some(&self.0[4..]),
            0x30 => self.0.get(5 + usize::from(self.0[4])..),
            _ => None,
        }
    }

    fn adaptation(self) -> &'a [u8] {
        if self.0[3] & 0x20 == 0 {
            return &[];
        }
        self.0.get(5..5 + usize::from(self.0[4])).unwrap_or_default()
    }
}
