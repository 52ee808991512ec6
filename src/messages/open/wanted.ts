import { COMPANION_SUFFIXES } from "../../backup/sqlite-file.js";
import type { Wanted } from "../../backup/wanted.js";
import { ADDRESS_BOOK } from "../../people/address-book.js";
import { CONTACT_PHOTOS } from "../../people/photos.js";
import { APPS } from "./apps.js";

const DATABASES = APPS.flatMap(({ database: { domain, path }, beside }) =>
  [path, ...beside.names, ...beside.others].map((each) => ({ domain, path: each })),
);

/** All that reading the conversations takes from a backup, which is what `pull --only messages` keeps. */
export const MESSAGE_FILES: Wanted = {
  files: [...DATABASES, ADDRESS_BOOK, CONTACT_PHOTOS].flatMap(({ domain, path }) =>
    ["", ...COMPANION_SUFFIXES].map((suffix) => ({ domain, path: path + suffix })),
  ),
  folders: APPS.flatMap(({ media }) =>
    media.domains.flatMap((domain) => media.folders.map((path) => ({ domain, path }))),
  ),
};
