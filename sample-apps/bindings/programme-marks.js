// Names the SCTE-35 cues that mark programmes and chapters. Advertising needs no binding: it gives tv.break.
// biome-ignore-all lint/correctness/noUnusedVariables: the gateway reads these names
var MARKS = new Map([
  [0x10, "programme_start"],
  [0x11, "programme_end"],
  [0x20, "chapter_start"],
  [0x21, "chapter_end"],
]);
var subjects = [...MARKS.values()];

function get_data(message) {
  const marks = (message.data.cue?.segments ?? []).filter((segment) => MARKS.has(segment.type));
  // One cue may end a programme and start the next. Starts have the even numbers, and say more.
  const mark = marks.find((segment) => segment.type % 2 === 0) ?? marks[0];
  if (!mark) return undefined;
  return { event: MARKS.get(mark.type), id: mark.event_id, ...(mark.duration && { seconds: mark.duration }) };
}
