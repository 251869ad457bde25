import assert from "node:assert/strict";
import { afterEach, beforeEach, mock, test } from "node:test";
import fc from "fast-check";
import { SemcastError } from "../dist/errors.js";
import { Subscription } from "../dist/subscription.js";

const digits = (number) => String(number).padStart(20, "0");
const settle = () => new Promise(setImmediate);

beforeEach(() => mock.timers.enable({ apis: ["setTimeout"] }));
afterEach(() => mock.timers.reset());

/** A journal, and sockets that move only when they are told to. */
class Gateway {
  journal = [];
  sockets = [];
  checkToken = async () => {};

  constructor(canPing) {
    this.canPing = canPing;
  }

  dial = (after, listener) => {
    const socket = { listener, at: Number(after), close: () => Object.assign(socket, { isDead: true }) };
    if (this.canPing) socket.ping = () => Object.assign(socket, { isPinged: true });
    this.sockets.push(socket);
    return socket;
  };

  get live() {
    return this.sockets.filter((socket) => !socket.isDead);
  }

  publish(type = "tv.sem") {
    this.journal.push({ type, sequence: digits(this.journal.length + 1) });
  }

  flow() {
    for (const socket of this.live) {
      if (socket.due === undefined) {
        socket.due = this.journal.length;
        socket.listener.open();
      }
      if (socket.isPinged) socket.listener.pong();
      socket.isPinged = false;
      while (!socket.isDead && socket.at < this.journal.length) {
        socket.listener.text(JSON.stringify({ replayed: socket.at < socket.due, ...this.journal[socket.at++] }));
      }
    }
  }

  freeze() {
    for (const socket of this.live) socket.close();
  }

  cut(code = 1006) {
    for (const socket of this.live) socket.close().listener.close(code);
  }

  run(ms) {
    for (let passed = 0; passed < ms; passed += 100) {
      mock.timers.tick(100);
      this.flow();
    }
  }

  subscribe(options = {}) {
    const opening = Subscription.open(this, digits(0), { quietMs: 1000, ...options });
    this.flow();
    return opening;
  }
}

async function drain(subscription) {
  const seen = [];
  const reading = (async () => {
    for await (const event of subscription) seen.push(event);
  })();
  await settle();
  subscription.close();
  await reading;
  return seen;
}

const steps = (...more) =>
  fc.array(fc.oneof(fc.constantFrom("publish", "unknown", "flow", ...more), fc.constantFrom(50, 250, 1000)), {
    maxLength: 60,
    size: "max",
  });

for (const [name, faults, replayed] of [
  ["nothing is lost or doubled, however the link fails", ["cut", "freeze"], true],
  ["renewing a sound link drops no live event", [], false],
]) {
  test(name, () =>
    fc.assert(
      fc.asyncProperty(steps(...faults), fc.boolean(), async (script, canPing) => {
        const gateway = new Gateway(canPing);
        const subscription = await gateway.subscribe({ replayed });
        for (const step of script) {
          if (step === "unknown") gateway.publish("tv.later");
          else if (typeof step === "string") gateway[step]();
          else {
            if (!faults.length) gateway.flow();
            mock.timers.tick(step);
          }
        }
        gateway.flow();
        gateway.run(25_000);
        const sequences = (events) => events.map((event) => event.sequence);
        assert.deepEqual(
          sequences(await drain(subscription)),
          sequences(gateway.journal.filter(({ type }) => type === "tv.sem")),
        );
        assert.equal(gateway.live.length, 0);
      }),
      { seed: 1, numRuns: 300 },
    ),
  );
}

test("replayed events are left out by default, and gaps never", async () => {
  const gateway = new Gateway();
  const subscription = await gateway.subscribe();
  gateway.cut();
  gateway.publish();
  gateway.journal.push({ type: "tv.gap", data: { from: digits(2), to: digits(2) } });
  gateway.run(100);
  assert.deepEqual(
    (await drain(subscription)).map((event) => event.type),
    ["tv.gap"],
  );
  assert.equal(subscription.cursor, digits(2));
});

test("a slow reader pauses the link, and misses nothing", async () => {
  const gateway = new Gateway();
  const subscription = await gateway.subscribe({ replayed: true });
  for (let count = 0; count < 5000; count++) gateway.publish();
  gateway.flow();
  assert.deepEqual([gateway.live.length, subscription.cursor], [0, digits(0)]);
  for (const { sequence } of gateway.journal) {
    const next = subscription.next();
    gateway.flow();
    assert.equal((await next).value.sequence, sequence);
  }
});

test("dials back off", async () => {
  const gateway = new Gateway();
  await gateway.subscribe();
  for (let passed = 0; passed < 60_000; passed += 50) {
    gateway.cut();
    mock.timers.tick(50);
  }
  assert.ok(gateway.sockets.length > 10 && gateway.sockets.length < 22);
});

for (const code of [4401, 1006]) {
  test(`a revoked token ends it for good after close code ${code}`, async () => {
    const gateway = new Gateway();
    const subscription = await gateway.subscribe();
    gateway.checkToken = () => Promise.reject(new SemcastError("unauthorized", "no"));
    gateway.cut(code);
    await assert.rejects(subscription.next(), { kind: "unauthorized" });
    gateway.run(20_000);
    assert.equal(gateway.sockets.length, 1);
  });
}
