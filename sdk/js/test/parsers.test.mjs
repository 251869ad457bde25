import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { admit } from "../dist/convert/download.js";
import { parseEm } from "../dist/convert/em.js";
import { readStatus } from "../dist/convert/status.js";
import { readFrame } from "../dist/events.js";

const holds = (...property) => fc.assert(fc.property(...property), { seed: 1, numRuns: 500 });

test("no frame throws, or moves the cursor to what is no sequence", () => {
  const shaped = fc.record({
    type: fc.constantFrom("tv.gap", "tv.sem"),
    sequence: fc.jsonValue(),
    data: fc.jsonValue(),
  });
  holds(fc.oneof(fc.string(), fc.json(), shaped.map(JSON.stringify)), (text) => assert.deepEqual(readFrame(text), {}));
});

test("random bytes are a plain message", () => {
  holds(fc.uint8Array(), (bytes) => parseEm(bytes).form === "plain");
});

test("a convertible message is never plain", () => {
  const keys = fc.constantFrom("sEM", "sEM_prefetch", "sEM_source_type", "sEM_source_url", "sEM_source_file_name");
  holds(fc.dictionary(keys, fc.constantFrom(true, null, "internal", "external", [1], "")), (fields) => {
    try {
      return parseEm(JSON.stringify({ ...fields, is_transposable: true })).form !== "plain";
    } catch (error) {
      return error.reason === "invalid_em";
    }
  });
});

test("an inline sEM survives its encoding and padding", () => {
  holds(fc.string({ unit: "grapheme" }), fc.constantFrom("utf8", "utf16le"), fc.nat(5), (text, encoding, padding) => {
    const json = JSON.stringify({ is_transposable: true, sEM: { text } });
    return parseEm(Buffer.concat([Buffer.from(json, encoding), Buffer.alloc(padding)])).sem.data.text === text;
  });
});

test("an expiration date is read, or gives a day", () => {
  const expires = (date) => readStatus({ "Expiration Date": date }, 0).expires;
  assert.equal(expires("2027-04-13T00:00:00+09:00"), Date.UTC(2027, 3, 12, 15));
  assert.equal(expires("2027年4月13日"), new Date(2027, 3, 14).getTime());
  assert.equal(expires("series 2"), 86_400_000);
  holds(fc.jsonValue(), (date) => !Number.isNaN(expires(date)));
});

test("local hosts need allowing", () => {
  for (const host of ["localhost", "127.0.0.1", "0x7f.1", "[::1]", "hub.local.", "hub"]) {
    assert.throws(() => admit(`http://${host}/a.js`, []), { reason: "address_refused" });
  }
  assert.ok(admit("https://tv.example/a.js", []) && admit("http://hub:81/a.js", ["hub:81"]));
});
