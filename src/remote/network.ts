import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { onAbort } from "../core/abort.js";
import { IbackupError, messageOf, throwIfCancelled } from "../core/errors.js";
import {
  formatHostAndPort,
  type HostAndPort,
  isPort,
  parseHostAndPort,
  protocolError,
} from "../core/sockets.js";
import { Channel } from "../lockdown/channel.js";
import { handshake } from "../lockdown/tls.js";
import { asNumber } from "../plist/values.js";
import { selectPhone } from "../usbmux/attachments.js";
import { connectDirectly } from "../usbmux/route.js";
import { dig } from "./json-frames.js";
import { Control } from "./pairing/control.js";
import { findPaired, type Search } from "./pairing/discovery.js";
import { impostor, notPairedRemotely } from "./pairing/errors.js";
import { damagedRecord, type FoundRecords, findRecords, type RemoteRecord } from "./pairing/records.js";
import { verify, withUnlockKey } from "./pairing/verify.js";
import { Tunnel } from "./tunnel.js";

const PROOF_TIMEOUT_MS = 5000;
const CIPHERS = "PSK-AES256-GCM-SHA384:PSK-AES256-CBC-SHA384:PSK-AES128-CBC-SHA";
const WAKE_HINT =
  "Wake the device, and check that it is on this network. An iPhone may answer only in Developer Mode.";

export interface RemoteTarget extends Search {
  /** A UDID or a name. */
  udid?: string | undefined;
  address?: string | undefined;
  discover?: boolean | undefined;
}

export function parseRemoteAddress(text: string): HostAndPort {
  const address = parseHostAndPort(text.trim());
  if (address) return address;
  throw new IbackupError("INVALID_ARGUMENT", `"${text}" is not an address with a port.`, {
    hint: "Remote pairing has no fixed port. Write it like 192.168.1.23:49152, or pass --discover.",
  });
}

/** A connection that the signal drops. */
export async function dial(address: HostAndPort, signal: AbortSignal | undefined): Promise<Channel> {
  const channel = new Channel(await connectDirectly(address, signal, WAKE_HINT));
  const stopWatching = onAbort(signal, (error) => channel.abort(error));
  onAbort(channel.closed, stopWatching);
  return channel;
}

/** Finds a remotely paired device, has it prove its key, and opens its tunnel. */
export async function openRemoteTunnel(
  target: RemoteTarget,
): Promise<{ tunnel: Tunnel; record: RemoteRecord }> {
  const { address, known } = await locate(target);
  const channel = await dial(address, target.signal);
  try {
    const control = await Control.greet(channel);
    const verdict = await verify(control, known.records);
    if (verdict.outcome !== "verified") throw unverified(verdict.outcome, address, known.damaged, target);
    if (control.forbids("allowsIncomingTunnelConnections")) {
      const message = `The device makes no tunnels at ${formatHostAndPort(address)}.`;
      const hint =
        "Its port for pairing is not the one for tunnels. Pass --discover, or give the other port.";
      throw new IbackupError("DEVICE_NOT_READY", message, { hint });
    }
    const record = await withUnlockKey(control, verdict.record);
    const key = verdict.secret.toString("base64");
    const port = asNumber(
      dig(await control.request("createListener", { key, transportProtocolType: "tcp" }), "port"),
    );
    if (!isPort(port)) throw protocolError("The device offered a tunnel without naming its port.");
    const carrier = await dial({ host: address.host, port }, target.signal);
    await carrier.upgrade((socket) => startPskTls(socket, verdict.secret));
    const tunnel = await Tunnel.open(carrier);
    // The device may end the tunnel with this connection.
    onAbort(tunnel.ended, () => channel.close());
    return { tunnel, record };
  } catch (error) {
    channel.close();
    throw error;
  }
}

/** The remotely paired devices that announce themselves and prove their key. `onLeftOut` hears why one does not. */
export async function discoverRemoteDevices(
  search: Search,
  onLeftOut: (reason: string) => void,
): Promise<RemoteRecord[]> {
  const prove = async (record: RemoteRecord, address: HostAndPort): Promise<RemoteRecord[]> => {
    const channel = await dial(address, search.signal);
    // One device that hangs must not hide the others.
    channel.reader.idleTimeoutMs = PROOF_TIMEOUT_MS;
    const { outcome } = await Control.greet(channel)
      .then((control) => verify(control, [record]))
      .finally(() => channel.close());
    if (outcome !== "verified") throw unverified(outcome, address, [], record);
    return [record];
  };
  const { records, damaged } = findRecords();
  for (const udid of damaged) onLeftOut(damagedRecord(udid).message);
  const proven = (await findPaired(records, search)).map(({ record, address }) =>
    prove(record, address).catch((error: unknown) => {
      throwIfCancelled(search.signal);
      onLeftOut(`${record.udid} is announced, but not listed. ${messageOf(error)}`);
      return [];
    }),
  );
  return (await Promise.all(proven)).flat();
}

async function locate(target: RemoteTarget): Promise<{ address: HostAndPort; known: FoundRecords }> {
  if (target.address === undefined && !target.discover) {
    throw new IbackupError("INVALID_ARGUMENT", "The remote way in needs the device's place on the network.", {
      hint: "Pass --discover, or --address with the port, such as 192.168.1.23:49152.",
    });
  }
  const given = target.address === undefined ? undefined : parseRemoteAddress(target.address);
  const known = findRecords(target.udid);
  const damage = known.damaged[0] && damagedRecord(known.damaged[0]);
  if (known.records.length === 0)
    throw (
      damage ||
      notPairedRemotely(`${target.udid ? `${target.udid} is not` : "No device is"} paired remotely.`)
    );
  if (given) return { address: given, known };
  const found = await findPaired(known.records, target);
  if (found.length === 0)
    throw (
      damage ||
      new IbackupError("NO_DEVICE", "No remotely paired device answered by Bonjour.", { hint: WAKE_HINT })
    );
  const { address, record } = selectPhone(found);
  return { address, known: { records: [record], damaged: [] } };
}

function unverified(
  outcome: string,
  address: HostAndPort,
  damaged: readonly string[],
  target: RemoteTarget,
): IbackupError {
  const device = `The device at ${formatHostAndPort(address)}`;
  if (outcome === "forgotten") return notPairedRemotely(`${device} does not trust this computer.`);
  const oneWasMeant = target.udid !== undefined || target.address === undefined;
  if (outcome === "impostor" || oneWasMeant) return impostor(`${device} lacks the paired device's key`);
  return damaged[0]
    ? damagedRecord(damaged[0])
    : notPairedRemotely(`${device} is none that this computer has paired with.`);
}

/** There is no certificate: knowing the key proves both sides. */
function startPskTls(socket: Duplex, psk: Buffer): Promise<TLSSocket> {
  return handshake({
    socket,
    ciphers: CIPHERS,
    maxVersion: "TLSv1.2",
    pskCallback: () => ({ psk, identity: "" }),
    checkServerIdentity: () => undefined,
    ca: [],
  });
}
