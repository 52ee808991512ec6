import { sleep } from "../core/abort.js";
import { hasCode, IbackupError } from "../core/errors.js";
import type { Channel } from "../lockdown/channel.js";
import { isLockdownError } from "../lockdown/errors.js";
import type { Session } from "../lockdown/session.js";
import { asNumber } from "../plist/values.js";

const SERVICE = "com.apple.mobile.heartbeat";
const DEFAULT_INTERVAL_S = 30;
const SLACK_MS = 5000;
const FIRST_RESTART_MS = 250;
const LONGEST_RESTART_MS = 30_000;

/**
 * Answers the phone's heartbeat until the session ends; over Wi-Fi it drops services otherwise.
 * When the beats stop, the link is dead, and the session is aborted.
 */
export async function keepHeartbeat(session: Session): Promise<void> {
  const channel = await startUnlessRefused(session);
  if (!channel) return;
  keepAnswering(session, channel).catch((cause: unknown) => {
    if (session.signal.aborted) return;
    const hint = "Keep the phone awake and near the access point, or use a cable.";
    session.abort(
      new IbackupError("CONNECTION_LOST", "The phone stopped answering over Wi-Fi.", { hint, cause }),
    );
  });
}

/** A daemon that keeps the heartbeat itself may leave none for us. */
async function startUnlessRefused(session: Session): Promise<Channel | undefined> {
  try {
    return await session.startService(SERVICE);
  } catch (error) {
    if (isLockdownError(error)) return undefined;
    throw error;
  }
}

/** A phone closes the heartbeat when it dozes, while a running backup goes on. */
async function keepAnswering(session: Session, first: Channel): Promise<never> {
  let restartMs = FIRST_RESTART_MS;
  for (let channel: Channel | undefined = first; ; channel = await startUnlessRefused(session)) {
    const beats = channel ? await answerUntilClosed(channel) : 0;
    restartMs = beats > 1 ? FIRST_RESTART_MS : Math.min(restartMs * 2, LONGEST_RESTART_MS);
    await sleep(restartMs, session.signal);
  }
}

async function answerUntilClosed(channel: Channel): Promise<number> {
  let beats = 0;
  channel.reader.idleTimeoutMs = 0;
  try {
    for (;;) {
      const { Command, Interval } = await channel.receive();
      if (Command === "SleepyTime") return beats;
      if (Command !== "Marco") continue;
      beats++;
      channel.send({ Command: "Polo" });
      channel.reader.idleTimeoutMs = (asNumber(Interval) ?? DEFAULT_INTERVAL_S) * 2000 + SLACK_MS;
    }
  } catch (error) {
    if (hasCode(error, "CONNECTION_LOST")) return beats;
    throw error;
  } finally {
    channel.close();
  }
}
