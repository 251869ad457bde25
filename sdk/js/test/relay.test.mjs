import assert from "node:assert/strict";
import { afterEach, beforeEach, mock, test } from "node:test";
import fc from "fast-check";
import { relayTrack } from "../dist/index.js";
import { readId3 } from "../dist/relay/id3.js";
import { inlineEvents } from "../dist/relay/mpd.js";
import { deliverTo } from "../dist/relay/sink.js";

const EM = '{"is_transposable":true,"sEM":{"event":"ゴール"}}';
const text = (bytes) => Buffer.from(bytes).toString();
const size = (count, bits) => Buffer.from([3, 2, 1, 0].map((place) => (count >> (bits * place)) % 2 ** bits));
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

function tag(major, bits, ...frames) {
  const body = join(...frames.map(([id, data]) => join(id, size(data.length, bits), [0, 0], data)));
  return join("ID3", [major, 0, 0], size(body.length, 7), body);
}

beforeEach(() => {
  mock.timers.enable({ apis: ["setTimeout", "Date"] });
  mock.method(performance, "now", () => Date.now());
});
afterEach(() => {
  mock.timers.reset();
  mock.restoreAll();
});

/** An element with these cues, which plays only when it is told to. */
function start(cues) {
  const textTracks = [{ kind: "metadata", cues }];
  const state = { currentTime: 0, playbackRate: 1, paused: false, readyState: 4, seekable: [], textTracks };
  const video = Object.assign(new EventTarget(), state, { seen: [] });
  video.stop = relayTrack(video, ({ privateData }) => video.seen.push(text(privateData)));
  video.run = (seconds) => {
    for (let step = 0; step < seconds * 20; step++) {
      if (!video.paused) video.currentTime += 0.05;
      mock.timers.tick(50);
    }
    return video.seen.splice(0);
  };
  return video;
}

const cue = (startTime, text, duration = 0) => ({ startTime, endTime: startTime + duration, text });

test("an EM is found in every version, size form and encoding", () => {
  const wide = Buffer.from(`\ufeffd\0\ufeff${EM}\0`, "utf16le");
  const swapped = Buffer.from(wide).swap16();
  const values = [
    join([0], `d\0${EM}`),
    join([3], `\0${EM}\0`),
    join([1], wide),
    join([1], swapped),
    join([2], swapped),
  ];
  const before = ["TXXX", join([3], "\0", "x".repeat(300))];
  for (const frame of [...values.map((value) => ["TXXX", value]), ["PRIV", join(`owner\0${EM}`)]]) {
    for (const bytes of [tag(3, 8, before, frame), tag(4, 7, before, frame), tag(4, 8, before, frame)]) {
      assert.deepEqual(readId3(bytes).map(text), [EM]);
    }
  }
});

test("the clock is left out, and any other tag is given whole", () => {
  const clock = tag(4, 7, ["PRIV", join("com.apple.streaming.transportStreamTimestamp\0", Buffer.alloc(8))]);
  const property = fc.property(fc.constantFrom("TXXX", "PRIV"), fc.uint8Array(), (id, body) => {
    const bytes = tag(4, 7, [id, body]);
    assert.deepEqual(readId3(join(clock, bytes)), [bytes]);
    readId3(join("ID3", body));
  });
  fc.assert(property, { seed: 1 });
});

test("an MPD event counts from its period and its offset", () => {
  const stream = { timescale: 10, presentationTimeOffset: 100, Event: [{ presentationTime: 125, __text: 7 }] };
  const [event] = inlineEvents({ Period: [{ duration: 30 }, { EventStream: [stream] }] });
  assert.deepEqual([event.time, text(event.privateData)], [32.5, "7"]);
});

test("a pause holds, a small jump skips nothing, and a seek gives what is in force", () => {
  const video = start([cue(0, "a"), cue(2, "b"), cue(10, "over", 1), cue(11, "song", 60), cue(51, "c"), cue(53, "d")]);
  video.paused = true;
  assert.deepEqual(video.run(1), []);
  video.paused = false;
  assert.deepEqual(video.run(1), ["a"]);
  video.currentTime += 1.5;
  assert.deepEqual(video.run(1), ["b"]);
  video.currentTime = 50;
  assert.deepEqual(video.run(2), ["song", "c"]);
  video.stop();
  assert.deepEqual(video.run(2), []);
});

test("a cue that is added again is given once, and one that is removed never", () => {
  const cues = [cue(1, "a"), cue(3, "withdrawn"), cue(4, "a")];
  const video = start(cues);
  assert.deepEqual(video.run(2), ["a"]);
  cues.splice(0, 2, cue(1.01, "a"));
  assert.deepEqual(video.run(3), ["a"]);
});

test("X-SEM in a cue is hexadecimal or base64", () => {
  const forms = [`0x${Buffer.from(EM).toString("hex")}`, Buffer.from(EM).toString("base64")];
  const range = (data, id) => ({
    ...cue(1),
    id: `r${id}`,
    type: "com.apple.quicktime.HLS",
    value: { key: "X-SEM", data },
  });
  assert.deepEqual(start(forms.map(range)).run(2), [EM, EM]);
});

test("a slow client gets the newest in order, and each loss is reported", async () => {
  const [sent, lost] = [[], []];
  const send = async (number) => (number === 50 ? Promise.reject(new Error()) : sent.push(number));
  const deliver = deliverTo({ send }, { onError: (_, { privateData }) => lost.push(privateData) });
  const numbers = Array.from({ length: 102 }, (_, number) => number);
  for (const privateData of numbers) deliver({ privateData });
  await new Promise(setImmediate);
  assert.deepEqual([lost, sent], [[1, 50], numbers.filter((number) => !lost.includes(number))]);
});
