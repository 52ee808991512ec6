import type { HttpBindings } from "@hono/node-server";
import type { Context, Hono } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { hasCode, IbackupError } from "../core/errors.js";
import { using } from "../core/shelf.js";
import { toIbackupError } from "../core/system-errors.js";
import { formatDuration } from "../core/units.js";
import type { Household, HouseholdPhone } from "../jobs/household/household.js";
import type { Reader } from "../jobs/household/readers.js";
import type { PhoneStatus } from "../jobs/status.js";
import type { Snapshot } from "../store/snapshots.js";

export interface Visitor {
  /** The hash of the token. */
  access: string;
  /** Tells this browser from others that have the same token. */
  id: string;
  maySee(udid: string): boolean;
  seesAll: boolean;
  /** False once the link has been revoked. */
  isStillWelcome(): boolean;
}

export interface Env {
  Bindings: HttpBindings;
  Variables: {
    household: Household;
    visitor: Visitor;
    /** Below /phones/:udid. */
    phone: HouseholdPhone;
    /** Those that a password would have to open for this page; none for the messages. */
    snapshotIds: string[] | undefined;
  };
}

export type App = Hono<Env>;
export type Request = Context<Env>;

/** A request that is not answered for a reason of the page's own. */
export class Refusal extends IbackupError {
  constructor(
    readonly status: ContentfulStatusCode,
    message: string,
    hint: string,
  ) {
    super(status === 404 ? "NOT_FOUND" : status === 413 ? "INVALID_ARGUMENT" : "ACCESS_DENIED", message, {
      hint,
    });
  }
}

export function tooManyTries(c: Request, what: string, seconds: number): Refusal {
  c.header("Retry-After", String(seconds));
  return new Refusal(
    429,
    `There have been too many wrong ${what}.`,
    `Try again in ${formatDuration(seconds * 1000)}.`,
  );
}

export const notThere = (): Refusal => new Refusal(404, "There is no such page.", "Go back to the phones.");

/** What a hook printed is for whoever runs the page: it can name any phone, and anything else. */
export function statusFor({ seesAll }: Visitor, status: PhoneStatus): PhoneStatus {
  if (seesAll) return status;
  const hookFailures = status.hookFailures.map((failure) => ({
    ...failure,
    message: `The ${failure.target} for "${failure.event}" failed.`,
  }));
  return { ...status, hookFailures };
}

/** All phones are read at once, so what stood in the way can be a file of another. */
export function troubleFor({ seesAll }: Visitor, thrown: unknown): IbackupError {
  const error = toIbackupError(thrown);
  if (seesAll || error.code === "STORE_UNAVAILABLE") return error;
  return new IbackupError(error.code, "Something in the store cannot be read.", {
    hint: "`ibackup status` tells whoever runs the page what it is.",
  });
}

/** Of the phones that the visitor may see. */
export async function statusOf({ var: { household, visitor } }: Request): Promise<PhoneStatus[]> {
  const phones = await household.status().catch((error: unknown) => {
    throw troubleFor(visitor, error);
  });
  return phones.filter(({ udid }) => visitor.maySee(udid)).map((status) => statusFor(visitor, status));
}

/** Asks the phone's reader, and once more if a pull moved the backup meanwhile. */
export async function read<T>(c: Request, ask: (reader: Reader) => Promise<T>): Promise<T> {
  const once = (): Promise<T> =>
    using(c.var.household.readers.borrow(c.var.phone.udid, c.var.visitor.id), ask);
  return once().catch((error: unknown) => {
    if (hasCode(error, "STORE_LOCKED")) return once();
    throw error;
  });
}

export function numberIn(c: Request, name: string): number | undefined {
  const text = c.req.query(name);
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new IbackupError("INVALID_ARGUMENT", `The ${name} in the address is not a whole number.`, {
    hint: "Write it in digits.",
  });
}

export interface Chosen {
  snapshot: Snapshot;
  /** Newest first. */
  snapshots: Snapshot[];
}

/** The snapshot that the address names, else the newest. */
export async function chosenSnapshot(c: Request, name = "snapshot"): Promise<Chosen> {
  const snapshots = await c.var.household.snapshots(c.var.phone.udid);
  const id = c.req.query(name);
  const snapshot = id === undefined ? snapshots[0] : snapshots.find((each) => each.id === id);
  if (snapshot) {
    c.set("snapshotIds", [...(c.var.snapshotIds ?? []), snapshot.id]);
    return { snapshot, snapshots };
  }
  if (id !== undefined)
    throw new Refusal(404, "That backup is no longer kept.", "History lists those that are.");
  throw c.var.phone.status?.messagesCopy
    ? new Refusal(
        404,
        "Only the messages of this phone are copied.",
        "A whole backup would have its photos, files and calls too.",
      )
    : new Refusal(404, "This phone has no backup yet.", "Choose Back up now on its card.");
}

export const formOf = async (c: Request): Promise<URLSearchParams> => new URLSearchParams(await c.req.text());

/** The address that was asked for, from its first slash. */
export function pathOf(c: Request): string {
  const { pathname, search } = new URL(c.req.url);
  return pathname + search;
}
