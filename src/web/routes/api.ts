import { IbackupError } from "../../core/errors.js";
import type { Activity } from "../../jobs/agent/activities.js";
import type { PhoneStatus } from "../../jobs/status.js";
import { type App, numberIn, Refusal, type Request, read, statusOf } from "../context.js";
import { whileWanted } from "../send.js";

const FOUND = { usually: 100, most: 1000 };

/** A phone that has no value for one gets no line. */
const GAUGES: readonly [
  name: string,
  help: string,
  of: (phone: PhoneStatus, backup: Activity | undefined) => number | boolean | null,
][] = [
  [
    "last_backup_timestamp_seconds",
    "When the last good backup was taken.",
    ({ lastBackupAt }) => lastBackupAt && +lastBackupAt / 1000,
  ],
  ["backup_size_bytes", "The size of that backup.", ({ size }) => size],
  ["snapshots", "How many backups are kept.", ({ snapshots }) => snapshots],
  ["overdue", "Whether the phone is overdue.", ({ overdue }) => overdue],
  ["damaged", "Whether damage is known.", ({ damage }) => damage.length > 0],
  [
    "last_attempt_failed",
    "Whether a backup has failed since the last good one.",
    ({ lastError }) => lastError !== null,
  ],
  ["hook_failures", "How many hooks and webhooks are failing.", ({ hookFailures }) => hookFailures.length],
  [
    "backup_running",
    "Whether this process is backing up the phone.",
    (_, backup) => backup?.outcome === null,
  ],
];

export function apiRoutes(app: App): void {
  app.get("/api/status", async (c) => c.json(await statusOf(c)));

  app.post("/api/phones/:udid/pull", (c) => {
    c.var.household.backUp(c.var.phone.udid);
    return c.json(latestBackup(c), 202);
  });
  app.get("/api/phones/:udid/pull", (c) => c.json(latestBackup(c)));

  app.get("/api/phones/:udid/messages", async (c) => {
    const paging = { offset: numberIn(c, "offset"), limit: numberIn(c, "limit") ?? FOUND.usually };
    if (paging.limit > FOUND.most)
      throw new IbackupError("INVALID_ARGUMENT", `The limit is above ${FOUND.most}.`, {
        hint: "Ask for the rest with offset.",
      });
    const { messages, notes } = await read(c, (reader) =>
      whileWanted(c, reader, (number) => reader.call("search", number, c.req.query("q") ?? "", paging)),
    );
    for (const note of notes)
      c.header("Ibackup-Warning", note.slice(0, 500).replace(/[^ -~]/g, "?"), { append: true });
    return c.json(messages);
  });

  // A store that cannot be read fails the scrape, which Prometheus shows as `up` 0.
  app.get("/metrics", async (c) => {
    const { household } = c.var;
    const [phones, freeBytes] = await Promise.all([
      statusOf(c),
      household.look("freeBytes", household.store),
    ]);
    const gauge = (name: string, help: string, samples: string[]): string[] => [
      `# HELP ibackup_${name} ${help}`,
      `# TYPE ibackup_${name} gauge`,
      ...samples.map((sample) => `ibackup_${name}${sample}`),
    ];
    const label = (text: string): string => `"${text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`;
    const lines = GAUGES.flatMap(([name, help, of]) => {
      const samples = phones.flatMap((phone) => {
        const value = of(phone, household.activities.latest(phone.udid, "backup"));
        return value === null
          ? []
          : `{udid=${label(phone.udid)},name=${label(phone.deviceName ?? "")}} ${Number(value)}`;
      });
      return gauge(name, help, samples);
    });
    lines.push(...gauge("store_free_bytes", "The room that is left on the store's disk.", [` ${freeBytes}`]));
    return c.body(`${lines.join("\n")}\n`, 200, {
      "Content-Type": "text/plain; version=0.0.4; charset=utf-8",
    });
  });
}

function latestBackup(c: Request): Activity {
  const backup = c.var.household.activities.latest(c.var.phone.udid, "backup");
  if (backup) return backup;
  throw new Refusal(
    404,
    "This process has not backed up that phone.",
    "POST to this address to start a backup.",
  );
}
