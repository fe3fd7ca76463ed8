// Conveniences that this browser remembers. It may refuse, or be full.

/** @param {string} name */
export function recall(name) {
  try {
    return localStorage.getItem(`odvr-${name}`);
  } catch {
    return null;
  }
}

/**
 * @param {string} name
 * @param {string} value
 */
export function remember(name, value) {
  try {
    localStorage.setItem(`odvr-${name}`, value);
  } catch {
    // Nothing depends on it.
  }
}
