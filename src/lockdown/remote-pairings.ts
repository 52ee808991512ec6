import { join } from "node:path";
import { isPlausibleUdid } from "../core/device-id.js";
import { namesIn } from "../core/files.js";
import { stateFolder } from "../core/user-folders.js";

// Where remote pairings are kept. It stands here so that a job can see that there are none without loading their code.

const EXTENSION = ".json";

export const remotePairingsFolder = (): string => join(stateFolder(), "remote-pairings");
export const remotePairingPath = (udid: string): string => join(remotePairingsFolder(), udid + EXTENSION);

export function remotelyPairedUdids(): string[] {
  const names = namesIn(remotePairingsFolder()).filter((name) => name.endsWith(EXTENSION));
  return names.map((name) => name.slice(0, -EXTENSION.length)).filter(isPlausibleUdid);
}
