import { loadCommand } from "../catalog.js";
import type { Parameter } from "../command.js";
import { findCommand, splitArguments } from "../find-command.js";
import { formatDate } from "../terminal/output.js";

type Candidate = readonly [word: string, meaning: string];
/** The options and operands so far, by their keys. */
type Given = Readonly<Record<string, string | undefined>>;

/** A sleeping phone must not hold up the Tab key. */
const PHONE_WAIT_MS = 1000;
const PATH_KEYS = /^(backup|a|b|merge|folder|dir|config|out|contacts|trace|socket|to|from|value)$|-file$/;
const plain = (words: readonly unknown[]): Candidate[] => words.map((word) => [String(word), ""]);

/** What can follow `argv`, and whether a file's name can too. */
export async function candidatesFor(
  argv: string[],
  typed: string,
): Promise<{ files: boolean; candidates: Candidate[] }> {
  const { words, catalog, rest } = await findCommand(argv[0] === "help" ? argv.slice(1) : argv);
  if (catalog) {
    if (/^--(dir|config)$/.test(rest.at(-1) ?? "")) return { files: true, candidates: [] };
    const commands = Object.entries(catalog).map(([word, { summary }]): Candidate => [word, summary]);
    return { files: false, candidates: typed.startsWith("-") ? plain(["--help", "--version"]) : commands };
  }
  const command = await loadCommand(words);
  const { operands, values, awaiting } = splitArguments(command, rest);
  if (awaiting === undefined && typed.startsWith("-")) {
    const options = Object.entries(command.options ?? {}).filter(([, { hidden }]) => !hidden);
    const flags = options.flatMap(([key, { describe }]) =>
      [`--${key}`, ...(describe.match(`--no-${key}`) ?? [])].map((flag): Candidate => [flag, describe]),
    );
    return { files: false, candidates: [...flags, ["--help", "Show the help"]] };
  }
  const positionals = Object.entries(command.positionals ?? {});
  const next = positionals[operands.length] ?? positionals.find(([, { array }]) => array);
  const [key, parameter] = awaiting === undefined ? (next ?? []) : [awaiting, command.options?.[awaiting]];
  if (key === undefined || !parameter) return { files: false, candidates: [] };
  const given = { ...values, backup: values.udid ?? operands[0] };
  const candidates = await valuesOf(words[0], key, parameter, typed, given).catch(() => []);
  return { files: PATH_KEYS.test(key) && !(key === "from" && words[0] === "messages"), candidates };
}

async function valuesOf(
  group: string | undefined,
  key: string,
  parameter: Parameter,
  typed: string,
  given: Given,
): Promise<Candidate[]> {
  if (parameter.choices) return plain(parameter.choices);
  if (key === "preset") return plain(Object.keys((await import("../../backup/presets.js")).PRESETS));
  if (key === "format") return plain((await import("../../messages/export/types.js")).EXPORT_FORMATS);
  if (key === "key" && group === "config")
    return plain((await import("../../jobs/config/parse.js")).SETTING_NAMES);
  if (key === "snapshot") return snapshots(given);
  if (parameter.resolve) return attachedPhones(typed);
  if (key === "phone" || key === "udid") return storedPhones(given, typed, false);
  if (!/^(backup|a|b|merge)$/.test(key)) return [];
  const at = typed.lastIndexOf("@");
  if (at > 0) {
    const backup = typed.slice(0, at);
    return (await snapshots({ ...given, backup })).map(([id, date]) => [`${backup}@${id}`, date]);
  }
  const ids =
    /^(diff|pin|unpin)$/.test(group ?? "") || /^\d/.test(typed)
      ? await snapshots({ ...given, backup: undefined })
      : [];
  return [...(await storedPhones(given, typed, true)), ["latest", "The newest backup"], ...ids];
}

/** UDIDs are offered only to someone who has begun one, or where the name does not tell phones apart. */
function names(phones: readonly { udid: string; name: string | null }[], typed: string): Candidate[] {
  return phones.flatMap(({ udid, name }): Candidate[] => {
    const isClear = name && !phones.some((other) => other.name === name && other.udid !== udid);
    return [
      ...(isClear ? [[name, udid] as const] : []),
      ...(typed || !isClear ? [[udid, name ?? ""] as const] : []),
    ];
  });
}

async function attachedPhones(typed: string): Promise<Candidate[]> {
  const { listDevices } = await import("../../jobs/devices/list.js");
  return names(await listDevices({ signal: AbortSignal.timeout(PHONE_WAIT_MS) }), typed);
}

const storeOf = async ({ dir, config }: Given): Promise<string> =>
  (await import("../options/store.js")).storeFolder({ dir, config });

async function storedPhones(given: Given, typed: string, elsewhereToo: boolean): Promise<Candidate[]> {
  const { backupsElsewhere, newestInStore } = await import("../../store/named-backups.js");
  const { phonesIn } = await import("../../store/snapshots.js");
  const store = await storeOf(given);
  const backups = [
    ...newestInStore(phonesIn(store), true),
    ...(elsewhereToo ? backupsElsewhere(store, () => {}) : []),
  ];
  return names(
    backups.map(({ udid, deviceName }) => ({ udid, name: deviceName })),
    typed,
  );
}

/** Of the phone that is named, or else of all. */
async function snapshots(given: Given): Promise<Candidate[]> {
  const { resolveBackup } = await import("../../store/resolve.js");
  const { listSnapshots, phonesIn } = await import("../../store/snapshots.js");
  const store = await storeOf(given);
  let phones = phonesIn(store);
  try {
    const layout = resolveBackup(given.backup, { store }).inStore?.layout;
    phones = layout ? [layout] : [];
  } catch {}
  return phones
    .flatMap(listSnapshots)
    .map(({ id, date, deviceName, udid }) => [id, `${deviceName ?? udid}, ${formatDate(date)}`]);
}
