import { appendFileSync, fstatSync } from "node:fs";
import { EOL, homedir, userInfo } from "node:os";
import { dirname, join, resolve } from "node:path";
import { messageOf } from "../../core/errors.js";
import { ifReadable, makePrivateFolder, PRIVATE_FILE } from "../../core/files.js";
import { toIbackupError } from "../../core/system-errors.js";
import { expandHome } from "../../core/typed-path.js";
import { stateFolder } from "../../core/user-folders.js";
import { Agent, type AgentOptions } from "../../jobs/agent/agent.js";
import { forgetBadConfig, tellOfBadConfig } from "../../jobs/agent/bad-config.js";
import { lastingLaunch } from "../../jobs/agent/lasting-paths.js";
import {
  launchdPlist,
  type ServiceDescription,
  scheduledTask,
  systemdUnit,
} from "../../jobs/agent/service-files.js";
import { type Config, withoutUndefined } from "../../jobs/config/settings.js";
import { parseHours, parsePercent, parseWebUrl } from "../../jobs/config/values.js";
import { parsePhoneAddress } from "../../jobs/devices/network.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { NETWORK_OPTIONS, SILENCE_OPTION, waitingTime } from "../options/device.js";
import { configWithFlags, ifGiven, SCHEDULE_OPTIONS } from "../options/schedule.js";
import { SERVE_OPTIONS, siteOptions } from "../options/serve.js";
import { namedStore, STORE_OPTION, storeFolder } from "../options/store.js";
import { findStore, servePage } from "../shared/serving.js";
import { interruptSignal } from "../terminal/interrupt.js";
import { oneLine, print, printVerbatim, toJson, warn } from "../terminal/output.js";
import { usageError } from "../usage-errors.js";

/** The options that a printed service passes on to the agent. */
const AGENT_OPTIONS = {
  ...SCHEDULE_OPTIONS,
  hours: { type: "string", describe: "Start backups only in these hours, such as 18:00-23:00" },
  "min-battery": { type: "string", describe: "Wait until the battery has this many percent" },
  hook: { type: "string", describe: "A shell command to run at each event" },
  "hook-timeout": { type: "string", describe: "How long the hook may run (default: 6h)" },
  webhook: { type: "string", describe: "A URL to post each event to as JSON, such as an ntfy topic" },
  healthcheck: { type: "string", describe: "The ping URL of a health-check service" },
  address: {
    type: "string",
    array: true,
    describe: "Also look for a paired phone at this address; can be repeated",
  },
  discover: NETWORK_OPTIONS.discover,
  serve: { type: "boolean", describe: "Also serve the web page, as `ibackup serve` does" },
  ...SERVE_OPTIONS,
  ...SILENCE_OPTION,
  ...JSON_OPTION,
} as const;

const INHERITED_VARIABLES = ["USBMUXD_SOCKET_ADDRESS", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"];

const SERVICE_FILES = {
  "print-systemd": systemdUnit,
  "print-launchd": launchdPlist,
  "print-task-scheduler": scheduledTask,
} as const;

export default defineCommand({
  options: {
    ...STORE_OPTION,
    ...AGENT_OPTIONS,
    log: { type: "string", describe: "Add the log to this file, in place of printing it" },
    "print-systemd": {
      type: "boolean",
      describe: "Print a systemd unit that runs the agent with these options",
    },
    "print-launchd": {
      type: "boolean",
      describe: "Print a launchd plist that does",
      conflicts: "print-systemd",
    },
    "print-task-scheduler": {
      type: "boolean",
      describe: "Print a task for Windows' Task Scheduler that does",
      conflicts: ["print-systemd", "print-launchd"],
    },
  },
  details:
    "Runs until it is stopped, and never contacts a phone that is not paired. The events are started, waiting (for the passcode), finished, failed, overdue and repaired. The hook finds them in IBACKUP_EVENT, with IBACKUP_UDID, IBACKUP_DEVICE_NAME, IBACKUP_PATH, IBACKUP_MESSAGE, IBACKUP_CODE and IBACKUP_URL.",
  examples: [
    ["ibackup agent --webhook https://ntfy.sh/a-long-random-topic", "Get each event on your phone"],
    ['ibackup agent --hook "node notify.js"', "Run a script at each event"],
    ["ibackup agent --print-systemd", "Print what runs it for good on Linux"],
  ],
  async run(args) {
    const [, render] = Object.entries(SERVICE_FILES).find(([name]) => Reflect.get(args, name)) ?? [];
    const logFile = ifGiven(args, "log", (text) => resolve(expandHome(text)));
    const toOutput = args.json ? printVerbatim : print;
    const write = logFile === undefined || render ? toOutput : openLog(logFile);
    const onEvent: AgentOptions["onEvent"] = (entry) => {
      const { date, event, message } = entry;
      write(
        args.json
          ? toJson(entry)
          : `${date.toISOString().slice(0, 19)}Z  ${event.padEnd(8)}  ${oneLine(message)}`,
      );
    };
    const { hook, discover } = args;
    const webhook = ifGiven(args, "webhook", parseWebUrl);
    const healthcheck = ifGiven(args, "healthcheck", parseWebUrl);
    const hookTimeoutMs = ifGiven(args, "hook-timeout", waitingTime);
    const config = await configWithFlags(args).catch(async (error: unknown) => {
      if (logFile !== undefined && !render)
        onEvent({ event: "warning", message: messageOf(error), date: new Date() });
      if (!render)
        await tellOfBadConfig(toIbackupError(error), args.config, { hook, webhook, healthcheck }, onEvent);
      throw error;
    });
    Object.assign(config.general, withoutUndefined({ hook, hookTimeoutMs, discover }));
    const hours = ifGiven(args, "hours", parseHours);
    Object.assign(
      config.allPhones,
      withoutUndefined({
        hours,
        webhook,
        healthcheck,
        minBattery: ifGiven(args, "min-battery", parsePercent),
      }),
    );
    const timeoutMs = ifGiven(args, "timeout", waitingTime);
    for (const address of args.address ?? []) parsePhoneAddress(address);
    const stray = Object.keys(SERVE_OPTIONS).find(
      (name) => !args.serve && Reflect.get(args, name) !== undefined,
    );
    if (stray) throw usageError(`--${stray} goes with --serve.`, "ibackup agent");
    if (render) {
      if (args.serve) new (await import("../../web/site.js")).Site(siteOptions(args));
      const service = describeService(
        { ...args, link: args.serve ? (args.link ?? false) : undefined },
        config,
        await storeFolder(args, config),
      );
      const usualLog =
        render === launchdPlist
          ? join(homedir(), "Library/Logs/ibackup.log")
          : join(stateFolder(), "agent.log");
      if (render === systemdUnit && logFile !== undefined) service.command.push(`--log=${logFile}`);
      return print(render({ ...service, logFile: logFile ?? usualLog }));
    }
    forgetBadConfig(args.config);
    const store = await findStore(await namedStore(args, config));
    const signal = interruptSignal();
    const onWarning = (message: string): void => onEvent({ event: "warning", message, date: new Date() });
    const outputIsLog = logFile === undefined && (args.json ? fstatSync(1).isFile() : !process.stdout.isTTY);
    const page = args.serve ? await servePage(args, { store, config, onWarning }, outputIsLog) : undefined;
    onEvent({ event: "notice", message: `Backing up paired phones into ${store}.`, date: new Date() });
    const shown = { activities: page?.household.activities, linkTo: page?.linkTo };
    const agent = new Agent({ store, config, addresses: args.address, timeoutMs, signal, onEvent, ...shown });
    if (page) page.household.agent = agent;
    await agent.run().finally(() => page?.close());
  },
});

function describeService(
  args: Record<string, unknown>,
  config: Config,
  store: string,
): Omit<ServiceDescription, "logFile"> {
  const passedOn = Object.keys(AGENT_OPTIONS).flatMap((name) =>
    [args[name] ?? []]
      .flat()
      .map((value) => (typeof value === "boolean" ? `--${value ? "" : "no-"}${name}` : `--${name}=${value}`)),
  );
  // Unless it was named, the store is left to the config file, where the user will go to change it.
  const dir = args.dir !== undefined || process.env.IBACKUP_DIR ? [`--dir=${store}`] : [];
  const file = config.path === undefined ? [] : [`--config=${config.path}`];
  const inherited = INHERITED_VARIABLES.flatMap((name) =>
    process.env[name] ? [[name, process.env[name]]] : [],
  );
  const { command, environment, pinned } = lastingLaunch(
    process.execPath,
    process.argv[1] ?? "ibackup",
    process.env.PATH,
  );
  if (pinned) warn(`An upgrade may remove ${pinned}. Print this file again after one.`);
  return {
    command: [...command, "agent", ...file, ...dir, ...passedOn],
    environment: { ...environment, ...Object.fromEntries(inherited) },
    user: userInfo().username,
  };
}

/** Throws if the file cannot be written. Later, a full disk costs only lines of the log. */
function openLog(file: string): (line: string) => void {
  const append = (text: string): void => appendFileSync(file, text, { mode: PRIVATE_FILE });
  makePrivateFolder(dirname(file));
  append("");
  return (line) => ifReadable(() => append(`${line}${EOL}`));
}
