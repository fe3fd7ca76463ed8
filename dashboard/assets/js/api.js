// Requests to the controller.

export const SESSION = "/api/v1/session";
const TIMEOUT_MS = 5000;
const LARGEST_PAGE = 5000;

/** Null if the controller does not answer, or cannot tell. */
export async function isSignedIn() {
  const response = await probe(SESSION);
  if (response?.status === 401) return false;
  return response?.ok ? true : null;
}

/**
 * Null if no answer comes soon.
 * @param {string} path
 */
export function probe(path) {
  return fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => null);
}

/**
 * The controller's own sentence. A proxy's answer has only its status.
 * @param {Response} response It is not OK.
 * @returns {Promise<string>}
 */
export async function reasonOf(response) {
  const answer = await response.json().catch(() => null);
  if (typeof answer?.error === "string") return answer.error;
  return `the server answered HTTP ${response.status} ${response.statusText}`.trim();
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
  const doubt = method === "GET" ? "" : "; check whether it was done before you try again";
  if (!response) throw new Error(`the controller did not answer${doubt}`);
  if (!response.ok) throw new Error(await reasonOf(response));
  if (response.status === 204) return null;
  return response.json().catch(() => {
    throw new Error(`the controller's answer broke off${doubt}`);
  });
}

/**
 * The newest rows of a list that comes in pages.
 * @param {string} path
 * @param {string} field
 * @param {number} most
 * @param {string} search More of the query.
 * @returns {Promise<any[]>}
 */
export async function newest(path, field, most, search = "") {
  const rows = [];
  let token = "";
  do {
    const size = Math.min(most - rows.length, LARGEST_PAGE);
    const page = await call("GET", `${path}?${search}&page_size=${size}&page_token=${token}`);
    rows.push(...page[field]);
    token = page.next_page_token;
  } while (token && rows.length < most);
  return rows;
}
