/** A word as the user's shell takes it. Double quotes are the ones that cmd and PowerShell know too. */
export function shellWord(text: string, platform = process.platform): string {
  const isWindows = platform === "win32";
  if ((isWindows ? /^[\w.:\\/-]+$/ : /^[\w.:/@-]+$/).test(text)) return text;
  return isWindows || !/["$`\\!]/.test(text) ? `"${text}"` : `'${text.replaceAll("'", "'\\''")}'`;
}
