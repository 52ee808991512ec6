import type { Session } from "../lockdown/session.js";

/** An entry without an end is cut here, so that memory cannot grow. */
const MAX_ENTRY_BYTES = 1024 * 1024;
/** `Mar  1 18:05:00 iPhone SpringBoard(UIKit)[58] <Notice>: text`; the phone's name has no spaces here. */
const ENTRY = /^\w{3} +\d+ [\d:.]+ \S+ (.+?)(?:\([^)]*\))?\[(\d+)\](?: <(\w+)>)?: ?(.*)$/s;

export interface SyslogEntry {
  /** The whole entry as the phone wrote it, without its last newline. */
  line: string;
  process: string | null;
  pid: number | null;
  level: string | null;
  message: string;
}

/** The phone's log from now on, until the connection ends. */
export async function* followSyslog(session: Session): AsyncGenerator<SyslogEntry> {
  const channel = await session.startService("com.apple.syslog_relay");
  const { reader } = channel;
  reader.idleTimeoutMs = 0;
  try {
    let pending: Buffer = Buffer.alloc(0);
    for (;;) {
      await reader.need(1);
      pending = Buffer.concat([pending, reader.takeSome(reader.available)]);
      for (;;) {
        const end = pending.indexOf(0);
        if (end < 0 && pending.length < MAX_ENTRY_BYTES) break;
        const line = pending.toString("utf8", 0, end < 0 ? pending.length : end).replace(/\n$/, "");
        pending = pending.subarray(end < 0 ? pending.length : end + 1);
        if (line !== "") yield parseEntry(line);
      }
    }
  } finally {
    channel.close();
  }
}

function parseEntry(line: string): SyslogEntry {
  const [, process = null, pid, level = null, message = line] = ENTRY.exec(line) ?? [];
  return { line, process, pid: pid === undefined ? null : Number(pid), level, message };
}
