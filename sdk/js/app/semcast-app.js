// For an application on a semcast stage. A classic script: a sandboxed page could load a module only with CORS.
// The page needs no token and opens no connection. The stage hands it its events as messages.

(() => {
  /** @type {Set<SemcastApp.Listener>} */
  const listeners = new Set();

  addEventListener("message", ({ source, data }) => {
    if (source !== parent || data?.semcast !== "event") return;
    for (const listener of [...listeners]) {
      try {
        listener(data.event);
      } catch (error) {
        // Reported as uncaught, without keeping the event from the other listeners.
        setTimeout(() => {
          throw error;
        });
      }
    }
  });

  /** Has the stage send events, or hold them. Its origin is unknown here, and the word is no secret. */
  function tellStage() {
    if (parent !== window) parent.postMessage({ semcast: listeners.size ? "listening" : "deaf" }, "*");
  }

  // The page before this one in the frame may have been listening.
  tellStage();

  window.semcast = Object.assign(window.semcast ?? {}, {
    /** @param {SemcastApp.Listener} listener */
    addTriggerEventListener(listener) {
      if (typeof listener !== "function") throw new TypeError("addTriggerEventListener takes a function");
      listeners.add(listener);
      tellStage();
    },
    /** @param {SemcastApp.Listener} listener */
    removeTriggerEventListener(listener) {
      if (listeners.delete(listener)) tellStage();
    },
  });
})();
