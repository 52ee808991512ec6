import { IbackupError } from "../../core/errors.js";
import type { Session } from "../../lockdown/session.js";
import { asString } from "../../plist/values.js";
import { compareVersions } from "../backup-service/versions.js";

/** Within one of these the phone has a rule of its own, and is left to decide. */
const majorMinor = (version: string): string => version.split(".", 2).join(".");

/** Throws if the phone would refuse the restore. Gives whether Find My is known to be off. */
export async function checkPhone(session: Session, backupVersion: string | null): Promise<boolean> {
  const refuse = (message: string, hint: string): never => {
    throw new IbackupError("DEVICE_NOT_READY", message, { hint });
  };
  if (session.values.ActivationState === "Unactivated") {
    refuse("The phone is not activated.", 'Go through its setup as far as "Apps & Data", then try again.');
  }
  const version = asString(session.values.ProductVersion);
  if (
    version !== undefined &&
    backupVersion !== null &&
    compareVersions(majorMinor(version), majorMinor(backupVersion)) < 0
  ) {
    refuse(
      `The phone has iOS ${version}, which is older than the backup's ${backupVersion}.`,
      "Update the phone first.",
    );
  }
  const findMy = await session.optionalValue("com.apple.fmip", "IsAssociated");
  if (findMy === true) {
    refuse(
      "Find My is on, and a phone refuses a restore while it is.",
      "Turn Find My iPhone off in the phone's settings.",
    );
  }
  return findMy === false;
}
