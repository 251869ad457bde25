// Passes on a JSON object as structured data: the message's text, or that of its first ID3 frame that holds one.
// biome-ignore-all lint/correctness/noUnusedVariables: the gateway reads these names
function objectIn(text) {
  try {
    return text?.trimStart().startsWith("{") ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

function get_data(message) {
  const parts = message.data.frames ?? [message.data];
  return parts.map((part) => objectIn(part.text)).find(Boolean);
}
