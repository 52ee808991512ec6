import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { OnSocket, Route } from "../phone/device.js";
import type { Pairings } from "../phone/pairings.js";
import type { ServedPhone } from "../services/catalog.js";

/** A host that has paired remotely. */
export interface RemoteHost {
  /** Its Ed25519 key, 32 bytes. */
  publicKey: Buffer;
  name?: string | undefined;
  altIrk?: Buffer | undefined;
  /** Set once the host has asked for it. */
  unlockKey?: Buffer | undefined;
}

/** What hosts have done so far, over all tunnels. */
export class Seen {
  tunnels = 0;
  connections = 0;
  rsdConnections = 0;
  /** The plaintext bytes of the largest TLS record, and the bytes of the largest packet and TCP payload. */
  largestRecord = 0;
  largestPacket = 0;
  largestSegment = 0;
  /** Packets that the device lost or delayed on purpose. */
  dropped = 0;
  reordered = 0;
  /** Segments that the device sent again, and its probes of a closed window. */
  retransmissions = 0;
  windowProbes = 0;
  keepAlivesAnswered = 0;
  setups = 0;
  wrongPins = 0;
  verifies = 0;
  /** Each check-in, by the service's lockdown name. */
  readonly checkIns: { service: string; bag: "none" | "unlock-key" | "lockdown" | "unknown" }[] = [];
}

/** Close the socket; carry nothing more; or send bytes that are no packet. */
export type TunnelFault = "drop" | "stall" | "malformed";

export interface OpenTunnel {
  readonly openConnections: number;
  sabotage(how: TunnelFault): void;
}

export interface RemoteState {
  readonly isTv: boolean;
  readonly pin: string;
  readonly identifier: string;
  readonly altIrk: Buffer;
  readonly hosts: Map<string, RemoteHost>;
  readonly tunnels: Set<OpenTunnel>;
  readonly seen: Seen;
}

/** What the tunnel and remote pairing see of the device. */
export type RemoteDevice = ServedPhone & {
  readonly name: string;
  readonly remote: RemoteState;
  readonly pairings: Pairings;
  readonly wifi: {
    offer(onSocket: OnSocket, host?: string): Promise<number>;
    open(host: string, port: number, onSocket: OnSocket): Promise<number>;
  };
  readonly ports: {
    listener(port: number): ((socket: Duplex) => void) | undefined;
    serving(name: string, route: Route, serve: (socket: Socket) => Promise<void>): OnSocket;
    run(name: string, socket: Duplex, serving: Promise<void>): void;
  };
  emit(event: "trust-dialog"): unknown;
  emit(event: "pin", pin: string): unknown;
};
