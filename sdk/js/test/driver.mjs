// Lets the shared conformance scenarios work this SDK, through JSON lines on standard input and output.
import { createInterface } from "node:readline";
import { connect, pair, SemcastError } from "semcast";

const say = (line) => console.log(JSON.stringify(line));
let credentials;

function kindOf(error) {
  if (error instanceof SemcastError) return error.kind;
  throw error;
}

function summary({ id, type, subject, sequence, replayed, data }) {
  return { id, type, subject: subject ?? null, sequence, replayed: replayed ?? false, data };
}

function lineOf(event) {
  if (event.type === "tv.gap") return { gap: event.data };
  return event.type === "tv.playback" ? { playback: event.data } : { event: summary(event) };
}

async function report(events) {
  try {
    for await (const event of events) say(lineOf(event));
  } catch (error) {
    say({ fatal: kindOf(error) });
  }
}

const commands = {
  pair: (command) => pair(command).then(({ id, token }) => ({ id, token })),
  connect(command) {
    credentials = command;
  },
  send: async (command) => (await connect(credentials)).send(command.private_data),
  reply: async (command) => (await connect(credentials)).reply(command.data),
  report_playback: async (command) => (await (await connect(credentials)).reportPlayback(command.report)).warnings,
  async subscribe({ type, subject, source, after, replayed, quiet_ms }) {
    const options = { after: after ?? undefined, replayed: replayed ?? false, quietMs: quiet_ms };
    const events = await (await connect(credentials)).subscribe({ type, subject, source, ...options });
    // The answer goes out before the first event.
    setImmediate(report, events);
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const command = JSON.parse(line);
  try {
    say({ ok: (await commands[command.do](command)) ?? null });
  } catch (error) {
    say({ error: kindOf(error) });
  }
}
process.exit();
