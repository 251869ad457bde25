//! Bounds-checked reading of big-endian fields.

/// A structure that contradicts its own lengths or holds an impossible value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("{0} is cut short")]
    CutShort(&'static str),
    #[error("{0} is not valid")]
    Invalid(&'static str),
    #[error("{0} is over the limit of {1} bytes")]
    TooLong(&'static str, usize),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    /// What is being read, for errors.
    what: &'static str,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { rest: bytes, what }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn rest(self) -> &'a [u8] {
        self.rest
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..count).ok_or(Malformed::CutShort(self.what))
    }

    /// An unsigned integer of up to eight bytes.
    pub fn uint(&mut self, width: usize) -> Result<u64, Malformed> {
        Ok(self.take(width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn u8(&mut self) -> Result<u8, Malformed> {
        Ok(self.uint(1)? as u8)
    }

    pub fn u16(&mut self) -> Result<u16, Malformed> {
        Ok(self.uint(2)? as u16)
    }

    pub fn pid(&mut self) -> Result<u16, Malformed> {
        Ok(self.u16()? & 0x1FFF)
    }

    /// The bytes that follow an 8-bit length.
    pub fn block8(&mut self) -> Result<&'a [u8], Malformed> {
        self.block(1)
    }

    /// The bytes that follow a length of `width` bytes.
    pub fn block(&mut self, width: usize) -> Result<&'a [u8], Malformed> {
        let length = self.uint(width)?;
        self.take(length as usize)
    }

    /// The bytes before the next NUL, which is passed over.
    pub fn until_nul(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.rest.iter().take_while(|&&byte| byte != 0).count();
        Ok(&self.take(length + 1)?[..length])
    }

    /// The bytes that follow four flag bits and a 12-bit length.
    pub fn block12(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.u16()? & 0x0FFF;
        self.take(length.into())
    }
}

/// Appends the low `width` bytes of `value`.
pub(crate) fn put_uint(out: &mut Vec<u8>, value: u64, width: usize) {
    out.extend_from_slice(&value.to_be_bytes()[8 - width..]);
}

/// Appends four reserved bits, a 12-bit length and the block.
pub(crate) fn put_block12(out: &mut Vec<u8>, block: &[u8]) {
    put_uint(out, 0xF000 | block.len() as u64, 2);
    out.extend_from_slice(block);
}
