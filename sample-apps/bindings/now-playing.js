// Turns a radio stream's ID3 into {event: "now_playing", title, artist, album}.
// biome-ignore-all lint/correctness/noUnusedVariables: the gateway reads these names
var subjects = ["now_playing"];
var schema = {
  type: "object",
  required: ["event", "title"],
  properties: {
    event: { const: "now_playing" },
    title: { type: "string" },
    artist: { type: "string" },
    album: { type: "string" },
  },
};

// Some stations put both names in the title frame, in an order of their own choosing.
var SEPARATOR = " - ";
var ARTIST_FIRST = false;

function split(both) {
  const parts = both.split(SEPARATOR);
  if (parts.length === 1) return { title: both };
  const artist = ARTIST_FIRST ? parts.shift() : parts.pop();
  return { title: parts.join(SEPARATOR), artist };
}

function get_data(message) {
  const text = (id) => message.data.frames?.find((frame) => frame.id === id)?.text?.trim();
  const [title, artist, album] = ["TIT2", "TPE1", "TALB"].map(text);
  if (!title) return undefined;
  return { event: "now_playing", ...(artist ? { title, artist } : split(title)), ...(album && { album }) };
}
