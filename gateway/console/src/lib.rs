//! The console's pages. A release build embeds them; a debug build reads them from `pages/` on each request.

use std::borrow::Cow;

#[derive(rust_embed::Embed)]
#[folder = "pages"]
struct Pages;

pub struct Page {
    pub content_type: &'static str,
    pub bytes: Cow<'static, [u8]>,
}

pub fn page(path: &str) -> Option<Page> {
    Some(Page { content_type: content_type(path)?, bytes: Pages::get(path)?.data })
}

pub fn content_type(path: &str) -> Option<&'static str> {
    Some(match path.rsplit_once('.')?.1 {
        "html" => "text/html; charset=utf-8",
        "js" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        "png" => "image/png",
        _ => return None,
    })
}
