import { IbackupError } from "../core/errors.js";
import type { Session } from "../lockdown/session.js";
import { asString } from "../plist/values.js";

/** Has the phone restart or turn off as soon as this connection ends. */
export async function requestPowerChange(session: Session, request: "Restart" | "Shutdown"): Promise<void> {
  const channel = await session.startService("com.apple.mobile.diagnostics_relay");
  try {
    const { Status } = await channel.request({ Request: request, WaitForDisconnect: true });
    if (Status !== "Success") {
      throw new IbackupError(
        "DEVICE_ERROR",
        `The phone refused the request ${request} (${asString(Status)}).`,
        {
          hint: "Unlock it and try again.",
        },
      );
    }
    await channel.request({ Request: "Goodbye" }).catch(() => {});
  } finally {
    channel.close();
  }
}
