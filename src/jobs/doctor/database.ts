import { openDatabase } from "../../core/sqlite.js";
import { type Finding, ok, problem } from "./finding.js";

/** An install can end well and leave no SQLite, so this opens a database and makes a search table in it. */
export function examineDatabase(): Finding {
  try {
    const database = openDatabase(":memory:");
    try {
      database.exec("CREATE VIRTUAL TABLE search USING fts5(words, tokenize = trigram)");
      const version = database.prepare("SELECT sqlite_version()").pluck().get();
      return ok("database", `SQLite ${version} works with Node.js ${process.versions.node}.`);
    } finally {
      database.close();
    }
  } catch (error) {
    return problem("database", error);
  }
}
