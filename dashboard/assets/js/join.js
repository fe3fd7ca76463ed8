// The command that starts a new node.

/** @param {string} word As one word of a shell command. */
function quote(word) {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** @param {Record<string, string>} options An empty one is left out. */
export function agentCommand(options) {
  const given = Object.entries(options).filter(([, value]) => value);
  // After a space, a value that starts with a dash would pass for an option.
  const words = given.map(
    ([name, value]) => `--${name}${value[0] === "-" ? "=" : " "}${quote(value)}`,
  );
  return `sudo odvr agent ${words.join(" \\\n  ")}`;
}
