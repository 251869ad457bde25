// ES5, like the script that it uses, so that an old TV can run it.
(function () {
  // The broadcaster's own: where its event messages are.
  var HYBRIDCAST = { source: { event_message_tag: 80 } };
  var HBBTV = { targetUrl: "events.xml", eventName: "sem" };
  var MAX_ROWS = 5;
  var MAX_CHOICE = 40;

  /** @type {{[device: string]: string}} */
  var votes = Object.create(null);

  /** @param {string} id @returns {any} */
  function element(id) {
    return document.getElementById(id);
  }

  /** @param {string} name */
  function setting(name) {
    var found = new RegExp("[#&]" + name + "=([^&]*)").exec(location.hash);
    return found ? decodeURIComponent(found[1]) : "";
  }

  function drawVotes() {
    var voters = Object.keys(votes);
    var counts = Object.create(null);
    voters.forEach(function (device) {
      counts[votes[device]] = (counts[votes[device]] || 0) + 1;
    });
    var choices = Object.keys(counts).sort(function (a, b) {
      return counts[b] - counts[a];
    });
    element("empty").style.display = "none";
    element("votes").textContent = "";
    choices.slice(0, MAX_ROWS).forEach(function (choice) {
      var row = element("votes").appendChild(document.createElement("li"));
      row.textContent = choice + ": " + counts[choice];
      row.appendChild(document.createElement("div")).style.width = (100 * counts[choice]) / voters.length + "%";
    });
  }

  var video = element("broadcast");
  // Other browsers draw a placeholder for an object that they do not know.
  if (!video.addStreamEventListener) video.style.display = "none";
  if (!setting("token")) {
    element("status").textContent = "Add #token=… to this page's address, and reload.";
    return;
  }
  var link = SemcastTV.connect({
    url: setting("url") || "http://" + location.hostname + ":8244",
    token: setting("token"),
    onReply: function (reply) {
      var choice = Object(reply.data).vote;
      if (typeof choice !== "string") return;
      votes[reply.device] = choice.slice(0, MAX_CHOICE);
      drawVotes();
    },
    onEvent: function (event) {
      element("forwarded").textContent = "Forwarded: " + (event.subject || event.type);
    },
    onStatus: function (connected) {
      element("status").textContent = connected ? "Connected" : "Reconnecting…";
    },
    onError: function (problem) {
      element("status").textContent = problem.detail;
    }
  });

  if (navigator.receiverDevice) {
    link.forwardHybridcast(HYBRIDCAST);
  } else if (video.addStreamEventListener) {
    video.bindToCurrentChannel();
    link.forwardHbbtv(video, HBBTV.targetUrl, HBBTV.eventName);
  }
  element("test").onclick = function () {
    link.send({ is_transposable: true, sEM: { event: "test" } });
  };
})();
