// Holds the import direction that docs/architecture.md describes, and allows no circle among files.
import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";

/** A folder imports only from those before it. */
const LAYERS = [
  "core",
  "plist",
  "usbmux",
  "lockdown",
  "remote",
  "services",
  "mobilebackup2",
  "backup",
  "store",
  "convert",
  "people",
  "messages",
  "calls",
  "jobs",
  "web",
  "cli",
];
const PHONE_LAYERS = ["usbmux", "lockdown", "remote", "services", "mobilebackup2"];
const DISK_LAYERS = ["backup", "store", "convert", "people", "messages", "calls"];
/** The same inside src/messages. Any other folder there is an app, and stands at APP. */
const APP = "an app";
const MESSAGE_ROOMS = ["model", APP, "index", "query", "export", "open"];
const PLIST_PACKAGES = ["plist", "bplist-parser", "bplist-creator"];
const LOADS_SIMULATOR = /^src\/cli\/commands\/(demo|simulate)(\.ts$|\/)/;
const SPECIFIER = /(?:\bfrom|\bimport|\bimport\(|\brequire\()\s*"([^"]+)"/g;

const layerOf = (path) => (path.startsWith("mocks/") ? "mocks" : path.split("/")[1]);

function violationAmongMessages(file, target) {
  const [from, to] = [file, target].map((path) => layerOf(path) === "messages" && path.split("/")[2]);
  if (from === to) return undefined;
  const rankOf = (room) => MESSAGE_ROOMS.indexOf(MESSAGE_ROOMS.includes(room) ? room : APP);
  if (!MESSAGE_ROOMS.includes(to) && (from !== "open" || target !== `src/messages/${to}/app.js`))
    return `only messages/open imports from ${to}, and only its app.ts`;
  return from && rankOf(from) <= rankOf(to) ? `messages/${from} may not import messages/${to}` : undefined;
}

function violation(file, specifier) {
  const from = layerOf(file);
  if (PLIST_PACKAGES.includes(specifier) && from !== "plist") return "only src/plist uses the plist packages";
  if (!specifier.startsWith(".")) return undefined;
  const target = posix.join(posix.dirname(file), specifier);
  const to = layerOf(target);
  const amongMessages = to === "messages" && violationAmongMessages(file, target);
  if (amongMessages) return amongMessages;
  if (to === from) return undefined;
  if (to === "mocks") return LOADS_SIMULATOR.test(file) ? undefined : "only demo and simulate load mocks";
  if (from === "mocks") return ["core", "plist"].includes(to) ? undefined : "mocks use only core and plist";
  if (file === "src/index.ts") return to === "cli" ? "the library does not load the command line" : undefined;
  if (DISK_LAYERS.includes(from) && PHONE_LAYERS.includes(to)) return `${from} knows nothing of phones`;
  const allowed = LAYERS.slice(0, Math.max(LAYERS.indexOf(from), 0));
  return allowed.includes(to) ? undefined : `${from} may not import ${to}`;
}

const root = process.argv[2] ?? join(import.meta.dirname, "..");
const files = ["src", "mocks"]
  .flatMap((top) => readdirSync(join(root, top), { recursive: true }).map((path) => `${top}/${path}`))
  .map((path) => path.replaceAll("\\", "/"))
  .filter((path) => path.endsWith(".ts"));

function complain(text) {
  console.error(text);
  process.exitCode = 1;
}

/** The files that each file imports, be it only for their types. */
const imports = new Map(files.map((file) => [file, new Set()]));
for (const file of files) {
  for (const [, specifier] of readFileSync(join(root, file), "utf8").matchAll(SPECIFIER)) {
    const reason = violation(file, specifier);
    if (reason) complain(`${file}: imports ${specifier}, but ${reason}`);
    if (specifier.startsWith("."))
      imports.get(file).add(posix.join(posix.dirname(file), specifier).replace(/\.js$/, ".ts"));
  }
}

const visited = new Set();
function findCircles(file, trail) {
  if (trail.includes(file)) {
    return complain(
      `${file}: imports itself, by way of ${[...trail.slice(trail.indexOf(file) + 1), file].join(" → ")}`,
    );
  }
  if (visited.has(file)) return;
  visited.add(file);
  for (const next of imports.get(file) ?? []) findCircles(next, [...trail, file]);
}
for (const file of files) findCircles(file, []);

if (!process.exitCode) console.log(`Imports point one way in ${files.length} files.`);
