import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { afterEach, beforeEach, mock, test } from "node:test";
import { runInNewContext } from "node:vm";
import { parse } from "acorn";
import fc from "fast-check";

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");
const source = read("../tv/semcast-tv.js");

beforeEach(() => mock.timers.enable({ apis: ["setTimeout", "Date"] }));
afterEach(() => mock.timers.reset());

/** The script in a browser that has little, with a gateway that moves only when it is told to. */
function start(options = {}) {
  const tv = { stored: [], problems: [], sockets: [], status: 0 };
  class WebSocket {
    frames = [];
    constructor() {
      tv.sockets.push(this);
    }
    send(frame) {
      this.frames.push(JSON.parse(frame));
    }
    close() {}
  }
  class XMLHttpRequest {
    open() {}
    setRequestHeader() {}
    send() {
      Object.assign(this, { readyState: 4, status: tv.status }).onreadystatechange();
    }
  }
  const window = {};
  runInNewContext(source, { window, WebSocket, XMLHttpRequest, setTimeout, clearTimeout, Date, btoa, Promise: null });
  tv.link = window.SemcastTV.connect({
    url: "hub",
    token: "t",
    onError: ({ reason }) => tv.problems.push(reason),
    ...options,
  });
  tv.cut = () => tv.sockets.at(-1).onclose?.({ code: 1006 });
  tv.flow = () => {
    const socket = tv.sockets.at(-1);
    if (!socket.isOpen) socket.onopen?.();
    socket.isOpen = true;
    while (socket.onmessage && socket.frames.length) {
      const frame = socket.frames.shift();
      const content = frame.private_data ?? frame.private_data_base64;
      if (content !== undefined) tv.stored.push(content);
      socket.onmessage({ data: JSON.stringify({ type: content === undefined ? "error" : "ack" }) });
    }
  };
  return tv;
}

test("the script and its sample are ES5", () => {
  for (const text of [source, read("../../../sample-apps/tv-page/main.js")]) parse(text, { ecmaVersion: 5 });
});

test("each message is stored in order, or reported as dropped", () => {
  const steps = fc.array(fc.constantFrom("send", "send", "flow", "cut", 100, 20_000), { maxLength: 60, size: "max" });
  const property = fc.property(steps, (script) => {
    const tv = start({ maxQueue: 3 });
    let count = 0;
    for (const step of [...script, "cut", 10_000, "cut", 10_000, "flow"]) {
      if (step === "send") tv.link.send(String(count++));
      else if (typeof step === "number") mock.timers.tick(step);
      else tv[step]();
    }
    tv.link.close();
    assert.equal(tv.stored.length + tv.problems.length, count);
    assert.deepEqual(
      tv.stored,
      [...new Set(tv.stored)].sort((a, b) => a - b),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test("the queue keeps the newest", () => {
  const tv = start({ maxQueue: 2 });
  for (const text of "abc") tv.link.send(text);
  tv.flow();
  assert.deepEqual([tv.stored, tv.problems], [["b", "c"], ["queue_full"]]);
});

test("a silent link is dialled again, and a 401 ends that", () => {
  const tv = start({ quietMs: 1000 });
  tv.flow();
  for (const ms of [1000, 1000, 100]) mock.timers.tick(ms);
  tv.status = 401;
  tv.cut();
  mock.timers.tick(60_000);
  assert.deepEqual([tv.sockets.length, tv.problems], [2, ["unauthorized"]]);
});

test("HbbTV and Hybridcast bytes arrive exactly", () => {
  const tv = start();
  let hbbtv, hybridcast;
  tv.link.forwardHbbtv({ addStreamEventListener: (_url, _name, listener) => (hbbtv = listener) }, "events.xml", "sem");
  tv.link.forwardHybridcast(
    {},
    {
      addGeneralEventMessageListener: (_, listener) => (hybridcast = listener),
      removeGeneralEventMessageListener() {},
    },
  );
  const property = fc.property(
    fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from(bytes)),
    (bytes) => {
      hbbtv({ status: "trigger", data: bytes.toString("hex") });
      hybridcast({ private_data_byte: bytes.toString("latin1") });
      tv.flow();
      assert.deepEqual(tv.stored.splice(0), Array(2).fill(bytes.toString("base64")));
    },
  );
  fc.assert(property, { seed: 1 });
});
