/** How the device behaves in the iOS 17 tunnel and in remote pairing. Part of `phone.settings`. */
export interface RemoteSettings {
  /** The largest MTU that it grants. */
  tunnelMtu: number;
  /** The share of packets, from 0 to 1, that is lost or that the next one overtakes. */
  dropsToHost: number;
  dropsFromHost: number;
  reordersToHost: number;
  reordersFromHost: number;
  /** A tunnel's socket is cut once it has sent this many bytes. */
  tunnelDiesAfter: number | undefined;
  /** A TLS record of more than 8,192 bytes waits for a smaller one. */
  holdsLargeRecords: boolean;
  /** A packet of more than 8,192 bytes from the host is lost. */
  losesLargePackets: boolean;
  /** Each tunnel begins with a multicast packet that is not TCP. */
  strayPackets: boolean;
  /** The most unread bytes that a connection takes. */
  tcpWindow: number;
  /** A short segment waits until all before it are acknowledged. */
  holdsLastSegment: boolean;
  /** An idle connection is probed this often, and reset when five probes go unanswered. */
  keepAliveMs: number | undefined;

  /** Whether each of the host's three opening messages is answered. */
  echoesOpening: boolean;
  /** Its first WINDOW_UPDATE comes before its SETTINGS. */
  windowUpdateFirst: boolean;
  /** The window that it gives each HTTP/2 stream, and the most bytes that it puts in a DATA frame. */
  http2Window: number;
  http2FrameSize: number;
  /** A `Heartbeat` message and a PING come before the directory. */
  rsdChatter: boolean;
  /** Names that the directory leaves out, with or without `.shim.remote`. */
  unlistedServices: readonly string[];
  /** How many made-up entries lengthen the directory. Their ports are closed. */
  extraServices: number;
  /** The `Error` that ends a check-in, by the service's lockdown name. */
  checkInErrors: Readonly<Record<string, string>>;
  /** Which escrow bag opens a locked phone at check-in. Another gives `EscrowLocked`. */
  checkInBag: "unlock-key" | "lockdown" | "either" | "neither";

  /** An iPhone asks for Trust before a remote pairing, and `trust` is the answer. */
  asksRemoteConsent: boolean;
  /** A profile forbids new remote pairings. */
  managed: boolean;
  /** What an Apple TV shows. Unset, the seed decides. */
  pin: string | undefined;
  /** After this many wrong PINs it answers "too many tries". */
  pinTries: number;
  /** Whether an Apple TV shows "Remote App and Devices", without which it takes no new host. */
  pairingScreen: boolean;
  /** Its answer to the first step of every setup. */
  setupError: "back-off" | "too-many-peers" | "too-many-tries" | "unavailable" | "busy" | undefined;
  /** It takes any PIN and cannot prove that it knows it. */
  fakesPinProof: boolean;
  /** Its SRP public key begins with a zero byte. */
  shortSrpKey: boolean;
  /** Its OPACK refers back to a value that it has written. */
  opackRepeats: boolean;
  /** What it signs: the fields in HomeKit's order, in another order, or nothing. */
  setupSignature: SignatureLayout;
  verifySignature: SignatureLayout;
  /** When it hangs up after a setup: after one more message, at once, or never. */
  afterSetup: "one-request" | "close" | "stay";
  /** With no hosts at all, it fails a verify at M2 instead of M4. */
  refusesVerifyEarly: boolean;
  /** Whether its answer to `handshake` says who it is. */
  peerDeviceInfo: boolean;
  /** Off, an iPhone has no `_remotepairing` advert, as is reported outside Developer Mode. */
  advertisesRemotePairing: boolean;
  /** The cipher suites of the tunnel's listener, best first, as OpenSSL spells them. */
  pskCiphers: string;
  /** A tunnel ends with the connection that asked for its listener. */
  tunnelNeedsControl: boolean;
}

export type SignatureLayout = "homekit" | "other" | "absent";

export const DEFAULT_REMOTE_SETTINGS: Readonly<RemoteSettings> = {
  tunnelMtu: 16_000,
  dropsToHost: 0,
  dropsFromHost: 0,
  reordersToHost: 0,
  reordersFromHost: 0,
  tunnelDiesAfter: undefined,
  holdsLargeRecords: false,
  losesLargePackets: false,
  strayPackets: false,
  tcpWindow: 512 * 1024,
  holdsLastSegment: true,
  keepAliveMs: undefined,
  echoesOpening: true,
  windowUpdateFirst: false,
  http2Window: 1024 * 1024,
  http2FrameSize: 16_384,
  rsdChatter: false,
  unlistedServices: [],
  extraServices: 0,
  checkInErrors: {},
  checkInBag: "unlock-key",
  asksRemoteConsent: false,
  managed: false,
  pin: undefined,
  pinTries: 100,
  pairingScreen: true,
  setupError: undefined,
  fakesPinProof: false,
  shortSrpKey: false,
  opackRepeats: false,
  setupSignature: "homekit",
  verifySignature: "homekit",
  afterSetup: "one-request",
  refusesVerifyEarly: false,
  peerDeviceInfo: true,
  advertisesRemotePairing: true,
  pskCiphers: "PSK-AES256-CBC-SHA384:PSK-AES256-GCM-SHA384:PSK-AES128-CBC-SHA",
  tunnelNeedsControl: false,
};
