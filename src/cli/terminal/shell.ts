/** A word as the user's shell takes it. Double quotes are the ones that cmd and PowerShell know too. */
export function shellWord(text: string, platform = process.platform): string {
  const isWindows = platform === "win32";
  if ((isWindows ? /^[\w.:\\/-]+$/ : /^[\w.:/@-]+$/).test(text)) return text;
  return isWindows || !/["$`\\!]/.test(text) ? `"${text}"` : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The line that sets a variable. Windows has two shells, and does not tell which one is in use. */
export function waysToSet(
  name: string,
  value: string,
  platform = process.platform,
): { shell: string; line: string }[] {
  if (platform !== "win32")
    return [{ shell: "terminal", line: `export ${name}=${shellWord(value, platform)}` }];
  return [
    { shell: "PowerShell window", line: `$env:${name} = '${value.replaceAll("'", "''")}'` },
    { shell: "cmd window", line: `set "${name}=${value}"` },
  ];
}
