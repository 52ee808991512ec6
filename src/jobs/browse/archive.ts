import { statSync } from "node:fs";
import { join } from "node:path";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { plistIfReadable } from "../../backup/summary.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import { type Loan, Shelf, using } from "../../core/shelf.js";
import { hasIndex, notePath } from "../../messages/index/checksum.js";
import { keysOfSealed } from "../../messages/index/sealed.js";
import type { Location } from "../../messages/open/locate.js";
import { newestMessages } from "../../messages/open/newest.js";
import { copyLayout, type PhoneLayout } from "../../store/layout.js";
import { pickSnapshot } from "../../store/resolve.js";
import { storedPhones } from "../list-snapshots.js";
import { Conversations } from "./conversations.js";
import { OpenSnapshot } from "./open-snapshot.js";

const IDLE_MS = 15 * 60_000;

/** What a store has of one phone, opened as it is asked for and kept open until a pull or a prune changes it. */
export class Archive {
  readonly layout: PhoneLayout;
  /** How many passwords have opened something. */
  unlocks = 0;
  readonly #passwords: string[] = [];
  readonly unlocker = new Unlocker(undefined, { known: this.#passwords });
  readonly #snapshots = new Shelf<OpenSnapshot>({
    most: 3,
    idleMs: IDLE_MS,
    close: (snapshot) => snapshot.close(),
    isGood: (snapshot) => snapshot.isInPlace,
  });
  readonly #conversations = new Shelf<Conversations>({
    most: 1,
    idleMs: IDLE_MS,
    close: ({ view }) => view.close(),
    isGood: ({ withoutHistory }) => !hasCode(withoutHistory, "STORE_LOCKED"),
  });

  constructor(layout: PhoneLayout) {
    this.layout = layout;
  }

  snapshot(id: string): Promise<Loan<OpenSnapshot>> {
    return this.#snapshots.borrow(id, () => {
      storedPhones(this.layout.store);
      return OpenSnapshot.open(this.layout, id, this.unlocker);
    });
  }

  /** Tries once more with all opened anew, if a pull, a prune or a repair has moved something that they read. */
  withConversations<T>(work: (all: Conversations) => Promise<T>): Promise<T> {
    return using(this.#borrowConversations(), work).catch((error: unknown) => {
      if (!hasCode(error, "STORE_LOCKED")) throw error;
      this.#conversations.clear();
      return using(this.#borrowConversations(), work);
    });
  }

  #borrowConversations(): Promise<Loan<Conversations>> {
    const stamp = this.#stamp();
    // The old ones go first, so that two are never in memory.
    if (!this.#conversations.keys().includes(stamp)) this.#conversations.clear();
    return this.#conversations.borrow(stamp, () => Conversations.open(this.#newestMessages(), this.unlocker));
  }

  /** Changes with every pull and import. */
  #stamp(): string {
    const { layout } = this;
    const backups = [layout, copyLayout(layout)].map(({ published }) => join(published, "Status.plist"));
    return [...backups, layout.messageIndex, notePath(layout.messageIndex)]
      .map((path) => ifPresent(() => statSync(path)))
      .map((stats) => `${stats?.size} ${stats?.mtimeMs}`)
      .join();
  }

  /**
   * Takes the password of the first of these snapshots that is locked, or without any, of the newest messages or their
   * index. Throws WRONG_PASSWORD. Gives false if nothing was locked.
   */
  async unlock(password: string, snapshotIds: readonly string[]): Promise<boolean> {
    const folders =
      snapshotIds.length > 0
        ? snapshotIds.map((id) => pickSnapshot(this.layout, id).path)
        : [newestMessages(this.layout)?.path ?? []].flat();
    const locks: (() => Promise<unknown>)[] = folders
      .map((folder) => plistIfReadable(folder, "Manifest.plist"))
      .filter((plist) => plist?.IsEncrypted === true)
      .map((plist) => () => this.unlocker.keysFor(plist));
    if (snapshotIds.length === 0) locks.push(() => keysOfSealed(this.layout.messageIndex, this.unlocker));
    for (const open of locks) {
      if (await open().then(() => true, isLocked)) continue;
      this.#passwords.push(password);
      // The unlocker remembers one that fits.
      await open().finally(() => this.#passwords.pop());
      this.unlocks++;
      this.#conversations.clear();
      return true;
    }
    return false;
  }

  /** Closes all that is not in use. The keys stay. */
  release(): void {
    this.#snapshots.clear();
    this.#conversations.clear();
  }

  #newestMessages(): Location {
    const { layout } = this;
    storedPhones(layout.store);
    const location = newestMessages(layout) ?? (hasIndex(layout.messageIndex) && { onlyIndex: layout });
    if (location) return location;
    throw new IbackupError("NOT_FOUND", "This phone has no backup yet.", { hint: "Back it up first." });
  }
}

function isLocked(error: unknown): false {
  if (hasCode(error, "PASSWORD_REQUIRED", "WRONG_PASSWORD")) return false;
  throw error;
}
