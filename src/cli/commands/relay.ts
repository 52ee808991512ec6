import { looksLikeUdid } from "../../core/device-id.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { formatHostAndPort, isPort } from "../../core/sockets.js";
import { usesTunnel } from "../../jobs/devices/door.js";
import { createRelay, type DevicePort } from "../../jobs/devices/ports.js";
import { selectPhone } from "../../usbmux/attachments.js";
import { Usbmux } from "../../usbmux/client.js";
import type { Relay, RelayPort } from "../../usbmux/relay.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DOOR_OPTIONS, waitingTime } from "../options/device.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { note, print, printJsonLine, warn } from "../terminal/output.js";
import { showStates } from "../views/job.js";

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
    ...DOOR_OPTIONS,
    host: { type: "string", describe: "The address to listen on (default: 127.0.0.1)" },
    timeout: { type: "string", describe: "How long to hold a client while no phone is there (default: 10s)" },
    verbose: { type: "boolean", alias: "v", describe: "Print each connection" },
    ...JSON_OPTION,
  },
  details:
    "Runs until Ctrl-C. It needs no pairing, waits for the phone, and finds it again after a replug. Local port 0 takes any free port.\n\nWith --via tunnel or remote it needs a pairing, DEVICE_PORT may be a name from `ibackup services`, and --address and --discover apply.",
  examples: [
    ["ibackup relay 22:2222 8100:8100", "Reach the phone's port 22 at localhost:2222, and 8100 at 8100"],
  ],
  async run(args) {
    const { udid, host, via = "lockdown", address, discover } = args;
    const ports = args.ports.map((text) => parsePortPair(text, usesTunnel(args)));
    const timeoutMs = waitingTime(args.timeout, "--timeout");
    if (usesTunnel(args)) {
      const { checkServices } = await import("../../jobs/devices/tunnel.js");
      await checkServices(
        ports.map(({ devicePort }) => devicePort),
        connectOptions(args, showStates()),
      );
    } else if (udid === undefined) await refuseSeveralPhones();
    // The relay would wait for ever: it knows phones by their UDID alone.
    else if (!looksLikeUdid(udid)) selectPhone(await new Usbmux().listPhones(), udid);
    const relay = createRelay({ ports, udid, host, via, address, discover, timeoutMs });
    if (args.json) printAsJson(relay);
    else printAsText(relay, args.verbose === true);
    try {
      await Promise.race([untilInterrupted(), new Promise((_, reject) => relay.on("error", reject))]);
    } finally {
      await relay.close();
    }
  },
});

function parsePortPair(text: string, takesNames: boolean): RelayPort<DevicePort> {
  const [, number, name, local] = /^(?:(\d+)|([a-z][\w.-]*)):(\d+)$/i.exec(text.trim()) ?? [];
  const devicePort = isPort(Number(number)) ? Number(number) : takesNames ? name : undefined;
  const localPort = Number(local);
  if (devicePort !== undefined && (localPort === 0 || isPort(localPort))) return { devicePort, localPort };
  throw new IbackupError("INVALID_ARGUMENT", `"${text}" is not a pair of ports.`, {
    hint: "Write DEVICE_PORT:LOCAL_PORT with numbers from 1 to 65535, such as 22:2222. A service's name needs --via tunnel.",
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

function printAsJson(relay: Relay<DevicePort>): void {
  relay.on("ready", (ports) => printJsonLine({ event: "ready", ports }));
  relay.on("warning", ({ code, message }) => printJsonLine({ event: "warning", code, message }));
  for (const event of ["attached", "detached", "connect", "disconnect"] as const) {
    relay.on(event, (details: object) => printJsonLine({ event, ...details }));
  }
}

const describe = (port: DevicePort): string => (typeof port === "number" ? `port ${port}` : port);

function printAsText(relay: Relay<DevicePort>, verbose: boolean): void {
  relay.on("ready", (ports) => {
    for (const { host, localPort, devicePort } of ports) {
      print(
        `Listening on ${formatHostAndPort({ host, port: localPort })} for ${describe(devicePort)} of the phone.`,
      );
    }
  });
  relay.on("warning", ({ message }) => warn(message));
  relay.on("attached", ({ udid }) => note(`${udid} is attached.`));
  relay.on("detached", ({ udid }) => note(`${udid} is detached. Waiting for it.`));
  if (!verbose) return;
  relay.on("connect", ({ client, devicePort }) => note(`${client} connected to ${describe(devicePort)}.`));
  relay.on("disconnect", ({ client }) => note(`${client} disconnected.`));
}
