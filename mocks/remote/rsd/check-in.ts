import { asBuffer, asString } from "../../../src/plist/values.js";
import { nextRequest } from "../../phone/requests.js";
import { answerValueRequest } from "../../phone/value-requests.js";
import type { Service } from "../../services/catalog.js";
import { Breach, type Channel } from "../../wire/channel.js";
import type { RemoteDevice, Seen } from "../device.js";

type Bag = Seen["checkIns"][number]["bag"];

const FIXED_ANSWERS = new Map([
  ["QueryType", { Type: "com.apple.mobile.lockdown" }],
  ["Goodbye", {}],
]);

/** Lockdown as a tunnel has it: values without a session, and nothing else. */
export const remoteLockdown = (trusted: boolean): Service => ({
  name: "lockdown",
  async serve(phone, channel) {
    for (;;) {
      const { name, body } = await nextRequest(phone, channel, "lockdown");
      const answer = FIXED_ANSWERS.get(name) ?? answerValueRequest(phone, name, body, trusted);
      if (!answer) phone.violate("lockdown", `${name} is not taken inside a tunnel`);
      await channel.send({ Request: name, ...(answer ?? { Error: "InvalidRequest" }) });
    }
  },
});

/** Takes a check-in, and then serves the service that lockdown calls `name`. */
export async function serveCheckIn(
  phone: RemoteDevice,
  channel: Channel,
  name: string,
  service: Service,
): Promise<void> {
  const { body } = await nextRequest(phone, channel, "check-in");
  if (body.Request !== "RSDCheckin" || body.ProtocolVersion !== "2" || !asString(body.Label))
    throw new Breach('a connection must begin with RSDCheckin, a Label and ProtocolVersion "2"');
  const bag = kindOf(phone, asBuffer(body.EscrowBag));
  phone.remote.seen.checkIns.push({ service: name, bag });
  if (bag !== "none" && !service.takesEscrowBag) throw new Breach(`the escrow bag was sent for ${name}`);
  const error = phone.settings.checkInErrors[name] ?? bagError(phone, bag);
  await channel.send({ Request: "RSDCheckin" });
  await channel.send({ Request: "StartService", Error: error });
  if (!error) await service.serve(phone, channel, { escrowed: bag !== "none", hostId: undefined });
}

function kindOf({ remote, pairings }: RemoteDevice, bag: Buffer | undefined): Bag {
  if (!bag) return "none";
  if ([...remote.hosts.values()].some(({ unlockKey }) => unlockKey?.equals(bag))) return "unlock-key";
  return pairings.hostIds.some((id) => pairings.find(id)?.escrowBag.equals(bag)) ? "lockdown" : "unknown";
}

function bagError({ settings }: RemoteDevice, bag: Bag): string | undefined {
  if (bag === "none") return undefined;
  if (!settings.unlockedSinceBoot) return "MissingValue";
  const fits = bag === settings.checkInBag || (settings.checkInBag === "either" && bag !== "unknown");
  return fits ? undefined : "EscrowLocked";
}
