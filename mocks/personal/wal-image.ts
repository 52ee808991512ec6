import type { Database } from "../../src/core/sqlite.js";

/** Closes a database and gives its bytes, with the header that a phone's databases in WAL mode have. */
export function serializeAsWal(database: Database): Buffer {
  const bytes = database.serialize();
  database.close();
  return bytes.fill(2, 18, 20);
}
