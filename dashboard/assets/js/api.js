// Requests to the controller.

export const SESSION = "/api/v1/session";
const TIMEOUT_MS = 5000;

/** Null if the controller does not answer. */
export async function isSignedIn() {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(SESSION, { signal }).catch(() => null);
  if (response?.status === 401) return false;
  return response?.ok ? true : null;
}

/**
 * Throws the controller's reason for a refusal.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function call(method, path, body) {
  const json = body && {
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
  };
  const response = await fetch(path, { method, ...json }).catch(() => null);
  if (!response) throw new Error("the controller is not answering");
  const answer = await response.json().catch(() => null);
  if (!response.ok) throw new Error(answer?.error ?? response.statusText);
  return answer;
}

/**
 * The newest rows of a list that comes in pages.
 * @param {string} path
 * @param {string} field
 * @param {number} most
 * @returns {Promise<any[]>}
 */
export async function newest(path, field, most) {
  const rows = [];
  let token = "";
  do {
    const page = await call("GET", `${path}?page_size=${most - rows.length}&page_token=${token}`);
    rows.push(...page[field]);
    token = page.next_page_token;
  } while (token && rows.length < most);
  return rows;
}
