// The API's bodies, as far as the pages read them. Only the type checker loads this file.

/**
 * @typedef {object} TvEvent
 * @property {string} type
 * @property {string} source
 * @property {string} time
 * @property {any} data
 * @property {string} [subject]
 * @property {string} [sequence]
 * @property {string} [carrier]
 * @property {string} [reason]
 * @property {string} [privatedata]
 * @property {boolean} [replayed]
 * @property {string} [app]
 * @property {"tv" | "devices"} [destination]
 */

/**
 * @typedef {object} App
 * @property {string} source
 * @property {string} app
 * @property {string | null} name
 * @property {string | null} url
 * @property {"ready" | "active" | "suspended" | "released"} state
 * @property {boolean} autostart
 * @property {"tv" | "devices" | null} destination
 */

/**
 * @typedef {object} Device
 * @property {string} id
 * @property {string} name
 * @property {"device" | "tv"} role
 * @property {"paired" | "waiting"} state
 * @property {boolean} connected
 * @property {boolean} [library]
 * @property {number} delay_ms
 * @property {Filter} filter
 * @property {string | null} url
 * @property {string | null} problem
 */

/**
 * @typedef {object} Outlet
 * @property {string} name
 * @property {string} kind
 * @property {string} target
 * @property {"up" | "down" | null} state
 * @property {string | null} problem
 * @property {number} delay_ms
 * @property {Filter} filter
 * @property {number} sent
 * @property {number} dropped
 */

/**
 * @typedef {object} Playback
 * @property {"playing" | "paused" | "stopped"} state
 * @property {string | null} title
 * @property {string | null} series
 * @property {string | null} kind
 * @property {number | null} position
 * @property {number | null} duration
 * @property {number | null} rate
 * @property {Record<string, string> | null} ids
 */

/** @typedef {{type?: string[], subject?: string[], source?: string[]}} Filter */
/** @typedef {{role: "owner" | "device" | "tv", device: Device | null}} Me */
/** @typedef {{code: string, role: string, expires_in: number, url: string, qr: string[]}} PairingCode */
/** @typedef {{title: string, description: string, start?: string | null, duration?: number | null}} Programme */
/** @typedef {{state: "up" | "down" | null, reason: string | null, detail: string | null}} Health */
/** @typedef {Health & {name: string, input: string, delay_ms: number, faults: Record<string, number>}} Source */
/** @typedef {{locator: string | null, position: number | null, cause: string}} Content */
/** @typedef {Health & {programme: Programme | null, content: Content | null, playback?: Playback | null}} SourceNow */
/** @typedef {{sequence: string, sources: Record<string, SourceNow>}} Now */

/**
 * @typedef {object} Definition
 * @property {string} name
 * @property {string | null} url
 * @property {number} size
 * @property {string} kept_at
 * @property {string | null} expires
 * @property {string | null} program_id
 * @property {string[]} subjects
 * @property {unknown} schema
 */

export {};
