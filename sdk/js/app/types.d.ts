declare namespace SemcastApp {
  /** The gateway's CloudEvent, whole. */
  interface TriggerEvent {
    /** `tv.sem` has the broadcaster's structured data; `tv.message` has `base64`, and `text` where it is text. */
    type: "tv.sem" | "tv.message";
    data: unknown;
    subject?: string;
    /** This application's id. */
    app: string;
    /** `APP.EVENT`, for a table's event. */
    messageid?: string;
    /** For a trigger handed to a directly executed application. */
    contentid?: string;
    /** Decimal seconds on the media clock. */
    mediatime?: string;
    /** It fell due while the stage had no link. */
    replayed?: boolean;
    [attribute: string]: unknown;
  }

  type Listener = (event: TriggerEvent) => void;

  interface Api {
    /** The first listener also gets the events that the stage held while the page loaded. */
    addTriggerEventListener(listener: Listener): void;
    removeTriggerEventListener(listener: Listener): void;
  }
}

declare var semcast: SemcastApp.Api;
