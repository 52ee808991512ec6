/** The first two bytes of a raw `sockaddr`, in the BSD, Linux and Windows layouts. */
const IPV4_FAMILIES = [0x1002, 0x0200];
const IPV6_FAMILIES = [0x1c1e, 0x0a00, 0x1700];

/** The IP address in a network device's `NetworkAddress`, which is laid out as on the daemon's system. */
export function hostOfSockaddr(bytes: Buffer): string | undefined {
  if (bytes.length < 8) return undefined;
  const family = bytes.readUInt16BE(0);
  if (IPV4_FAMILIES.includes(family)) return bytes.subarray(4, 8).join(".");
  if (!IPV6_FAMILIES.includes(family) || bytes.length < 24) return undefined;
  const groups = Array.from({ length: 8 }, (_, i) => bytes.readUInt16BE(8 + i * 2).toString(16));
  const scope = bytes.length >= 28 ? bytes.readUInt32LE(24) : 0;
  return groups.join(":") + (groups[0] === "fe80" && scope !== 0 ? `%${scope}` : "");
}
