import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import WebSocket from "ws";
import type { Platform } from "./platform.js";

export const node: Platform = {
  dial(url, token, listener) {
    const socket = new WebSocket(url, { headers: { authorization: `Bearer ${token}` } });
    socket.on("open", listener.open).on("pong", listener.pong).on("close", listener.close);
    socket.on("message", (data, isBinary) => isBinary || listener.text(String(data)));
    // A close follows each error.
    socket.on("error", () => {});
    return {
      ping: () => socket.ping(),
      send: (frame) => socket.readyState === socket.OPEN && socket.send(frame),
      close: () => socket.terminate(),
    };
  },

  // Not `fetch`, which in Node 20 hangs when a peer closes at once. A kept connection may be dead, so none is kept.
  async request(url, { body, ...options }) {
    const answer = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const { request } = url.startsWith("https:") ? https : http;
      request(url, { ...options, agent: false }, resolve)
        .on("error", reject)
        .end(body);
    });
    return { status: answer.statusCode ?? 0, text: await text(answer) };
  },
};
