import { toIbackupError } from "../../core/system-errors.js";

export interface Finding {
  check: "database" | "usbmuxd" | "phone" | "pairing" | "config" | "store";
  status: "ok" | "warning" | "problem";
  message: string;
  /** How to mend it. */
  hint: string | null;
}

export const ok = (check: Finding["check"], message: string): Finding => ({
  check,
  status: "ok",
  message,
  hint: null,
});

export function problem(check: Finding["check"], thrown: unknown, subject = ""): Finding {
  const { message, hint = null } = toIbackupError(thrown);
  return { check, status: "problem", message: subject ? `${subject}: ${message}` : message, hint };
}
