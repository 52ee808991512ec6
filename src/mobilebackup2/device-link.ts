import { IbackupError } from "../core/errors.js";
import { protocolError } from "../core/sockets.js";
import { tracer } from "../core/trace.js";
import type { TraceFile } from "../core/trace-file.js";
import type { Channel } from "../lockdown/channel.js";
import type { Session } from "../lockdown/session.js";
import { buildBinaryPlist, buildBinaryPlistWithReals, Real } from "../plist/build.js";
import { asArray, asDict, asNumber, asString, type PlistDict, type PlistValue } from "../plist/values.js";
import { type Answer, EMPTY, encodeStatus, SUCCESS } from "./status.js";

const DEVICE_LINK_VERSION = 400;
const PROTOCOL_VERSIONS = [new Real(2), new Real(2.1)];

const trace = tracer("mobilebackup2");

export interface Message {
  name: string;
  /** The whole array, the name at index 0, with null for a missing item. */
  items: PlistValue[];
}

/** The DeviceLink connection to mobilebackup2, good for one request. */
export class DeviceLink {
  readonly channel: Channel;
  readonly trace: TraceFile | undefined;
  readonly #success = encodeStatus(SUCCESS);

  static async open(session: Session): Promise<DeviceLink> {
    const link = new DeviceLink(
      await session.startService("com.apple.mobilebackup2", { withEscrowBag: true }),
      session.phone.route.trace,
    );
    try {
      await link.#handshake();
      return link;
    } catch (error) {
      link.channel.close();
      throw error;
    }
  }

  private constructor(channel: Channel, trace: TraceFile | undefined) {
    this.trace = trace;
    this.channel = channel;
  }

  async receive(): Promise<Message> {
    const items = asArray(await this.channel.receivePlist())?.map((item) => (item === EMPTY ? null : item));
    const name = asString(items?.[0]);
    if (!items || name === undefined) throw protocolError("The phone sent a backup message without a name.");
    trace("< %s", name);
    return { name, items };
  }

  sendRequest(request: PlistDict): void {
    trace("> %s", request.MessageName);
    this.trace?.add(`request ${request.MessageName}`);
    this.#send(["DLMessageProcessMessage", request]);
  }

  sendAnswer(answer: Answer): void {
    if ("code" in answer && answer.code !== 0) trace("> status %d %s", answer.code, answer.text);
    this.channel.writeFrame(
      answer === SUCCESS ? this.#success : "code" in answer ? encodeStatus(answer) : answer,
    );
  }

  close(): void {
    this.#send(["DLMessageDisconnect", EMPTY]);
    this.channel.close();
  }

  #send(message: PlistValue[]): void {
    this.channel.writeFrame(buildBinaryPlist(message));
  }

  async #handshake(): Promise<void> {
    const version = asNumber((await this.#expect("DLMessageVersionExchange"))[1]) ?? DEVICE_LINK_VERSION;
    this.trace?.add("DLMessageVersionExchange", version);
    this.#send(["DLMessageVersionExchange", "DLVersionsOk", Math.min(version, DEVICE_LINK_VERSION)]);
    await this.#expect("DLMessageDeviceReady");
    const hello = { MessageName: "Hello", SupportedProtocolVersions: PROTOCOL_VERSIONS };
    this.channel.writeFrame(buildBinaryPlistWithReals(["DLMessageProcessMessage", hello]));
    const { ErrorCode } = asDict((await this.#expect("DLMessageProcessMessage"))[1]) ?? {};
    this.trace?.add("Hello", asNumber(ErrorCode));
    if (ErrorCode === 0) return;
    throw new IbackupError(
      "UNSUPPORTED",
      "The phone speaks no version of the backup protocol that ibackup knows.",
      {
        hint: "Upgrade ibackup.",
      },
    );
  }

  async #expect(expected: string): Promise<PlistValue[]> {
    const { name, items } = await this.receive();
    if (name !== expected) throw protocolError(`The phone sent ${name} where ${expected} was due.`);
    return items;
  }
}
