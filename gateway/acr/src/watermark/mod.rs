//! The video watermark of ATSC A/335 and A/336.
//!
//! A picture's top line holds 240 symbols, which spell a frame of 30 or 60 bytes. A frame holds blocks, and one or more
//! blocks make a message. Lines are luma as 10-bit levels, so 8-bit levels times four.

mod bch;
mod block;
mod content_id;
mod fields;
mod line;
mod message;
mod reader;
mod vp1;
mod writer;

pub use content_id::{BadContentId, Channel, Content, ContentId};
pub use line::{SYMBOLS, System};
pub use message::{BadUri, DynamicEvent, Message, Uri};
pub use reader::Reader;
pub use vp1::Vp1;
pub use writer::{Late, MAX_LATE, Plan, Unfit, WatermarkSpec};

#[deprecated = "renamed to `WatermarkSpec`"]
pub type Programme = WatermarkSpec;
