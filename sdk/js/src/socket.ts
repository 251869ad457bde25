export interface SocketListener {
  open(): void;
  text(frame: string): void;
  pong(): void;
  close(code: number): void;
}

export interface Socket {
  /** Absent in a browser. */
  ping?(): void;
  close(): void;
}

/** Opens a WebSocket in the platform's way. */
export type Dial = (url: URL, token: string, listener: SocketListener) => Socket;

export const dialFromBrowser: Dial = (url, token, listener) => {
  url.searchParams.set("access_token", token);
  const socket = new WebSocket(url);
  socket.onopen = () => listener.open();
  socket.onmessage = ({ data }) => typeof data === "string" && listener.text(data);
  socket.onclose = ({ code }) => listener.close(code);
  return { close: () => socket.close() };
};
