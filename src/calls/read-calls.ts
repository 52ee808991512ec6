import { backupProblem, type ReadReport } from "../backup/problems.js";
import type { Contact } from "../people/contact.js";
import { identify } from "../people/parties.js";
import type { Reading } from "../store/reading.js";
import { appleCalls, hasAppleLog } from "./apple-calls.js";
import { type Call, uniqueIds } from "./call.js";
import { mergeLogs } from "./merge.js";
import { whatsAppCalls, whyNoWhatsAppLog } from "./whatsapp-calls.js";

export interface CallList extends ReadReport {
  /** Newest first. */
  calls: Call[];
}

/** @internal */
export async function readCalls(reading: Reading, contacts?: readonly Contact[]): Promise<CallList> {
  const apples = await appleCalls(reading);
  // WhatsApp knows more of its own calls than the phone's log does.
  const logs = [...(await whatsAppCalls(reading)), ...(apples ? [apples] : [])];
  const [why, cure] = whyNoAppleLog(reading);
  const withheld = whyNoWhatsAppLog(reading);
  if (logs.length === 0)
    throw reading.nothing(`${why} It has none of WhatsApp's either.`, [cure, ...withheld].join(" "));
  for (const message of hasAppleLog(reading) ? withheld : [`${why} ${cure}`, ...withheld])
    reading.report.warnings.push(backupProblem("absent", message));

  const logged = mergeLogs(logs);
  const whoIs = await identify(
    logged.flatMap(({ parties }) => parties),
    reading,
    contacts,
  );
  const unique = uniqueIds();
  const calls = logged.map(({ id, parties, groupName, ...facts }): Call => {
    const people = parties.map(whoIs);
    const addresses = [...new Set(people.map(({ address }) => address))];
    const names = people.some(({ name }) => name) ? people.map(({ name, address }) => name ?? address) : [];
    return {
      id: unique(id ?? `${facts.startedAt ?? "undated"}/${addresses[0] ?? ""}`),
      ...facts,
      addresses,
      name: groupName ?? ([...new Set(names)].join(", ") || null),
    };
  });
  return { calls: calls.reverse(), ...reading.report };
}

function whyNoAppleLog({ isMessagesOnly, backup }: Reading): [why: string, cure: string] {
  if (isMessagesOnly) {
    return [
      "This is a messages-only copy, which keeps no Phone or FaceTime calls.",
      "`ibackup pull --only all` makes a backup, which has them if it is encrypted.",
    ];
  }
  if (backup.reader.protection === "none") {
    return [
      "This backup lacks the history of Phone and FaceTime calls, because an iPhone puts it only into an encrypted backup.",
      "Run `ibackup encryption on`, then `ibackup pull`.",
    ];
  }
  return [
    "This backup has no history of Phone or FaceTime calls.",
    "Try another backup or an older snapshot.",
  ];
}
