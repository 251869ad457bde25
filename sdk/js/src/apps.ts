/** A programme's application, as a `tv.app` event tells it. */
export interface AppState {
  /** Its id, unique within its source. */
  app: string;
  name?: string | null;
  /** http(s), or a path on the gateway for one that came in a carousel. */
  url?: string | null;
  state: "ready" | "active" | "suspended" | "released";
  cause?: string;
  /** False for one that waits, when ready, for the viewer to start it. */
  autostart?: boolean;
}

export interface App extends AppState {
  source: string;
  /** Null for both. */
  destination: "tv" | "devices" | null;
}

export interface OnSource {
  /** A source's name. Optional where the gateway has one. */
  source?: string;
}

export interface TriggerOptions extends OnSource {
  /** The locator is the application, which gets every trigger. */
  direct?: boolean;
}

/** How to start an application from an AIT. */
export interface Launch extends OnSource {
  org_id?: number;
  app_id?: number;
  time_scope?: "none" | "program" | "data_event" | "quit_signal" | "app_event";
  termination_flag_tag?: number;
}
