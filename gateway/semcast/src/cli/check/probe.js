// Runs after a definition whose get_data is `probed`, and says which fields of a message that reads, and how.
globalThis.get_data = () => {
  const fields = new Set();
  let isList = false;
  const asList = (_, key) => {
    if (key === Symbol.toPrimitive) return () => 1;
    if (key === "toJSON") return undefined;
    isList ||= key === Symbol.iterator || /^\d+$/.test(String(key));
    return 1;
  };
  const index = new Proxy({}, { get: asList });
  const read = (_, key) => {
    if (typeof key === "string" && key !== "toJSON") fields.add(key);
    return key === "index" ? index : undefined;
  };
  const has = (_, key) => read(_, key) !== undefined;
  const ownKeys = () => {
    fields.add("every field");
    return [];
  };
  try {
    // Writing the result out shows a message that is only passed on.
    JSON.stringify(probed?.(new Proxy({}, { get: read, has, ownKeys })));
  } catch {
    // It has shown what it reads up to there.
  }
  return { fields: [...fields], is_list: isList };
};
