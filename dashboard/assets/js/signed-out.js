// Signing in with an API key.

import { isSignedIn, reasonOf, SESSION } from "./api.js";
import { capitalised, sentence } from "./format.js";

/** @param {string} id */
const part = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** Not a reload, which would count as coming from the other site again. */
function enter() {
  location.replace(location.pathname === "/login" ? "/" : location.pathname + location.search);
}

/** @param {Response | null} response */
async function explain(response) {
  if (!response) return "The controller is not answering.";
  if (response.status === 401) return "That key is unknown, revoked or expired.";
  return capitalised(sentence(await reasonOf(response)));
}

part("in-the-clear").hidden = isSecureContext;
const [form, refusal] = [part("sign-in"), part("refusal")];
form.addEventListener("input", () => refusal.replaceChildren());
// Each request would sign in one more browser, so a double click makes only one.
form.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target instanceof HTMLButtonElement) event.preventDefault();
});
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  refusal.replaceChildren();
  const key = encodeURIComponent(part("key").value.trim());
  const request = { method: "POST", headers: { authorization: `Bearer ${key}` } };
  const response = await fetch(SESSION, request).catch(() => null);
  if (response?.ok) return enter();
  refusal.textContent = await explain(response);
  form.ariaBusy = null;
});

// A browser that is signed in lands here too: by a link that it used before, or from another
// site, when it holds back its cookie. A request of our own carries the cookie.
if (await isSignedIn()) enter();
