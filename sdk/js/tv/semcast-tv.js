// Forwards a TV page's event messages to a semcast gateway. MIT OR Apache-2.0.
// ES5 with WebSocket and XMLHttpRequest only, for old TV browsers.
(function () {
  var CLOSE_REVOKED = 4401;
  var CONNECT_MS = 10000;
  var FIRST_RETRY_MS = 100;
  var LAST_RETRY_MS = 10000;
  // Longer than the 20 s for which a gateway may wait for a definition.
  var ANSWER_MS = 25000;
  var VIDEO_EVENTS = "loadedmetadata playing pause waiting seeking seeked ratechange ended emptied".split(" ");
  var HAVE_FUTURE_DATA = 3;
  var MAX_RATE = 16;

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

  /** @param {HTMLMediaElement} video @param {SemcastTV.FollowOptions} options */
  function placeOf(video, options) {
    if (!video.readyState) return null;
    if (options.date) {
      var date = options.date();
      return date && date.toJSON() ? { date: date.toJSON() } : null;
    }
    var position = options.position ? options.position() : video.currentTime;
    return Math.abs(position) < Infinity ? { position: Math.max(position, 0) } : null;
  }

  /** @type {(video: HTMLMediaElement, options: SemcastTV.FollowOptions, send: (frame: string) => void) => SemcastTV.Follower} */
  var watch = function (video, options, send) {
    /** @type {any} */
    var frame = null;

    /** @param {boolean} isHeld */
    function tell(isHeld) {
      var place = placeOf(video, options);
      frame = place || frame;
      if (!frame) return;
      // A picture that waits for data stands still, though `paused` is false.
      var isStill = video.paused || video.ended || video.seeking || video.readyState < HAVE_FUTURE_DATA;
      frame.source = options.source;
      frame.paused = isHeld || !place || isStill;
      // A stall or a seek holds the source, but the room should not take it for a pause.
      frame.buffering = (frame.paused && !isHeld && !video.paused && !video.ended) || undefined;
      frame.rate = Math.min(Math.max(video.playbackRate, 0), MAX_RATE);
      send(JSON.stringify(frame));
    }

    function report() {
      tell(false);
    }

    // A programme that nobody watches should not play on, while a live one goes on regardless.
    function leave() {
      if (!options.date) tell(true);
    }

    var timer = setInterval(report, options.everyMs || 3000);
    for (var i = 0; i < VIDEO_EVENTS.length; i++) video.addEventListener(VIDEO_EVENTS[i], report);
    window.addEventListener("pagehide", leave);
    return {
      report: report,
      stop: function () {
        clearInterval(timer);
        for (var i = 0; i < VIDEO_EVENTS.length; i++) video.removeEventListener(VIDEO_EVENTS[i], report);
        window.removeEventListener("pagehide", leave);
        leave();
      }
    };
  };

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
    /** @type {SemcastTV.Follower[]} */
    var followers = [];
    // A report does not wait its turn. Answers come in order, so this says whose each is; null stands for `sent`.
    /** @type {(SemcastTV.Follower | null)[]} */
    var awaited = [];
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
        for (var i = 0; i < followers.length; i++) followers[i].report();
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
      if (frame.type !== "ack" && frame.type !== "error") return;
      var follower = awaited.shift();
      if (follower) {
        var isNews = frame.type === "error" && frame.detail !== follower.refusal;
        follower.refusal = frame.detail;
        retryMs = FIRST_RETRY_MS;
        if (isNews) report(frame.reason, frame.detail);
      }
      if (follower || !sent) return;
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
        transmit(sent.frame, null);
      } else after(quietMs, probe);
      while (stale--) report("stale", "a message waited over " + maxAgeMs + " ms, and was dropped");
    }

    // A page cannot ping, but the gateway answers an empty message, with an error and no event.
    function probe() {
      sent = { frame: "{}" };
      after(quietMs, lose);
      transmit(sent.frame, null);
    }

    /** @param {string} frame @param {SemcastTV.Follower | null} follower */
    function transmit(frame, follower) {
      if (!socket || !isOpen) return;
      awaited.push(follower);
      socket.send(frame);
    }

    function hangUp() {
      clearTimeout(timer);
      if (socket) {
        socket.onopen = socket.onmessage = socket.onclose = null;
        socket.close();
      }
      if (sent && sent.at !== undefined) queue.unshift({ frame: sent.frame, at: sent.at });
      socket = sent = null;
      awaited = [];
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
      while (followers.length) unfollow(followers[0]);
      hangUp();
      queue = [];
    }

    /** @param {SemcastTV.Follower} follower */
    function unfollow(follower) {
      var index = followers.indexOf(follower);
      if (index >= 0) followers.splice(index, 1)[0].stop();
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
      follow: function (video, followOptions) {
        var follower = watch(video, followOptions || {}, function (frame) {
          transmit(frame, follower);
        });
        followers.push(follower);
        if (isClosed) unfollow(follower);
        else follower.report();
        return unfollow.bind(null, follower);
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
