import { hasCode } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { inFull } from "../../messages/index/checksum.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { JobOptions } from "../events.js";
import { indexAfterPull } from "../message-index/client.js";

/** The backup is published by now, so whatever goes wrong here is only a warning. */
export async function updateIndex(
  layout: PhoneLayout,
  encrypted: boolean,
  { password, signal, onEvent }: JobOptions & { password?: string | undefined },
): Promise<void> {
  const warn = (reason: string): void =>
    onEvent?.({
      event: "warning",
      message: `The backup is complete, but the message index was not updated: ${reason}`,
    });
  try {
    if (!encrypted || password) onEvent?.({ event: "state", state: "indexing" });
    const result = await indexAfterPull(layout, { password, signal });
    if (result.warning) onEvent?.({ event: "notice", message: result.warning });
    if (result.status === "skipped" && result.reason === "no-password") {
      warn("it needs the backup password, from BACKUP_PASSWORD or a password file.");
    }
  } catch (error) {
    warn(
      hasCode(error, "CANCELLED")
        ? "it was cancelled. The next pull catches up."
        : inFull(toIbackupError(error)),
    );
  }
}
