import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { fileIdOf } from "../../src/backup/entry.js";
import { readStatus } from "../../src/jobs/status.js";
import { copyLayout } from "../../src/store/layout.js";
import { failure, phoneAndStore } from "./pulling.js";
import { hashBackup } from "./simulator.js";

export const SMS = ["HomeDomain", "Library/SMS/sms.db"];
const CONTACTS = ["HomeDomain", "Library/AddressBook/AddressBookImages.sqlitedb"];
export const attachment = (n) => ["MediaDomain", `Library/SMS/Attachments/00/${n}/photo.jpg`];
export const stored = (name) => fileIdOf(...name).replace(/^../, "$&/$&");
export const sha256 = (file) => hash("sha256", readFileSync(file));

/** A phone with a database, contacts and three attachments among its other files. */
export async function world(options = {}, dir = undefined) {
  const base = await phoneAndStore(options, dir);
  const { phone, layout } = base;
  const wanted = new Set();
  const set = (name, size = 5000) => {
    wanted.add(stored(name));
    phone.setFile(...name, size);
  };
  for (const name of [SMS, CONTACTS, ...[1, 2, 3].map(attachment)]) set(name);
  const copy = copyLayout(layout).published;
  return {
    ...base,
    copy,
    set,
    only: (more) => base.pull({ only: "messages", ...more }),
    status: (allPhones = {}) =>
      readStatus(base.dir, { general: {}, allPhones, phones: new Map() }, new Date())[0],
    /** The copy's payloads are the phone's present conversations, and nothing else. */
    expectCopyCurrent() {
      const payloads = [...hashBackup(copy)].filter(([path]) => path.includes("/"));
      expect(new Map(payloads)).toEqual(
        new Map([...phone.expectedBackup()].filter(([path]) => wanted.has(path))),
      );
    },
  };
}

export async function cut({ phone }, pull, fault) {
  phone.inject({ action: "drop", ...fault });
  await expect(pull()).rejects.toEqual(failure("CONNECTION_LOST"));
}
