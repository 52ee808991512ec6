import { IbackupError } from "../../core/errors.js";
import { asBuffer, type PlistDict } from "../../plist/values.js";
import { ClassKeys } from "./class-keys.js";
import { keybagDamage, parseKeybag } from "./keybag.js";

/** The password, or a function that is asked for it only if it is needed. */
export type PasswordSource = string | (() => string | Promise<string>);

/** Turns a password into keys. It asks once, and derives once for all the backups that share a keybag. */
export class Unlocker {
  readonly #source: PasswordSource | undefined;
  readonly #keysByKeybag = new Map<string, Promise<ClassKeys>>();
  #password: Promise<string> | undefined;

  constructor(source: PasswordSource | undefined) {
    this.#source = source;
  }

  async keysFor(manifestPlist: PlistDict | undefined): Promise<ClassKeys> {
    const bytes = asBuffer(manifestPlist?.BackupKeyBag);
    if (!bytes) throw keybagDamage("it is missing, and no file can be decrypted without it");
    const name = bytes.toString("base64");
    let keys = this.#keysByKeybag.get(name);
    if (!keys) {
      const keybag = parseKeybag(bytes);
      this.#password ??= this.#ask();
      keys = this.#password.then((password) => ClassKeys.unlock(keybag, password));
      this.#keysByKeybag.set(name, keys);
    }
    return keys;
  }

  /** Throws PASSWORD_REQUIRED if a password was needed and not to be had. */
  async throwIfRefused(): Promise<void> {
    await this.#password;
  }

  async #ask(): Promise<string> {
    const password = typeof this.#source === "function" ? await this.#source() : this.#source;
    if (password) return password;
    throw new IbackupError("PASSWORD_REQUIRED", "The backup is encrypted, and no password was given.", {
      hint: "Give the backup password, which is not the phone's passcode.",
    });
  }
}
