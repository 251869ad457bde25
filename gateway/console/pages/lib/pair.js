// Trades a pairing code for a token.

import { hasStatus, request } from "./api.js";

/** @param {string} code @param {string} name @returns {Promise<string>} */
export async function pair(code, name) {
  try {
    return (await request(null, "POST", "/v1/pair", { code: code.trim().toUpperCase(), name: name.trim() })).token;
  } catch (error) {
    if (hasStatus(error, 401)) throw new Error("That code is wrong, used or expired. Ask for a new one.");
    throw hasStatus(error, 429) ? new Error("Too many wrong codes. Wait a little, and try again.") : error;
  }
}
