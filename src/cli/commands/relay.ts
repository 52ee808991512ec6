import { looksLikeUdid } from "../../core/device-id.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { formatHostAndPort, isPort } from "../../core/sockets.js";
import { selectPhone } from "../../usbmux/attachments.js";
import { Usbmux } from "../../usbmux/client.js";
import { createRelay, type Relay, type RelayPort } from "../../usbmux/relay.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { UDID_OPTION, waitingTime } from "../options/device.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { note, print, printJsonLine, warn } from "../terminal/output.js";

export default defineCommand({
  positionals: {
    ports: {
      type: "string",
      array: true,
      demandOption: true,
      describe: "DEVICE_PORT:LOCAL_PORT, device port first",
    },
  },
  options: {
    ...UDID_OPTION,
    host: { type: "string", describe: "The address to listen on (default: 127.0.0.1)" },
    timeout: { type: "string", describe: "How long to hold a client while no phone is there (default: 10s)" },
    verbose: { type: "boolean", alias: "v", describe: "Print each connection" },
    ...JSON_OPTION,
  },
  details:
    "Runs until Ctrl-C. It needs no pairing, waits for the phone, and finds it again after a replug. Local port 0 takes any free port.",
  examples: [
    ["ibackup relay 22:2222 8100:8100", "Reach the phone's port 22 at localhost:2222, and 8100 at 8100"],
  ],
  async run(args) {
    const ports = args.ports.map(parsePortPair);
    const { udid, host } = args;
    if (udid === undefined) await refuseSeveralPhones();
    // The relay would wait for ever: it knows phones by their UDID alone.
    else if (!looksLikeUdid(udid)) selectPhone(await new Usbmux().listPhones(), udid);
    const relay = createRelay({ ports, udid, host, timeoutMs: waitingTime(args.timeout, "--timeout") });
    if (args.json) printAsJson(relay);
    else printAsText(relay, args.verbose === true);
    try {
      await Promise.race([untilInterrupted(), new Promise((_, reject) => relay.on("error", reject))]);
    } finally {
      await relay.close();
    }
  },
});

function parsePortPair(text: string): RelayPort {
  const [devicePort, localPort] = /^(\d+):(\d+)$/.exec(text.trim())?.slice(1).map(Number) ?? [];
  if (isPort(devicePort) && (localPort === 0 || isPort(localPort))) return { devicePort, localPort };
  throw new IbackupError("INVALID_ARGUMENT", `"${text}" is not a pair of ports.`, {
    hint: "Write DEVICE_PORT:LOCAL_PORT with numbers from 1 to 65535, such as 22:2222.",
  });
}

/** No phone yet, or no usbmuxd, is fine: the relay waits. */
async function refuseSeveralPhones(): Promise<void> {
  try {
    selectPhone(await new Usbmux().listPhones());
  } catch (error) {
    if (hasCode(error, "MULTIPLE_DEVICES")) throw error;
  }
}

function printAsJson(relay: Relay): void {
  relay.on("ready", (ports) => printJsonLine({ event: "ready", ports }));
  relay.on("warning", ({ code, message }) => printJsonLine({ event: "warning", code, message }));
  for (const event of ["attached", "detached", "connect", "disconnect"] as const) {
    relay.on(event, (details: object) => printJsonLine({ event, ...details }));
  }
}

function printAsText(relay: Relay, verbose: boolean): void {
  relay.on("ready", (ports) => {
    for (const { host, localPort, devicePort } of ports) {
      print(
        `Listening on ${formatHostAndPort({ host, port: localPort })} for port ${devicePort} of the phone.`,
      );
    }
  });
  relay.on("warning", ({ message }) => warn(message));
  relay.on("attached", ({ udid }) => note(`${udid} is attached.`));
  relay.on("detached", ({ udid }) => note(`${udid} is detached. Waiting for it.`));
  if (!verbose) return;
  relay.on("connect", ({ client, devicePort }) => note(`${client} connected to port ${devicePort}.`));
  relay.on("disconnect", ({ client }) => note(`${client} disconnected.`));
}
