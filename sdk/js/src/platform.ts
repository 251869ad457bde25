export interface SocketListener {
  open(): void;
  text(frame: string): void;
  pong(): void;
  close(code: number): void;
}

export interface Socket {
  /** Absent in a browser. */
  ping?(): void;
  /** Drops the frame unless the socket is open. */
  send(frame: string): void;
  close(): void;
}

export interface HttpRequest {
  method: string;
  headers: Record<string, string>;
  body?: string;
  signal: AbortSignal;
}

/** What browsers and Node do differently. */
export interface Platform {
  dial(url: URL, token: string, listener: SocketListener): Socket;
  request(url: string, request: HttpRequest): Promise<{ status: number; text: string }>;
}
