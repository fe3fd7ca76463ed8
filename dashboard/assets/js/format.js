// Numbers and times, as people read them.

/** @param {number} amount */
export function bytes(amount) {
  const step = [999.5, 999.5e3, 999.5e6, Infinity].findIndex((it) => Math.abs(amount) < it);
  if (step <= 0) return `${Math.round(amount) || 0} B`;
  return `${Number((amount / 1000 ** step).toPrecision(3))} ${" kMG"[step]}B`;
}

/** @param {number} bytesPerSecond */
export function rate(bytesPerSecond) {
  return `${bytes(bytesPerSecond)}/s`;
}

/**
 * A figure that the controller has rounded, as the command line shows it too.
 * @param {number} value
 * @param {string} unit
 */
export function figure(value, unit) {
  return `${Number(value.toFixed(1))}${unit.startsWith("/") ? "" : " "}${unit}`;
}

/** @param {number} share From 0 to 1. */
export function percent(share) {
  return `${Number((share * 100).toFixed(share < 0.1 ? 1 : 0))}%`;
}

/**
 * Marks a figure that is estimated, or that came rounded more than it looks.
 * @param {(value: number) => string} format
 * @returns {(value: number) => string}
 */
export function roughly(format) {
  return (value) => `≈ ${format(value)}`;
}

/** @param {number} milliseconds */
export function delay(milliseconds) {
  if (Math.abs(milliseconds) >= 1000) return `${Number((milliseconds / 1000).toFixed(1))} s`;
  return `${Number(milliseconds.toFixed(Math.abs(milliseconds) < 10 ? 1 : 0))} ms`;
}

/** @param {number} seconds */
export function age(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} d`;
}

const CLOCK = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });
const DATE = new Intl.DateTimeFormat([], { dateStyle: "medium" });

/**
 * With the date, unless that is today.
 * @param {number} seconds Since 1970.
 */
export function moment(seconds) {
  const [then, today] = [new Date(seconds * 1000), new Date()];
  if (then.toDateString() === today.toDateString()) return CLOCK.format(then);
  const day = then.getFullYear() === today.getFullYear() ? DAY : DATE;
  return `${day.format(then)}, ${CLOCK.format(then)}`;
}

/** @param {number} seconds Since 1970. */
export function iso(seconds) {
  return new Date(seconds * 1000).toISOString().replace(/\.\d+/, "");
}

/**
 * @param {number} number
 * @param {string} noun
 * @param {string} plural
 */
export function count(number, noun, plural = `${noun}s`) {
  return `${number.toLocaleString()} ${number === 1 ? noun : plural}`;
}

/**
 * @param {string} text
 * @param {number} limit
 */
export function shorten(text, limit) {
  const letters = [...text];
  return letters.length > limit ? `${letters.slice(0, limit - 1).join("")}…` : text;
}

/** @param {string} text A refusal or a reason, as the controller words it. */
export function sentence(text) {
  return /[.?]$/.test(text) ? text : `${text}.`;
}

/** @param {string} text It must not start with a name. */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @type {(a: string, b: string) => number} Puts n10 after n9. */
export const compareText = new Intl.Collator([], { numeric: true }).compare;
