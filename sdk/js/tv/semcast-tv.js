// Forwards a TV page's event messages to a semcast gateway. MIT OR Apache-2.0.
// ES5 with WebSocket and XMLHttpRequest only, for old TV browsers.
(function () {
  var CLOSE_REVOKED = 4401;
  var CONNECT_MS = 10000;
  var FIRST_RETRY_MS = 100;
  var LAST_RETRY_MS = 10000;
  // Longer than the 20 s for which a gateway may wait for a definition.
  var ANSWER_MS = 25000;

  /** @type {(url: string, token: string, body: object | null, done: (status: number, json: any) => void) => void} */
  var request = function (url, token, body, done) {
    var http = new XMLHttpRequest();
    http.open(body ? "POST" : "GET", url);
    http.timeout = CONNECT_MS;
    if (token) http.setRequestHeader("Authorization", "Bearer " + token);
    if (body) http.setRequestHeader("Content-Type", "application/json");
    http.onreadystatechange = function () {
      if (http.readyState === 4) done(http.status, parse(http.responseText));
    };
    http.send(body && JSON.stringify(body));
  };

  /** @param {string} text */
  function parse(text) {
    try {
      return JSON.parse(text) || {};
    } catch (_) {
      return {};
    }
  }

  /** @param {string} url */
  function baseUrl(url) {
    return (/^https?:\/\//.test(url) ? url : "http://" + url).replace(/\/+$/, "");
  }

  /** A receiver gives either decoded text, or one character for each byte. @param {string} data */
  function hybridcastContent(data) {
    return /[\u0100-\uffff]/.test(data) ? { private_data: data } : { private_data_base64: btoa(data) };
  }

  /** `data` has every byte, while `text` skips what is not UTF-8. @param {{data?: string, text?: string}} event */
  function hbbtvContent(event) {
    if (!event.data || event.data.length % 2 || /[^0-9a-f]/i.test(event.data))
      return { private_data: event.text || "" };
    var bytes = event.data.replace(/../g, function (pair) {
      return String.fromCharCode(parseInt(pair, 16));
    });
    return { private_data_base64: btoa(bytes) };
  }

  /** @param {SemcastTV.Options} options @returns {SemcastTV.Link} */
  function connect(options) {
    var base = baseUrl(options.url);
    var maxQueue = options.maxQueue || 100;
    var maxAgeMs = options.maxAgeMs || 30000;
    var quietMs = options.quietMs || 15000;
    /** @type {{frame: string, at: number}[]} */
    var queue = [];
    // One frame is out at a time, so a broken link leaves at most one in doubt. A probe has no `at`.
    /** @type {{frame: string, at?: number} | null} */
    var sent = null;
    /** @type {WebSocket | null} */
    var socket = null;
    var isOpen = false;
    var isClosed = false;
    var retryMs = FIRST_RETRY_MS;
    var timer = 0;

    /** @param {number} ms @param {() => void} act */
    function after(ms, act) {
      clearTimeout(timer);
      timer = setTimeout(act, ms);
    }

    /** @param {string} reason @param {string} detail @param {boolean} [fatal] */
    function report(reason, detail, fatal) {
      if (fatal) close();
      if (options.onError) options.onError({ reason: reason, detail: detail, fatal: !!fatal });
    }

    function dial() {
      try {
        socket = new WebSocket(base.replace("http", "ws") + "/v1/tv?access_token=" + encodeURIComponent(options.token));
      } catch (_) {
        report("no_socket", "this page may not open that WebSocket; an https page needs an https gateway", true);
        return;
      }
      after(CONNECT_MS, lose);
      socket.onopen = function () {
        isOpen = true;
        pump();
        if (options.onStatus) options.onStatus(true);
      };
      socket.onmessage = function (message) {
        receive(parse(message.data));
      };
      socket.onclose = function (event) {
        if (event.code === CLOSE_REVOKED) report("unauthorized", "the owner has revoked this TV; pair it again", true);
        else lose();
      };
    }

    /** @param {any} frame */
    function receive(frame) {
      if (frame.type === "reply" && options.onReply) options.onReply(frame);
      if (!sent || (frame.type !== "ack" && frame.type !== "error")) return;
      var wasProbe = sent.at === undefined;
      sent = null;
      retryMs = FIRST_RETRY_MS;
      pump();
      if (frame.type === "error" && !wasProbe) report(frame.reason, frame.detail);
      if (frame.event && options.onEvent) options.onEvent(frame.event);
    }

    function pump() {
      if (!socket || !isOpen || sent) return;
      var stale = 0;
      while (stale < queue.length && Date.now() - queue[stale].at > maxAgeMs) stale++;
      queue.splice(0, stale);
      sent = queue.shift() || null;
      if (sent) {
        after(ANSWER_MS, lose);
        socket.send(sent.frame);
      } else after(quietMs, probe);
      while (stale--) report("stale", "a message waited over " + maxAgeMs + " ms, and was dropped");
    }

    // A page cannot ping, but the gateway answers an empty message, with an error and no event.
    function probe() {
      sent = { frame: "{}" };
      after(quietMs, lose);
      if (socket) socket.send(sent.frame);
    }

    function hangUp() {
      clearTimeout(timer);
      if (socket) {
        socket.onopen = socket.onmessage = socket.onclose = null;
        socket.close();
      }
      if (sent && sent.at !== undefined) queue.unshift({ frame: sent.frame, at: sent.at });
      socket = sent = null;
      isOpen = false;
    }

    function lose() {
      hangUp();
      after(retryMs * (0.5 + Math.random() / 2), dial);
      retryMs = Math.min(retryMs * 2, LAST_RETRY_MS);
      // A page cannot see why a socket was refused.
      request(base + "/v1/me", options.token, null, function (status, me) {
        if (isClosed) return;
        if (status === 401) report("unauthorized", "the gateway does not know this token; pair again", true);
        else if (me.role === "device") report("wrong_role", "this token is not a TV's; pair with --role tv", true);
      });
      if (options.onStatus) options.onStatus(false);
    }

    function close() {
      isClosed = true;
      hangUp();
      queue = [];
    }

    /** @param {any} body @param {SemcastTV.Labels} labels */
    function enqueue(body, labels) {
      if (isClosed) return;
      body.scheme = labels.scheme;
      body.schemevalue = labels.schemevalue;
      body.messageid = labels.messageid;
      var frame = JSON.stringify(body);
      // The gateway hangs up on a frame over 512 KiB, and it would be sent again for ever.
      if (frame.length > 170000) return report("too_large", "a message is far over the limit of 64 KiB");
      queue.push({ frame: frame, at: Date.now() });
      pump();
      while (queue.length > maxQueue) {
        queue.shift();
        report("queue_full", "over " + maxQueue + " messages were waiting, and the oldest was dropped");
      }
    }

    dial();
    return {
      close: close,
      send: function (privateData, labels) {
        enqueue({ private_data: privateData }, labels || {});
      },
      forwardHybridcast: function (selector, streamEvent) {
        var events = streamEvent || (navigator.receiverDevice && navigator.receiverDevice.streamEvent);
        if (!events) throw new Error("this browser has no navigator.receiverDevice.streamEvent");
        /** @type {SemcastTV.HybridcastListener} */
        var listener = function (message) {
          var labels = { scheme: "hybridcast", messageid: String(message.message_id) };
          enqueue(hybridcastContent(message.private_data_byte || ""), labels);
        };
        events.addGeneralEventMessageListener(selector, listener);
        return events.removeGeneralEventMessageListener.bind(events, selector, listener);
      },
      forwardHbbtv: function (video, targetUrl, eventName) {
        /** @type {SemcastTV.HbbtvListener} */
        var listener = function (event) {
          if (event.status === "error") report("stream_event", "the TV stopped listening for " + eventName);
          else enqueue(hbbtvContent(event), { scheme: "hbbtv", schemevalue: event.name });
        };
        video.addStreamEventListener(targetUrl, eventName, listener);
        return function () {
          video.removeStreamEventListener(targetUrl, eventName, listener);
        };
      }
    };
  }

  window.SemcastTV = {
    connect: connect,
    pair: function (url, code, name, done) {
      request(baseUrl(url) + "/v1/pair", "", { code: code, name: name }, function (_status, answer) {
        if (answer.token) done(null, answer.token);
        else done({ reason: answer.reason || "unreachable", detail: answer.detail || "no answer from " + url });
      });
    }
  };
})();
