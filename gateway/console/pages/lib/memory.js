// Where secrets come from: the link that opened the page, or an earlier visit.

/**
 * Takes `#name=VALUE` out of the address bar, where it could be seen or shared.
 * @param {string} name
 */
export function takeFromLink(name) {
  if (!location.hash.startsWith(`#${name}=`)) return null;
  // A plus sign in a token is not a space.
  const value = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get(name);
  history.replaceState(null, "", location.pathname);
  return value;
}

/** @param {string} key */
export function recall(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

/** @param {string} key @param {string | null} value Null forgets it. */
export function remember(key, value) {
  try {
    if (value === null) localStorage.removeItem(key);
    else localStorage.setItem(key, value);
  } catch {
    // The browser forbids storage. The page still works until it is closed.
  }
}
