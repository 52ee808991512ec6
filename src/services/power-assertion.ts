import { onAbort } from "../core/abort.js";
import { hasCode } from "../core/errors.js";
import type { Channel } from "../lockdown/channel.js";
import type { Session } from "../lockdown/session.js";
import { buildBinaryPlistWithReals, Real } from "../plist/build.js";

const TIMEOUT_S = 60;
const RENEW_EVERY_MS = 20_000;

/**
 * Keeps a phone on Wi-Fi awake until the session ends. Gives the connection of the first assertion,
 * which sleep closes like any other, or nothing if the phone will not give one.
 */
export async function holdPowerAssertion(session: Session): Promise<Channel | undefined> {
  let held = await createAssertion(session).catch((error: unknown) => {
    if (session.signal.aborted || hasCode(error, "CONNECTION_LOST", "NO_DEVICE")) throw error;
    return undefined;
  });
  const renew = async (): Promise<void> => {
    const next = await createAssertion(session);
    held?.close();
    held = next;
  };
  // One assertion outlasts two failed renewals, and a dead link is the job's to report.
  const timer = held && setInterval(() => renew().catch(() => {}), RENEW_EVERY_MS);
  onAbort(session.signal, () => clearInterval(timer));
  return held;
}

async function createAssertion(session: Session): Promise<Channel> {
  const channel = await session.startService("com.apple.mobile.assertion_agent");
  try {
    channel.writeFrame(
      buildBinaryPlistWithReals({
        CommandKey: "CommandCreateAssertion",
        AssertionTypeKey: "AMDPowerAssertionTypeWirelessSync",
        AssertionNameKey: "ibackup",
        AssertionTimeoutKey: new Real(TIMEOUT_S),
      }),
    );
    await channel.receive();
    return channel;
  } catch (error) {
    channel.close();
    throw error;
  }
}
