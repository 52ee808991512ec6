// An agent that cannot start has nobody watching its terminal, so it tells the owner with what can still be read.
import { hash } from "node:crypto";
import { readFileSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse } from "smol-toml";
import type { IbackupError } from "../../core/errors.js";
import { ifReadable, makePrivateFolder } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { decodeText } from "../../core/text.js";
import { stateFolder } from "../../core/user-folders.js";
import { configFile } from "../config/load.js";
import { DAY_MS, MINUTE_MS } from "./clock.js";
import { type AgentNote, generalFailure, type Log } from "./events.js";
import { Notifier } from "./notifier.js";

const MAX_BYTES = 1024 ** 2;
const SETTING =
  /^[ \t]*["']?(hook|webhook|healthcheck)["']?[ \t]*=[ \t]*("""[\s\S]*?"""|'''[\s\S]*?'''|.*)/gim;

type Targets = Partial<Record<"hook" | "webhook" | "healthcheck", string | undefined>>;

const memoryOf = (file: string): string =>
  join(stateFolder(), "bad-config", hash("sha256", file).slice(0, 32));

/** A service manager starts the agent again and again, so one mistake is told once a day. */
export async function tellOfBadConfig(
  error: IbackupError,
  chosen: string | undefined,
  flags: Targets,
  onNote: (note: AgentNote) => void,
): Promise<void> {
  const file = configFile(chosen);
  const { message, hint, code } = error;
  const told = ifReadable(() => readJsonObject(memoryOf(file)));
  if (told?.message === message && Math.abs(Date.now() - Number(told.atMs)) < DAY_MS) return;
  const event = generalFailure({ message: `The agent cannot start. ${message}`, hint, code }, "", new Date());
  const log: Log = (kind, text) => onNote({ event: kind, message: text, date: new Date() });
  let reached = false;
  const found = salvage(file);
  const deliveries = (["hook", "webhook", "healthcheck"] as const).flatMap((key) =>
    [...new Set(flags[key] === undefined ? found.get(key) : [flags[key]])].map((value) => {
      const [general, allPhones] = key === "hook" ? [{ hook: value }, {}] : [{}, { [key]: value }];
      const notifier = new Notifier({ general, allPhones, phones: new Map() }, log, ({ failure }) => {
        reached ||= failure === undefined;
      });
      void notifier.tell(event);
      return notifier.close(MINUTE_MS);
    }),
  );
  await Promise.all(deliveries);
  if (!reached) return;
  ifReadable(() => {
    makePrivateFolder(dirname(memoryOf(file)));
    writeJson(memoryOf(file), { message, atMs: Date.now() });
  });
}

export function forgetBadConfig(chosen: string | undefined): void {
  ifReadable(() => rmSync(memoryOf(configFile(chosen)), { force: true }));
}

/** Each setting is read by itself. A URL is taken however it is quoted; a command only if it is written rightly. */
function salvage(file: string): Map<string, string[]> {
  const text =
    ifReadable(() => (statSync(file).size > MAX_BYTES ? "" : decodeText(readFileSync(file)))) ?? "";
  const found = new Map<string, string[]>();
  for (const [, name = "", written = ""] of text.replace(/\r\n?/g, "\n").matchAll(SETTING)) {
    const key = name.toLowerCase();
    const value = key === "hook" ? stringIn(written) : /^\W*(https?:\/\/[^\s"'“”‘’]+)/.exec(written)?.[1];
    if (value && !value.includes("\uFFFD") && (key === "hook" || URL.canParse(value)))
      found.set(key, [...(found.get(key) ?? []), value]);
  }
  return found;
}

function stringIn(written: string): string | undefined {
  try {
    const { value } = parse(`value = ${written}`);
    return typeof value === "string" ? value : undefined;
  } catch {
    return undefined;
  }
}
