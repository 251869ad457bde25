// Runs before each definition file, and gives the functions through which the engine calls it.
(() => {
  const { parse, stringify } = JSON;
  const { isArray } = Array;
  const { values } = Object;
  const { get } = Reflect;
  let message = {};
  let miss;
  let absent = new Set();

  const silent = () => {};
  globalThis.console = { log: silent, info: silent, warn: silent, error: silent, debug: silent };

  // Reading past the end of a table is no error in JavaScript, so it is noticed from behind Array.prototype.
  const noticeMisses = {
    get(target, key, table) {
      if (typeof key === "string" && isArray(table) && !Number.isNaN(+key)) {
        if (!values(message).includes(table)) miss = `entry ${key} of a table of ${table.length}`;
      }
      return get(target, key, table);
    },
  };
  Object.setPrototypeOf(Array.prototype, new Proxy({}, noticeMisses));

  const noticeAbsences = new Proxy(
    {},
    {
      get(target, key, owner) {
        absent.add(key);
        return get(target, key, owner);
      },
    },
  );

  return {
    call(convert, json) {
      message = parse(json);
      if (message?.constructor === Object) Object.setPrototypeOf(message, noticeAbsences);
      miss = undefined;
      absent = new Set();
      return convert(message);
    },
    miss: () => miss,
    // A miss matters only if it leaves a hole in the result: `table[i] || "unknown"` is fine, and so is
    // `time: EM.time` for a message without a time.
    hasHole(result) {
      let found = false;
      stringify(result, (key, value) => {
        found ||= value === undefined ? !absent.has(key) : typeof value === "string" && value.includes("undefined");
        return value;
      });
      return found;
    },
  };
})();
