import { print, printVerbatim } from "../terminal/output.js";

/** With its QR code, on a terminal. */
export async function printLink(introduction: string, url: string): Promise<void> {
  print(introduction);
  printVerbatim(`\n  ${url}\n`);
  if (!process.stdout.isTTY) return;
  const { renderUnicodeCompact } = await import("uqr");
  // White on black whatever the terminal's own colours are, since not every camera reads the inverse.
  for (const line of renderUnicodeCompact(url, { border: 2 }).split("\n"))
    process.stdout.write(`  \x1b[97;40m${line}\x1b[0m\n`);
  if (/^http:/.test(url))
    print("\nOnly this computer can open it. To reach the page from a phone, see `ibackup serve --help`.");
  else print();
}
