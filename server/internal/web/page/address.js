// The page's state, which lives in the URL's fragment.

export function readState() {
  return new URLSearchParams(location.hash.slice(1));
}

/** Changes the state in place; an empty value is dropped. @param {Record<string, string>} changes */
export function writeState(changes) {
  const state = readState();
  for (const [key, value] of Object.entries(changes)) {
    if (value) state.set(key, value);
    else state.delete(key);
  }
  history.replaceState(null, "", `#${state}`);
}

/** @param {string} link */
export function addressOf(link) {
  return `#${new URLSearchParams({ link })}`;
}
