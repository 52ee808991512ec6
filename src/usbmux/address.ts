import { IbackupError } from "../core/errors.js";
import { formatHostAndPort, type HostAndPort, parseHostAndPort } from "../core/sockets.js";

export type UsbmuxAddress = { path: string } | HostAndPort;

/** Where usbmuxd is: `text` in any spelling that the other tools take, or the platform's default if it is empty. */
export function usbmuxAddress(text = "", platform: NodeJS.Platform = process.platform): UsbmuxAddress {
  const value = text.trim();
  if (value === "")
    return platform === "win32" ? { host: "127.0.0.1", port: 27015 } : { path: "/var/run/usbmuxd" };
  const [, scheme, rest = ""] = /^(?:(unix|tcp):(?:\/\/)?)?(.*)$/is.exec(value) ?? [];
  const isPath = scheme ? scheme.toLowerCase() === "unix" : rest.startsWith("/") || !rest.includes(":");
  const address = isPath ? rest !== "" && { path: rest } : parseHostAndPort(rest);
  if (address) return address;
  throw new IbackupError(
    "INVALID_ARGUMENT",
    `USBMUXD_SOCKET_ADDRESS is "${text}", which is not an address.`,
    {
      hint: "Write UNIX:/path/to/socket or host:port, or unset it.",
    },
  );
}

export function formatAddress(address: UsbmuxAddress): string {
  return "path" in address ? address.path : formatHostAndPort(address);
}

/** How to get a running usbmuxd on this system. */
export function usbmuxRemedy(platform: NodeJS.Platform = process.platform): string {
  if (platform === "win32")
    return "Install Apple Devices or iTunes, and start the Apple Mobile Device service.";
  if (platform === "darwin")
    return "usbmuxd is part of macOS: run `sudo launchctl kickstart -k system/com.apple.usbmuxd`.";
  return "Install usbmuxd (`sudo apt install usbmuxd`) and plug the phone in: it starts when a phone is attached.";
}
