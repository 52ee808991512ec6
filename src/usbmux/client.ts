import type { Socket } from "node:net";
import { hasCode, IbackupError } from "../core/errors.js";
import { protocolError } from "../core/sockets.js";
import type { TraceFile } from "../core/trace-file.js";
import { asArray, asBuffer, asNumber, asString, type PlistDict } from "../plist/values.js";
import { type UsbmuxAddress, usbmuxAddress } from "./address.js";
import { type Attachment, onePerPhone, parseAttachment } from "./attachments.js";
import { UsbmuxConnection } from "./connection.js";

const RESULT = { ok: 0, notFound: 2, refused: 3 } as const;
const DELETE_TIMEOUT_MS = 2000;

export interface UsbmuxOptions {
  /** Where usbmuxd is, such as `UNIX:/path` or `host:port`. Default: USBMUXD_SOCKET_ADDRESS, else the platform's. */
  usbmuxd?: string | undefined;
}

export type UsbmuxEvent =
  { type: "attached"; attachment: Attachment } | { type: "detached"; deviceId: number };

/** The requests that usbmuxd answers. Each uses a socket of its own. */
export class Usbmux {
  readonly address: UsbmuxAddress;
  /** Whether this is the system's own daemon, and not one at a chosen address. */
  readonly isDefault: boolean;
  readonly trace: TraceFile | undefined;
  readonly #signal: AbortSignal | undefined;

  constructor({
    usbmuxd,
    signal,
    trace,
  }: UsbmuxOptions & { signal?: AbortSignal | undefined; trace?: TraceFile | undefined } = {}) {
    this.trace = trace;
    const chosen = usbmuxd?.trim() || process.env.USBMUXD_SOCKET_ADDRESS?.trim();
    this.address = usbmuxAddress(chosen);
    this.isDefault = !chosen;
    this.#signal = signal;
  }

  async listPhones(): Promise<Attachment[]> {
    return onePerPhone(await this.listAttachments());
  }

  async listAttachments(): Promise<Attachment[]> {
    const reply = await this.#ask("ListDevices");
    const list = asArray(reply.DeviceList);
    if (!list) throw refusal("list the phones", reply);
    return list.flatMap((entry) => parseAttachment(entry) ?? []);
  }

  /** Yields the phones that are there, then each change, until the daemon goes away or the signal aborts. */
  async *listen(onListening?: () => void): AsyncGenerator<UsbmuxEvent> {
    const connection = await UsbmuxConnection.open(this.address, this.#signal);
    try {
      const reply = await connection.request("Listen");
      if (reply.Number !== RESULT.ok) throw refusal("report phones", reply);
      onListening?.();
      for (;;) {
        const message = await connection.nextEvent();
        const attachment = message.MessageType === "Attached" ? parseAttachment(message) : undefined;
        const deviceId = message.MessageType === "Detached" ? asNumber(message.DeviceID) : undefined;
        if (attachment) yield { type: "attached", attachment };
        else if (deviceId !== undefined) yield { type: "detached", deviceId };
      }
    } finally {
      connection.close();
    }
  }

  /** A paused socket to a port on the phone. */
  async connect(deviceId: number, port: number): Promise<Socket> {
    const connection = await UsbmuxConnection.open(this.address, this.#signal);
    try {
      const swappedPort = ((port & 0xff) << 8) | (port >> 8);
      const reply = await connection.request("Connect", { DeviceID: deviceId, PortNumber: swappedPort });
      this.trace?.add("usbmuxd Connect", asNumber(reply.Number));
      if (reply.Number === RESULT.ok) return connection.intoSocket();
      if (reply.Number === RESULT.notFound) {
        throw new IbackupError("CONNECTION_LOST", "The phone is no longer attached.", {
          hint: "Plug it in again.",
        });
      }
      if (reply.Number !== RESULT.refused) throw refusal("connect to the phone", reply);
      throw new IbackupError("CONNECTION_REFUSED", `Nothing listens on port ${port} of the phone.`, {
        hint: "Check the port, and that the phone has finished starting.",
      });
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async readBuid(): Promise<string> {
    const reply = await this.#ask("ReadBUID");
    const buid = asString(reply.BUID);
    if (buid === undefined) throw refusal("name this computer", reply);
    return buid;
  }

  /** netmuxd hangs up when it has no record. A daemon that was going away does not do that twice. */
  async readPairRecord(id: string): Promise<Buffer | undefined> {
    const ask = (): Promise<PlistDict | undefined> =>
      this.#ask("ReadPairRecord", { PairRecordID: id }).catch(unlessUnanswered);
    return asBuffer(((await ask()) ?? (await ask()))?.PairRecordData);
  }

  async savePairRecord(id: string, data: Buffer, deviceId?: number): Promise<void> {
    const reply = await this.#ask("SavePairRecord", {
      PairRecordID: id,
      PairRecordData: data,
      DeviceID: deviceId,
    });
    if (reply.Number === RESULT.ok) return;
    throw new IbackupError(
      "NOT_PAIRED",
      `usbmuxd could not save the pairing (result ${asNumber(reply.Number)}).`,
      {
        hint: "Check that usbmuxd can write its folder (/var/lib/lockdown on Linux), then pair again.",
      },
    );
  }

  /** Gives whether the record is gone. netmuxd never answers this. */
  async deletePairRecord(id: string): Promise<boolean> {
    const reply = await this.#ask("DeletePairRecord", { PairRecordID: id }, DELETE_TIMEOUT_MS).catch(
      (error: unknown) => (hasCode(error, "TIMEOUT") ? undefined : unlessUnanswered(error)),
    );
    if (!reply) return (await this.readPairRecord(id)) === undefined;
    if (reply.Number === RESULT.ok || reply.Number === RESULT.notFound) return true;
    throw refusal("delete the pairing", reply);
  }

  async #ask(type: string, fields?: PlistDict, timeoutMs?: number): Promise<PlistDict> {
    const connection = await UsbmuxConnection.open(this.address, this.#signal);
    try {
      const reply = await connection.request(type, fields, timeoutMs);
      this.trace?.add(`usbmuxd ${type}`, asNumber(reply.Number));
      return reply;
    } catch (error) {
      this.trace?.add(`usbmuxd ${type}: no answer`);
      throw error;
    } finally {
      connection.close();
    }
  }
}

function unlessUnanswered(error: unknown): undefined {
  if (!hasCode(error, "CONNECTION_LOST")) throw error;
}

function refusal(task: string, reply: PlistDict): IbackupError {
  return protocolError(`usbmuxd would not ${task} (result ${asNumber(reply.Number) ?? "missing"}).`);
}
