import { fstatSync } from "node:fs";
import { resolve } from "node:path";
import { hasCode } from "../../core/errors.js";
import { expandHome } from "../../core/typed-path.js";
import { runJob } from "../../jobs/agent/run-job.js";
import type { Config } from "../../jobs/config/settings.js";
import { chosenStore } from "../../store/layout.js";
import type { Page } from "../../web/server.js";
import { type ServeArguments, siteOptions } from "../options/serve.js";
import { print, printJsonLine } from "../terminal/output.js";
import { printLink } from "../views/link.js";

/** Choosing among a path's spellings asks its disk. If that hangs the plain one is taken, and the owner is told later. */
export async function findStore(dir: string | undefined): Promise<string> {
  if (dir === undefined) return chosenStore(dir);
  return runJob("chosenStore", [dir], { store: dir, diskTimeoutMs: 10_000 }).catch((error: unknown) => {
    if (!hasCode(error, "STORE_UNAVAILABLE")) throw error;
    return resolve(expandHome(dir));
  });
}

/** Starts the page and says where it is. No link is made unasked if the output is a log. */
export async function servePage(
  args: ServeArguments,
  options: { store: string; config: Config; onWarning(message: string): void },
  outputIsLog = false,
): Promise<Page> {
  const [{ Site }, { startPage }] = await Promise.all([
    import("../../web/site.js"),
    import("../../web/server.js"),
  ]);
  const withLink = args.link ?? !(outputIsLog || outputIsJournal());
  const page = await startPage({ ...options, site: new Site(siteOptions(args)), withLink });
  const { url, token } = page;
  if (args.json) printJsonLine({ event: "listening", url, token });
  else if (token === null)
    print(`The page is at ${url}. \`ibackup access grant\` makes a link that gets in.`);
  else {
    await printLink("Open this link. It sees every phone, and works until this command ends:", url);
    print("`ibackup access grant PHONE` makes a lasting one for one phone.");
  }
  return page;
}

/** systemd names the stream that leads to its journal. */
function outputIsJournal(): boolean {
  const { dev, ino } = fstatSync(1);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}
