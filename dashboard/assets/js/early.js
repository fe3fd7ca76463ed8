// Runs before the first paint, so that the other theme does not flash.

try {
  document.documentElement.dataset.theme = localStorage.getItem("odvr-theme") ?? "auto";
} catch {
  // The system's theme, then.
}
