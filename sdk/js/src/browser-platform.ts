import type { Platform } from "./platform.js";

export const browser: Platform = {
  dial(url, token, listener) {
    url.searchParams.set("access_token", token);
    const socket = new WebSocket(url);
    socket.onopen = () => listener.open();
    socket.onmessage = ({ data }) => typeof data === "string" && listener.text(data);
    socket.onclose = ({ code }) => listener.close(code);
    return { send: (frame) => socket.readyState === socket.OPEN && socket.send(frame), close: () => socket.close() };
  },

  async request(url, request) {
    const answer = await fetch(url, { ...request, redirect: "error" });
    return { status: answer.status, text: await answer.text() };
  },
};
