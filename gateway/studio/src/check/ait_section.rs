//! An AIT as sections, back to back.

use std::collections::HashSet;
use std::ops::Range;

use semcast_signal::ait::{self, Scope, Tags};
use semcast_signal::ts::{Section, crc, descriptors};

use super::{Checked, Finding, Severity, Spot, counted};
use crate::offset_in;

const HTML: u16 = 0x0010;
const TEST_FLAG: u16 = 0x8000;
const SMALLEST: usize = 16;
/// The identifier and the control code, which stand before an application's descriptors.
const ENTRY_HEAD: usize = 7;

struct Notes<'a> {
    file: &'a [u8],
    findings: Vec<Finding>,
}

pub(super) fn check(file: &[u8]) -> Checked {
    let (mut notes, mut rest, mut count) = (Notes { file, findings: Vec::new() }, file, 0);
    while let Some(section) = notes.next_section(&mut rest) {
        count += notes.check_section(section).unwrap_or(0);
    }
    let summary = format!("binary AIT with {}", counted(count, "application"));
    Checked { summary, findings: notes.findings, ..Checked::default() }
}

impl<'a> Notes<'a> {
    fn next_section(&mut self, rest: &mut &'a [u8]) -> Option<&'a [u8]> {
        if rest.iter().all(|&byte| byte == 0xFF) {
            return None;
        }
        let (Some(&ait::TABLE_ID), Some(length)) = (rest.first(), rest.get(1..3)) else {
            self.add(Severity::Error, &rest[..1], "no section of an AIT, which is table 0x74, starts here");
            return None;
        };
        let (size, left) = (3 + length_of(length), rest.len());
        let section = rest.split_off(..size).filter(|_| size >= SMALLEST);
        if section.is_none() {
            let what = format!("the section declares {size} bytes; it needs at least {SMALLEST}, and {left} are there");
            self.add(Severity::Error, length, what);
        }
        section
    }

    /// Gives the number of applications that the gateway reads.
    fn check_section(&mut self, bytes: &'a [u8]) -> Option<usize> {
        let (covered, written) = bytes.split_at(bytes.len() - 4);
        let right = crc(covered);
        if crc(bytes) != 0 {
            self.add(Severity::Error, written, format!("the CRC should be {right:08x}, so the section is skipped"));
        }
        let section =
            Section::parse(bytes).inspect_err(|why| self.add(Severity::Error, &bytes[1..2], why.to_string())).ok()?;
        if section.extension & TEST_FLAG != 0 {
            self.add(Severity::Warning, &bytes[3..5], "these are test applications, which a gateway skips");
        } else if section.extension != HTML {
            self.add(Severity::Warning, &bytes[3..5], "the application type is not HTML (0x0010), so no page opens");
        }
        let mut body = section.body;
        self.descriptor_loop(&mut body, "the common descriptors")?;
        let mut entries = self.block(&mut body, "the applications")?;
        let (mut heads, mut ids) = (Vec::new(), HashSet::new());
        while !entries.is_empty() {
            let Some(head) = entries.split_off(..ENTRY_HEAD) else {
                self.add(Severity::Error, entries, "an application is cut short, so the section is skipped");
                return None;
            };
            let own = self.descriptor_loop(&mut entries, "the application's descriptors")?;
            self.check_entry(head, own, !ids.insert(&head[..6]));
            heads.push(head);
        }
        let mended = [covered, &right.to_be_bytes()].concat();
        let read = ait::parse_file(&mended, None, Tags::default()).ok()?;
        for (head, application) in heads.iter().zip(&read) {
            if application.url.is_none() && section.extension == HTML && application.control != ait::Control::Kill {
                self.add(Severity::Warning, &head[..6], "the application has no http or https URL, so no page opens");
            }
        }
        Some(read.len())
    }

    fn check_entry(&mut self, head: &[u8], own: &[u8], is_repeated: bool) {
        if is_repeated {
            self.add(Severity::Error, &head[..6], "an earlier application has the same identifier");
        }
        if !(1..=8).contains(&head[6]) {
            self.add(Severity::Error, &head[6..], "the control code is not from 1 to 8, and counts as PRESENT");
        }
        for scope in descriptors(own).flatten().filter(|descriptor| descriptor.tag == Tags::default().time_scope) {
            if scope.body.first().is_none_or(|kind| kind.to_string().parse::<Scope>().is_err()) {
                self.add(Severity::Warning, scope.body, "as a time scope, this is not from 0 to 4, and is not read");
            }
        }
    }

    fn descriptor_loop(&mut self, rest: &mut &'a [u8], what: &str) -> Option<&'a [u8]> {
        let block = self.block(rest, what)?;
        let whole: usize = descriptors(block).flatten().map(|descriptor| 2 + descriptor.body.len()).sum();
        if whole < block.len() {
            let head = &block[whole..block.len().min(whole + 2)];
            self.add(Severity::Error, head, "this descriptor runs past the end of its loop, and is not read");
        }
        Some(block)
    }

    /// What follows a 12-bit length.
    fn block(&mut self, rest: &mut &'a [u8], what: &str) -> Option<&'a [u8]> {
        let length = rest.split_off(..2).unwrap_or(rest);
        let (size, left) = (length_of(length), rest.len());
        let block = rest.split_off(..size).filter(|_| length.len() == 2);
        if block.is_none() {
            self.add(
                Severity::Error,
                length,
                format!("{what} declare {size} bytes and have {left}, so the section is skipped"),
            );
        }
        block
    }

    fn add(&mut self, severity: Severity, at: &[u8], what: impl Into<String>) {
        let range = |start| Range { start, end: start + at.len() };
        let spot = offset_in(at, self.file).map_or(Spot::Whole, |start| Spot::Bytes(range(start)));
        self.findings.push(Finding { severity, spot, what: what.into() });
    }
}

fn length_of(field: &[u8]) -> usize {
    field.iter().fold(0, |length, &byte| length << 8 | usize::from(byte)) & 0x0FFF
}
