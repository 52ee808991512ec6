import { COMPANION_SUFFIXES } from "../../backup/sqlite-file.js";
import type { Wanted } from "../../backup/wanted.js";
import { ADDRESS_BOOK } from "../../people/address-book.js";
import { CONTACT_PHOTOS } from "../../people/photos.js";
import { APPS } from "./apps.js";

/** All that reading the conversations takes from a backup, which is what `pull --only messages` keeps. */
export const MESSAGE_FILES: Wanted = {
  files: [...APPS.map(({ database }) => database), ADDRESS_BOOK, CONTACT_PHOTOS].flatMap(({ domain, path }) =>
    ["", ...COMPANION_SUFFIXES].map((suffix) => ({ domain, path: path + suffix })),
  ),
  folders: APPS.flatMap(({ media }) => media.domains.map((domain) => ({ domain, path: media.folder }))),
};
