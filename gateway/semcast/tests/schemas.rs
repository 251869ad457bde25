//! Keeps the generated files of `schemas/` in step with the types. `UPDATE_SCHEMAS=1 cargo test` rewrites them.
#![allow(clippy::unwrap_used)]

use std::path::Path;

use schemars::SchemaGenerator;
use semcast_sdk::{
    Configured, DefinitionInfo, Device, DeviceChange, DeviceInfo, DeviceUpdate, Event, LibraryInfo, Me, MessageBody,
    Nearby, Now, OutletInfo, Paired, PairingCode, PlaybackAccepted, PlaybackReport, PlayerInfo, Problem, SourceInfo,
    TvFrame, data, hybridcast, kind, link,
};
use semcast_sem::Reason;
use serde_json::{Value, json};
use strum::VariantArray;

const DIALECT: &str = "https://json-schema.org/draft/2020-12/schema";

fn check(name: &str, schema: &Value) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../schemas").join(name);
    let text = format!("{schema:#}\n");
    if std::env::var_os("UPDATE_SCHEMAS").is_some() {
        std::fs::write(&path, &text).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == text, "{name} is out of date; run UPDATE_SCHEMAS=1 cargo test");
}

#[test]
fn the_event_schema_is_current() {
    let mut types = SchemaGenerator::default();
    let event = types.subschema_for::<Event>();
    let is = |kind| json!({"properties": {"type": {"const": kind}}});
    let mut rules = vec![event.into(), json!({"if": is(kind::GAP), "else": {"required": ["sequence"]}})];
    let data = [
        (kind::MESSAGE, types.subschema_for::<data::Message>()),
        (kind::PROGRAMME, types.subschema_for::<data::Programme>()),
        (kind::BREAK, types.subschema_for::<data::Break>()),
        (kind::APP, types.subschema_for::<data::App>()),
        (kind::CONTENT, types.subschema_for::<data::Content>()),
        (kind::PLAYBACK, types.subschema_for::<data::Playback>()),
        (kind::SOURCE, types.subschema_for::<data::Source>()),
        (kind::GAP, types.subschema_for::<data::Gap>()),
    ];
    rules.extend(data.map(|(kind, data)| json!({"if": is(kind), "then": {"properties": {"data": data}}})));
    let reasons: Vec<_> = Reason::VARIANTS.iter().map(|reason| reason.code()).collect();
    let schema = json!({
        "$schema": DIALECT,
        "title": "semcast event",
        "propertyNames": {"pattern": "^[a-z][a-z0-9]{0,19}$"},
        "properties": {"reason": {"examples": reasons}},
        "allOf": rules,
        "$defs": types.definitions(),
    });
    check("event.schema.json", &schema);
}

#[test]
fn the_schema_of_the_routes_bodies_is_current() {
    let mut types = SchemaGenerator::default();
    types.subschema_for::<(MessageBody, TvFrame, Problem, Now, DefinitionInfo)>();
    types.subschema_for::<(PairingCode, Paired, Device, DeviceChange, Me, data::App, link::Frame)>();
    types.subschema_for::<(SourceInfo, OutletInfo, Configured<SourceInfo>, Configured<OutletInfo>)>();
    types
        .subschema_for::<(DeviceInfo, DeviceUpdate, PlaybackReport, PlaybackAccepted, Nearby, PlayerInfo, LibraryInfo)>(
        );
    types.subschema_for::<(hybridcast::HybridcastInfo, hybridcast::Tuning)>();
    check("api.schema.json", &json!({"$schema": DIALECT, "title": "semcast API bodies", "$defs": types.definitions()}));
}
