// `npm run bench` runs every benchmark; `npm run bench -- pull relay` only those.
import { spawnSync } from "node:child_process";
import { cpus, totalmem } from "node:os";
import { join } from "node:path";

const ALL = [
  "startup",
  "pull",
  "daily",
  "scale",
  "relay",
  "tunnel",
  "agent",
  "reader",
  "messages",
  "export",
  "web",
];
const chosen = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const unknown = chosen.find((name) => !ALL.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". Choose from: ${ALL.join(", ")}.`);
  process.exit(2);
}

console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node.js ${process.version}`,
);
// Reading extra certificates slows the start of every Node.js process, which would flatter the ratios to it.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
for (const name of chosen) {
  console.log(`\n# ${name}`);
  const { status } = spawnSync(process.execPath, [join(import.meta.dirname, `${name}.js`)], {
    env,
    stdio: "inherit",
  });
  if (status !== 0) process.exitCode = 1;
}
