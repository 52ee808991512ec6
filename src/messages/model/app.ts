import type { Database } from "../../core/sqlite.js";
import type { Contact } from "../../people/contact.js";
import type { Prefix } from "./accounts.js";
import type { MissingReason } from "./index.js";
import type { AppSource, FoundFile } from "./source.js";

/** All that the other folders know of a messaging app. */
export interface MessageApp {
  name: string;
  prefix: Prefix;
  /** Where a backup has its database, and a table that only such a database has. */
  database: { domain: string; path: string; table: string };
  /** The paths, in the same domain, of the databases that name its people, and of others that are kept with it. */
  beside: { names: readonly string[]; others: readonly string[] };
  /** What to do if a backup has the app's domain and not its database. */
  adviceIfWithheld?: string;
  /** What the database is called when it lies by itself. */
  fileNames: readonly string[];
  /** Where a backup has its attachments: the likeliest domain first, and a path that is empty or ends in "/". */
  media: {
    domains: readonly [string, ...string[]];
    folder: string;
    /** The paths of all the folders that `inside` can lead to. */
    folders: readonly string[];
    /** The part of an attachment's `storedPath` that lies inside that folder. */
    inside(storedPath: string): string | undefined;
  };
  /** A database without tables has no messages. The caller closes it. */
  read(database: Database, context: AppContext): Promise<AppSource>;
}

/** Where files lie, by their paths inside the app's `media` folder. */
export interface Place {
  /** One that is only guessed to exist gets no slow search. */
  (inside: string, isGuess: boolean): FoundFile | undefined;
  /** Why one was not found, unless it is simply not there. */
  absence?(inside: string): MissingReason | undefined;
}

export interface AppContext {
  contacts: readonly Contact[];
  ownerName: string;
  place: Place;
  /** Opens one of the databases `beside` the app's own, if it is there. The app closes it. */
  openBeside(path: string): Promise<Database | undefined>;
  /** The error for a database that is too damaged to list its conversations. */
  explain(error: unknown): Error;
}

export function explaining<T>(context: AppContext, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw context.explain(error);
  }
}
