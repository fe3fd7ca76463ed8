// Signing in with an API key.

import { isSignedIn, SESSION } from "./api.js";

/** @param {string} id */
const part = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** Not a reload, which would count as coming from the other site again. */
function enter() {
  location.replace(location.pathname === "/login" ? "/" : location.pathname + location.search);
}

part("in-the-clear").hidden = isSecureContext;
part("sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  const key = encodeURIComponent(part("key").value.trim());
  const request = { method: "POST", headers: { authorization: `Bearer ${key}` } };
  const response = await fetch(SESSION, request).catch(() => null);
  if (response?.ok) return enter();
  const reason = response?.status === 401 ? "That key is unknown, revoked or expired." : null;
  part("refusal").textContent = reason ?? "The controller is not answering.";
});

// A browser that is signed in lands here too: by a link that it used before, or from another
// site, when it holds back its cookie. A request of our own carries the cookie.
if (await isSignedIn()) enter();
