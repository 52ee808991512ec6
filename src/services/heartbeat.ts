import { sleep } from "../core/abort.js";
import { hasCode, IbackupError } from "../core/errors.js";
import type { Channel } from "../lockdown/channel.js";
import type { Session } from "../lockdown/session.js";
import { asNumber } from "../plist/values.js";

const SERVICE = "com.apple.mobile.heartbeat";
const DEFAULT_INTERVAL_S = 30;
const SLACK_MS = 5000;
const RESTART_MS = 250;

/**
 * Answers the phone's heartbeat until the session ends; over Wi-Fi it drops services otherwise.
 * When the beats stop, the link is dead, and the session is aborted.
 */
export async function keepHeartbeat(session: Session): Promise<void> {
  let channel: Channel;
  try {
    channel = await session.startService(SERVICE);
  } catch (error) {
    // A daemon that keeps the heartbeat itself may leave none for us.
    if (hasCode(error, "DEVICE_NOT_READY", "DEVICE_BUSY")) return;
    throw error;
  }
  keepAnswering(session, channel).catch((cause: unknown) => {
    if (session.signal.aborted) return;
    const hint = "Keep the phone awake and near the access point, or use a cable.";
    session.abort(
      new IbackupError("CONNECTION_LOST", "The phone stopped answering over Wi-Fi.", { hint, cause }),
    );
  });
}

async function keepAnswering(session: Session, first: Channel): Promise<never> {
  for (let channel = first; ; channel = await session.startService(SERVICE)) {
    channel.reader.idleTimeoutMs = 0;
    try {
      for (;;) {
        const { Command, Interval } = await channel.receive();
        if (Command !== "Marco") continue;
        channel.send({ Command: "Polo" });
        channel.reader.idleTimeoutMs = (asNumber(Interval) ?? DEFAULT_INTERVAL_S) * 2000 + SLACK_MS;
      }
    } catch (error) {
      // A phone closes the heartbeat when it dozes, while a running backup goes on.
      if (!hasCode(error, "CONNECTION_LOST")) throw error;
    } finally {
      channel.close();
    }
    await sleep(RESTART_MS, session.signal);
  }
}
