// What the origin's routes answer.

/** @typedef {{event?: string, data?: unknown, label?: string}} Choice */

/**
 * @typedef {object} Programme
 * @property {string} name
 * @property {"published" | "changed" | "faulty" | "removed"} files
 * @property {string[]} faults
 * @property {{locator: string, version: number, position: number | null, waiting: number, choices: Choice[]} | null} published
 */

/**
 * @typedef {object} Cue
 * @property {number} number
 * @property {string} time
 * @property {string | null} programme
 * @property {number | null} version
 * @property {unknown} data
 * @property {string | null} label
 */

/** @typedef {{programmes: Programme[], cues: Cue[]}} Status */

export {};
