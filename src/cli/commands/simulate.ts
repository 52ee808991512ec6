import { once } from "node:events";
import { resolve } from "node:path";
import { type Phone, type Simulator, type SimulatorOptions, startSimulator } from "../../../mocks/index.js";
import { IbackupError } from "../../core/errors.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { expandHome } from "../../core/typed-path.js";
import { formatBytes, formatCount, parseSize } from "../../core/units.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION, PASSWORD_OPTION, wholeNumber } from "../options/common.js";
import { interruptSignal } from "../terminal/interrupt.js";
import { note, noteCommand, printJsonLine, printVerbatim, warn } from "../terminal/output.js";
import { withPassword } from "../terminal/passwords.js";
import { waysToSet } from "../terminal/shell.js";

const MAX_PHONES = 100;
const MAX_LOSS_PERCENT = 20;
const MAX_FILES = 1_500_000;
/** More files than this take seconds to make. */
const SLOW_FILES = 50_000;

export default defineCommand({
  options: {
    socket: { type: "string", describe: "The path of the socket (else one in a new private folder)" },
    tcp: { type: "boolean", describe: "Listen on a free TCP port of 127.0.0.1 instead of a socket" },
    phones: { type: "string", default: "1", describe: "How many phones to attach" },
    paired: { type: "boolean", describe: "Start with the phones paired, as the agent needs them" },
    encrypted: { type: "boolean", describe: "Have the phones encrypt their backups" },
    ...PASSWORD_OPTION,
    files: { type: "string", default: "0", describe: "How many generated files to add to each phone" },
    "file-size": { type: "string", default: "4k", describe: "The size of each generated file" },
    netmuxd: { type: "boolean", describe: "Answer as netmuxd does, where that differs from usbmuxd" },
    ios: { type: "string", describe: "The version of the devices' system, such as 17.3" },
    remote: { type: "boolean", describe: "Have the phones take remote pairing's connections on 127.0.0.1" },
    "apple-tv": { type: "boolean", describe: "Add an Apple TV, which pairs by the PIN that is printed" },
    "packet-loss": {
      type: "string",
      default: "0",
      describe: "The percentage of a tunnel's packets to lose, and to reorder",
    },
    ...JSON_OPTION,
  },
  details:
    "The first line of output is the value for USBMUXD_SOCKET_ADDRESS, which ibackup and libimobiledevice " +
    "both read. The phones trust any computer, hold made-up messages, contacts and photos, and change " +
    "after each backup. Ctrl-C stops them.",
  examples: [
    ["ibackup simulate", "One phone, on a private socket"],
    ["ibackup simulate --socket /tmp/usbmuxd --phones 2 --paired", "Two phones for trying the agent"],
    ["ibackup simulate --files 20000 --file-size 50k", "A phone with about 1 GiB of files"],
    ["ibackup simulate --remote --apple-tv", "A phone and an Apple TV for trying remote pairing"],
  ],
  async run(args) {
    if (args.tcp && args.socket !== undefined) {
      throw new IbackupError("INVALID_ARGUMENT", "--tcp and --socket name two places to listen.", {
        hint: "Give only one of them.",
      });
    }
    const count = numberBetween(args.phones, "--phones", 1, MAX_PHONES);
    const files = numberBetween(args.files, "--files", 0, Math.floor(MAX_FILES / count));
    const size = parseSize(args["file-size"], "--file-size");
    const encrypted = args.encrypted || (args["password-file"] ?? args["password-command"]) !== undefined;
    const loss = numberBetween(args["packet-loss"], "--packet-loss", 0, MAX_LOSS_PERCENT) / 100;
    const device = {
      iosVersion: args.ios === undefined ? undefined : version(args.ios),
      dropsToHost: loss,
      dropsFromHost: loss,
      reordersToHost: loss,
      reordersFromHost: loss,
    };
    const phone = {
      ...device,
      paired: args.paired,
      password: encrypted ? await withPassword(args, (password) => password()) : undefined,
      bulk: files > 0 ? { count: files, size } : undefined,
    };
    if (files * count > SLOW_FILES) note(`Making ${formatCount(files * count, "file")}…`);
    const simulator = await start({
      phones: Array.from({ length: count }, () => phone),
      socketPath: args.socket === undefined ? undefined : resolve(expandHome(args.socket)),
      tcp: args.tcp || undefined,
      netmuxd: args.netmuxd,
    });
    const signal = interruptSignal();
    if (args["apple-tv"]) simulator.addPhone({ ...device, kind: "apple-tv", name: "Simulated Apple TV" });
    for (const { remote } of simulator.phones) if (args.remote || remote.isTv) await remote.listen();
    for (const each of simulator.phones) bringToLife(each);
    announce(simulator, args.json === true);
    await once(signal, "abort");
    await simulator.close();
    for (const violation of new Set(simulator.violations))
      warn(`A program broke the protocol (${violation}).`);
  },
});

function numberBetween(text: string, name: string, min: number, max: number): number {
  const number = wholeNumber(text, name);
  if (number >= min && number <= max) return number;
  throw new IbackupError("INVALID_ARGUMENT", `${name} is ${number}, which is out of range.`, {
    hint: `Give a number from ${min} to ${max}.`,
  });
}

function version(text: string): string {
  if (/^\d{1,2}(\.\d{1,2}){0,2}$/.test(text)) return text.includes(".") ? text : `${text}.0`;
  throw new IbackupError("INVALID_ARGUMENT", `--ios is "${text}", which is not a version.`, {
    hint: "Give one such as 17.4.",
  });
}

async function start(options: SimulatorOptions): Promise<Simulator> {
  try {
    return await startSimulator(options);
  } catch (error) {
    const errno = errnoOf(error);
    if (errno !== "EADDRINUSE" && errno !== "EACCES") throw toIbackupError(error, options.socketPath);
    // Node reports a missing folder as EACCES too.
    const [code, problem, hint] =
      errno === "EADDRINUSE"
        ? ([
            "PORT_IN_USE",
            "something is already there",
            "Remove it if nothing uses it, or choose another path.",
          ] as const)
        : (["ACCESS_DENIED", "its folder is missing or not writable", "Choose another path."] as const);
    throw new IbackupError(code, `The socket ${options.socketPath} cannot be made: ${problem}.`, { hint });
  }
}

/** Keeps the phone's clock at the real time, and gives it something new after each backup. */
function bringToLife(phone: Phone): void {
  phone.on("request", ({ service }) => {
    if (service !== "mobilebackup2") return;
    phone.clock = new Date(Math.max(phone.clock.getTime(), Math.floor(Date.now() / 1000) * 1000));
  });
  phone.on("pin", (pin) => note(`${phone.name}: shows the PIN ${pin}.`));
  phone.on("job", ({ name, outcome, filesSent, bytesSent, errorDescription }) => {
    if (name === "Backup" && outcome === "finished") {
      note(`${phone.name}: sent ${formatCount(filesSent, "file")} (${formatBytes(bytesSent)}).`);
      phone.change();
    } else {
      note(`${phone.name}: ${name} ${outcome}${errorDescription ? `: ${errorDescription}` : ""}.`);
    }
  });
}

/** Where remote pairing reaches a device. The simulated PIN guards nothing. */
function remoteFacts({ remote: { address, pin } }: Phone): Record<string, string> {
  if (!address) return {};
  const { host, port, pairingPort } = address;
  return {
    remoteAddress: `${host}:${port}`,
    ...(pairingPort ? { pairingAddress: `${host}:${pairingPort}`, pin } : {}),
  };
}

function announce({ address, phones: devices }: Simulator, json: boolean): void {
  const phones = devices.filter(({ remote }) => !remote.isTv);
  const tv = devices.find(({ remote }) => remote.isTv);
  const facts = (device: Phone): object => ({ udid: device.udid, name: device.name, ...remoteFacts(device) });
  if (json) printJsonLine({ address, simulated: true, phones: phones.map(facts), appleTv: tv && facts(tv) });
  else printVerbatim(address);
  const subject = tv ? "These devices are" : phones.length === 1 ? "This phone is" : "These phones are";
  note(`${subject} simulated. No real device is involved.`);
  for (const device of devices) {
    const { remoteAddress, pairingAddress, pin } = remoteFacts(device);
    note(`  ${device.udid}  ${device.name}`);
    if (pairingAddress) note(`    Pairs at ${pairingAddress}, with the PIN ${pin}`);
    if (remoteAddress) note(`    Makes tunnels at ${remoteAddress}, after remote pairing`);
  }
  for (const { shell, line } of waysToSet("USBMUXD_SOCKET_ADDRESS", address)) {
    note(`In another ${shell}, try:`);
    noteCommand(line);
    noteCommand(
      `ibackup pull --dir simulated-backups${phones.length > 1 ? ` --udid ${phones[0]?.udid}` : ""}`,
    );
  }
  note("Press Ctrl-C to stop.");
}
