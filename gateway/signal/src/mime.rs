//! Multipart bodies.

const MAX_PARTS: usize = 4096;
/// The first boundary is this near the start, after any headers.
const MAX_PREAMBLE: usize = 2048;

#[derive(Debug, PartialEq, Eq)]
pub struct Part<'a> {
    headers: &'a [u8],
    pub body: &'a [u8],
}

impl Part<'_> {
    pub fn header(&self, name: &str) -> Option<String> {
        let headers = String::from_utf8_lossy(self.headers);
        let found =
            headers.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.trim().into())
    }
}

/// The boundary is told from the body. What is not multipart is its own only part.
pub fn parts(bytes: &[u8]) -> Vec<Part<'_>> {
    let mut lines = bytes
        .split_inclusive(|&byte| byte == b'\n')
        .scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line)));
    let opening = lines
        .by_ref()
        .take_while(|&(start, line)| start < MAX_PREAMBLE && !line.contains(&b'<'))
        .find(|(_, line)| line.starts_with(b"--"));
    let Some((start, boundary)) = opening else { return vec![Part { headers: &[], body: bytes }] };
    let (mut parts, mut from, mut headers_end) = (Vec::new(), start + boundary.len(), None);
    for (start, line) in lines {
        if line.strip_prefix(boundary.trim_ascii_end()).is_some_and(|rest| matches!(rest.trim_ascii_end(), b"" | b"--"))
        {
            let body_start = headers_end.take().unwrap_or(start);
            let body = bytes[body_start..start].strip_suffix(b"\n").unwrap_or_default();
            parts.push(Part { headers: &bytes[from..body_start], body: body.strip_suffix(b"\r").unwrap_or(body) });
            from = start + line.len();
        } else if matches!(line, b"\n" | b"\r\n") {
            headers_end.get_or_insert(start + line.len());
        }
        if parts.len() == MAX_PARTS {
            break;
        }
    }
    parts
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn binary_bodies_come_out_exactly(bodies in prop::collection::vec(prop::collection::vec(prop::sample::select(&b"\r\n-b\0"[..]), 0..9), 1..4)) {
            let each = bodies.iter().flat_map(|body| [&b"--bound\r\ncontent-location: a\r\n\r\n"[..], body, b"\r\n"].concat());
            let bytes = [&b"Content-Type: multipart/mixed\r\n\r\n"[..], &each.collect::<Vec<_>>(), b"--bound--\r\n"].concat();
            let read = parts(&bytes);
            prop_assert_eq!(read[0].header("Content-Location").unwrap(), "a");
            prop_assert_eq!(read.iter().map(|part| part.body.to_vec()).collect::<Vec<_>>(), bodies);
        }
    }
}
