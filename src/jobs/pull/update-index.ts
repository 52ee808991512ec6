import { hasCode } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { inFull } from "../../messages/index/checksum.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { JobOptions } from "../events.js";
import { indexAfterPull } from "../message-index/client.js";
import type { IndexSettings } from "../message-index/worker.js";
import { isNews } from "./advice.js";

const THE_PASSWORD = "the backup password, from BACKUP_PASSWORD or a password file";

/** The backup is published by now, so whatever goes wrong here is only a warning. */
export async function updateIndex(
  layout: PhoneLayout,
  encrypted: boolean,
  { password, indexAttachments, signal, onEvent }: JobOptions & IndexSettings,
): Promise<void> {
  const warn = (reason: string): void =>
    onEvent?.({
      event: "warning",
      message: `The backup is complete, but the message index was not updated: ${reason}`,
    });
  try {
    if (!encrypted || password) onEvent?.({ event: "state", state: "indexing" });
    const result = await indexAfterPull(layout, { password, indexAttachments, signal });
    if (result.warning) onEvent?.({ event: "notice", message: result.warning });
    const reason = result.status === "skipped" && result.reason;
    if (reason === "no-password") warn(`it needs ${THE_PASSWORD}.`);
    if (await isNews(layout, "no-index", reason === "encrypted")) {
      const message = `Messages that are deleted from the phone are kept only if a pull has ${THE_PASSWORD}. They are then sealed with it.`;
      onEvent?.({ event: "notice", message });
    }
  } catch (error) {
    warn(
      hasCode(error, "CANCELLED")
        ? "it was cancelled. The next pull catches up."
        : inFull(toIbackupError(error)),
    );
  }
}
