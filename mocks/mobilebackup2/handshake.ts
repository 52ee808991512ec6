import { isBinaryPlist } from "../../src/plist/parse.js";
import { asArray, asDict, asString, type PlistDict } from "../../src/plist/values.js";
import { BinaryView, MARKER } from "../wire/binary-view.js";
import { Breach, type Channel, frame } from "../wire/channel.js";
import { type Encodable, encodeBinary } from "../wire/encode-binary.js";
import { parseMessage } from "./status.js";

const PROTOCOL_VERSION = 2.1;

export interface Opening {
  version: number;
  name: string;
  request: PlistDict;
}

/** Agrees on the versions and reads the host's request. */
export async function shakeHands(channel: Channel, phoneVersion: number): Promise<Opening> {
  const send = (...message: Encodable[]): Promise<void> => channel.write(frame(encodeBinary(message)));
  await send("DLMessageVersionExchange", phoneVersion, 0);
  const [name, verdict, hostVersion] = parseMessage(await channel.readFrame());
  if (name !== "DLMessageVersionExchange" || verdict !== "DLVersionsOk" || typeof hostVersion !== "number") {
    throw new Breach("the version exchange was not answered with DLVersionsOk and a number");
  }
  await send("DLMessageDeviceReady");

  const bytes = await channel.readFrame();
  const hello = processMessage(bytes);
  const offered = asArray(hello.request.SupportedProtocolVersions);
  if (hello.name !== "Hello" || !offered) throw new Breach("the first request is not a Hello with versions");
  if (!versionsAreReals(bytes)) throw new Breach("a protocol version is not a real");
  const shared = offered.includes(PROTOCOL_VERSION);
  await send("DLMessageProcessMessage", {
    MessageName: "Response",
    ErrorCode: shared ? 0 : 1,
    ProtocolVersion: shared ? PROTOCOL_VERSION : undefined,
  });
  if (!shared) throw new Breach("no protocol version is shared");
  return { version: Math.min(phoneVersion, hostVersion), ...processMessage(await channel.readFrame()) };
}

function processMessage(bytes: Buffer): { name: string; request: PlistDict } {
  const [kind, body] = parseMessage(bytes);
  const request = asDict(body);
  const name = asString(request?.MessageName);
  if (kind !== "DLMessageProcessMessage" || !request || !name)
    throw new Breach(`${kind} came in place of a request`);
  return { name, request };
}

/** Most plist writers turn 2.0 into an integer. libplist writes it as a 4-byte real, which will do. */
function versionsAreReals(hello: Buffer): boolean {
  if (!isBinaryPlist(hello)) return !hello.includes("<integer>");
  const view = new BinaryView(hello);
  const fields = view.children(view.children(view.root)[1] ?? view.root);
  return fields.flatMap((field) => view.children(field)).every((ref) => view.marker(ref) === MARKER.real);
}
