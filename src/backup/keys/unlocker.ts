import { hasCode, IbackupError } from "../../core/errors.js";
import { asBuffer, type PlistDict } from "../../plist/values.js";
import { ClassKeys, deriveWrappingKey, type WrappingKey } from "./class-keys.js";
import { type Keybag, keybagDamage, parseKeybag } from "./keybag.js";

/** The password, or a function that is asked for it only if it is needed. */
export type PasswordSource = string | (() => string | Promise<string>);

/** For work on several things that need not share a password. */
export interface OtherPasswords {
  /** Tried on whatever the first does not open. */
  known?: readonly string[] | undefined;
  /** Asks a person, until it gives nothing. `what` is undefined for the one backup that was named. */
  ask?: ((what: string | undefined, tries: number) => Promise<string | undefined>) | undefined;
}

/** Turns passwords into keys. It asks for each once, and derives once for all that share a keybag. */
export class Unlocker {
  #memory: {
    source: PasswordSource | undefined;
    others: OtherPasswords;
    first?: Promise<string>;
    /** The passwords that have opened something. */
    proven: Set<string>;
    derived: Map<string, Promise<WrappingKey>>;
  };
  #asksFor: { what: string | undefined } | undefined;

  constructor(source: PasswordSource | undefined, others: OtherPasswords = {}) {
    this.#memory = { source, others, proven: new Set(), derived: new Map() };
  }

  /** One with the same passwords that may `ask` for more, and whose errors name `what`. */
  asking(what?: string): Unlocker {
    const twin = new Unlocker(undefined);
    twin.#memory = this.#memory;
    twin.#asksFor = { what };
    return twin;
  }

  async keysFor(manifestPlist: PlistDict | undefined): Promise<ClassKeys> {
    const bytes = asBuffer(manifestPlist?.BackupKeyBag);
    if (!bytes) throw keybagDamage("it is missing, and no file can be decrypted without it");
    return this.open(parseKeybag(bytes));
  }

  /** Throws PASSWORD_REQUIRED or WRONG_PASSWORD. */
  async open(keybag: Keybag): Promise<ClassKeys> {
    const { proven, derived } = this.#memory;
    let triedAny = false;
    for await (const password of this.#candidates()) {
      triedAny = true;
      // Keyboards differ in how they encode accents, and the phone took whatever it was given.
      for (const spelling of new Set([password, password.normalize("NFC"), password.normalize("NFD")])) {
        const name = JSON.stringify([spelling, keybag.passwordDerivation, keybag.keyDerivation]);
        const wrapping = derived.get(name) ?? deriveWrappingKey(keybag, spelling);
        derived.set(name, wrapping);
        const keys = ClassKeys.unlock(keybag, await wrapping, spelling);
        if (!keys) continue;
        proven.add(spelling);
        return keys;
      }
    }
    const what = this.#asksFor?.what;
    if (!triedAny) {
      await this.throwIfRefused().catch((error: IbackupError) => {
        throw what ? new IbackupError(error.code, `The password of ${what} is needed.`, error) : error;
      });
    }
    throw new IbackupError(
      "WRONG_PASSWORD",
      what ? `The password does not open ${what}.` : "The backup password is wrong.",
      {
        hint: "It is the password chosen when backup encryption was turned on, not the phone's passcode or the Apple Account password.",
      },
    );
  }

  /** Throws PASSWORD_REQUIRED if a password was needed and not to be had. */
  async throwIfRefused(): Promise<void> {
    await this.#memory.first;
  }

  async *#candidates(): AsyncGenerator<string> {
    const memory = this.#memory;
    const { known = [], ask } = memory.others;
    yield* [...memory.proven];
    memory.first ??= firstPassword(memory.source);
    yield* await memory.first.then(
      (password) => [password, ...known],
      (error: unknown) => {
        if (hasCode(error, "PASSWORD_REQUIRED")) return known;
        throw error;
      },
    );
    for (let tries = 1; this.#asksFor && ask; tries++) {
      const password = await ask(this.#asksFor.what, tries);
      if (!password) return;
      yield password;
    }
  }
}

async function firstPassword(source: PasswordSource | undefined): Promise<string> {
  const password = typeof source === "function" ? await source() : source;
  if (password) return password;
  throw new IbackupError("PASSWORD_REQUIRED", "The backup is encrypted, and no password was given.", {
    hint: "Give the backup password, which is not the phone's passcode.",
  });
}
