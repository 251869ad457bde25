//! What the origin writes itself, ready to be sent.

use std::sync::Mutex;

use bytes::Bytes;
use semcast_io::locked;

use super::base::Base;
use super::digest::digest;

const XML: &str = "application/xml; charset=utf-8";

#[derive(Clone)]
pub struct Document {
    pub content_type: String,
    pub etag: String,
    pub body: Bytes,
}

/// The document last written. A new version has every viewer ask at once, under the same address.
#[derive(Default)]
pub struct DocumentCache(Mutex<Option<(Base, Option<Document>)>>);

impl Document {
    pub fn script(text: String) -> Self {
        Self::new("text/javascript; charset=utf-8", text)
    }

    /// The TPT alone, or with its AMT as a multipart body.
    pub fn tables(tpt: String, amt: Option<String>) -> Self {
        let Some(amt) = amt else { return Self::new(XML, tpt) };
        // No text holds its own hash.
        let boundary = digest(format!("{tpt}{amt}").as_bytes());
        let parts = [tpt, amt].map(|table| format!("--{boundary}\r\nContent-Type: {XML}\r\n\r\n{table}\r\n")).concat();
        Self::new(&format!("multipart/mixed; boundary={boundary}"), format!("{parts}--{boundary}--\r\n"))
    }

    fn new(content_type: &str, body: String) -> Self {
        Self { content_type: content_type.into(), etag: format!("\"{}\"", digest(body.as_bytes())), body: body.into() }
    }
}

impl DocumentCache {
    pub fn get(&self, base: &Base, write: impl FnOnce() -> Option<Document>) -> Option<Document> {
        let mut kept = locked(&self.0);
        kept.take_if(|(under, _)| under != base);
        kept.get_or_insert_with(|| (base.clone(), write())).1.clone()
    }
}
