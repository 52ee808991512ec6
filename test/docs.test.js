import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { CATALOG, loadCommand } from "../dist/src/cli/catalog.js";
import { parseCommandLine } from "../dist/src/cli/parser.js";
import { EXIT_CODES } from "../src/cli/exit-codes.js";
import { parseConfig } from "../src/jobs/config/parse.js";
import { phoneAndStore } from "./support/pulling.js";
import { run } from "./support/run.js";
import { scratch } from "./support/scratch.js";

const ROOT = resolve(import.meta.dirname, "..");
const PAGES = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter((path) =>
  path.endsWith(".md"),
);
const read = (page) => readFileSync(join(ROOT, page), "utf8");
const blocks = (language) =>
  PAGES.flatMap((page) =>
    [...read(page).matchAll(new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, "gs"))].map(([, code], i) => [
      `${page} (${i + 1})`,
      code,
    ]),
  );

/** The arguments of a shell line, up to a comment, a pipe or a redirection. */
function argumentsOf(line) {
  const words = line.match(/(?:'[^']*'|"[^"]*"|[^\s'"])+/g);
  const end = words.findIndex((word) => /^[#|>]/.test(word));
  return words
    .slice(1, end < 0 ? undefined : end)
    .map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, "$1$2"));
}

function* commandNames(catalog = CATALOG, words = []) {
  for (const [word, { subcommands }] of Object.entries(catalog)) {
    if (subcommands) yield* commandNames(subcommands, [...words, word]);
    else yield [...words, word];
  }
}

/** A project that depends on this package. */
function project() {
  const folder = scratch();
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(ROOT, join(folder, "node_modules/ibackup"));
  symlinkSync(join(ROOT, "node_modules/@types"), join(folder, "node_modules/@types"));
  return folder;
}

describe("the manual", () => {
  it.each(blocks("js"))("has an example in %s that runs", async (_, code) => {
    const { dir, phone, pull, folder: backup } = await phoneAndStore({ personal: true });
    phone.listen(22, (socket) => socket.write("SSH-2.0"));
    await pull();
    const cwd = project();
    writeFileSync(join(cwd, "example.mjs"), code);
    const result = await run(process.execPath, ["example.mjs", backup], { cwd, env: { IBACKUP_DIR: dir } });
    expect(result).toMatchObject({ code: 0, stderr: "", stdout: expect.stringMatching(/\S/) });
  });

  it("has examples that fit the package's types", async () => {
    const cwd = project();
    const files = blocks("js").map(([, code], i) => {
      writeFileSync(join(cwd, `${i}.mts`), code);
      return `${i}.mts`;
    });
    const options = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2023", "--types", "node"];
    const tsc = join(ROOT, "node_modules/typescript/bin/tsc");
    expect(await run(process.execPath, [tsc, ...options, ...files], { cwd })).toMatchObject({
      code: 0,
      stdout: "",
    });
  });

  it("and --help show only command lines that parse", async () => {
    const commands = await Promise.all([...commandNames()].map((words) => loadCommand(words)));
    const lines = [
      ...blocks("sh").flatMap(([, code]) => code.split("\n").map((line) => line.trim())),
      ...PAGES.flatMap((page) => [...read(page).matchAll(/\| `(ibackup [^`]+)`/g)].map(([, line]) => line)),
      ...commands.flatMap((command) => command.examples?.map(([line]) => line) ?? []),
    ].filter((line) => line.startsWith("ibackup "));
    expect(lines.length).toBeGreaterThan(100);
    for (const line of lines) await expect(parseCommandLine(argumentsOf(line)), line).resolves.toBeDefined();
  });

  it("mentions every command", () => {
    const manual = PAGES.map(read).join("\n");
    const names = [...commandNames()].map((words) => words.join(" "));
    expect(names.filter((name) => !manual.includes(`ibackup ${name}`))).toEqual([]);
  });

  it.each(blocks("toml"))("has a valid config file in %s", (_, code) => {
    expect(parseConfig(code, "/config.toml").general.dir).toBe("/srv/iphone");
  });

  it("lists each error code with its exit code", () => {
    const rows = [...read("docs/scripting.md").matchAll(/^\| (\d+) +\| `(\w+)`/gm)];
    expect(Object.fromEntries(rows.map(([, exit, code]) => [code, Number(exit)]))).toEqual(EXIT_CODES);
  });

  it("has no broken link", () => {
    const anchors = (page) =>
      read(page)
        .match(/^#+ .*/gm)
        .map((heading) =>
          heading
            .replace(/^#+ |[^\w -]/g, "")
            .toLowerCase()
            .replaceAll(" ", "-"),
        );
    const broken = PAGES.flatMap((page) =>
      [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)]
        .map(([link, path, anchor]) => ({
          page,
          link,
          anchor,
          target: path ? join(dirname(page), path) : page,
        }))
        .filter(
          ({ target, anchor }) =>
            !existsSync(join(ROOT, target)) || (anchor && !anchors(target).includes(anchor)),
        ),
    );
    expect(broken).toEqual([]);
  });
});
