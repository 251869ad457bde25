// Runs before each definition file, and gives the functions through which the engine calls it.
(() => {
  const { parse, stringify } = JSON;
  const { isArray } = Array;
  const { values } = Object;
  const { get } = Reflect;
  let message = {};
  let miss;

  const silent = () => {};
  globalThis.console = { log: silent, info: silent, warn: silent, error: silent, debug: silent };

  // Reading past the end of a table is no error in JavaScript, so it is noticed from behind Array.prototype.
  const noticeMisses = {
    get(target, key, table) {
      if (typeof key === "string" && isArray(table) && (key < 0 || key >= table.length)) {
        if (!values(message).includes(table)) miss = `entry ${key} of a table of ${table.length}`;
      }
      return get(target, key, table);
    },
  };
  Object.setPrototypeOf(Array.prototype, new Proxy({}, noticeMisses));

  return {
    call(convert, json) {
      message = parse(json);
      miss = undefined;
      return convert(message);
    },
    miss: () => miss,
    // A miss matters only if it leaves a hole in the result: `table[i] || "unknown"` is fine.
    hasHole(result) {
      let found = false;
      stringify(result, (_, value) => {
        found ||= value === undefined;
        return value;
      });
      return found;
    },
  };
})();
