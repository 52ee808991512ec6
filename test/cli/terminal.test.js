import { symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { CATALOG, loadCommand } from "../../dist/src/cli/catalog.js";
import { catalogHelp, commandHelp } from "../../dist/src/cli/help.js";
import { parseCommandLine } from "../../dist/src/cli/parser.js";
import { Progress } from "../../src/cli/terminal/progress.js";
import { waysToSet } from "../../src/cli/terminal/shell.js";
import { widthOf, wrap } from "../../src/cli/terminal/wrap.js";
import { findTool, lacks } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { IBACKUP, ibackup, inTerminal, lacksTerminal, run, start } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const tooWide = (text) => text.split(/\r?\n/).filter((line) => line.length > 80);
function pathWithIbackup() {
  const bin = scratch();
  symlinkSync(IBACKUP, join(bin, "ibackup"));
  return `${bin}${delimiter}${process.env.PATH}`;
}

it.each([
  ["--dir backups pull", ["pull"], { dir: "backups" }],
  ["--json backups pull", ["backups"], { json: true, folder: ["pull"] }],
  ["--out backups decrypt", ["decrypt"], { out: "backups" }],
  [
    "--dir=x messages --json search pull",
    ["messages", "search"],
    { dir: "x", json: true, backup: undefined, query: ["pull"] },
  ],
  ["-v relay 22:22", ["relay"], { verbose: true }],
  ["messages search -- --help", ["messages", "search"], { query: ["--help"] }],
])("reads `%s`", async (line, words, args) => {
  expect(await parseCommandLine(line.split(" "))).toMatchObject({ words, args });
});

it("has help that fits 80 columns, with an example before the options", async () => {
  const pages = [catalogHelp("ibackup", "Summary", CATALOG)];
  for (const [word, entry] of Object.entries(CATALOG)) {
    for (const words of entry.subcommands
      ? Object.keys(entry.subcommands).map((sub) => [word, sub])
      : [[word]])
      pages.push(commandHelp(`ibackup ${words.join(" ")}`, "Summary", await loadCommand(words)));
  }
  expect(pages.flatMap(tooWide)).toEqual([]);
  for (const page of pages) expect(page).toMatch(/Summary\n\nExamples?:\n( {2}#.*\n)? {2}.*ibackup /);
});

it.each([
  ["one two three four five", ["one two three four", "five"]],
  ["  - one two three four", ["  - one two three", "    four"]],
  ["Now run `ibackup pull`.", ["Now run", "`ibackup pull`."]],
  ["Saved to /My Long/Folder Of Files", ["Saved to", "/My Long/Folder Of Files"]],
  ["日本語日本語 日本語日本語", ["日本語日本語", "日本語日本語"]],
])("wraps %j between words, and keeps commands and paths whole", (text, lines) => {
  expect(wrap(text, 20)).toEqual(lines);
});

it.each([
  ["Zoë’s iPhone", 12],
  ["e\u0301", 1],
  ["\u202A+1 415\u202C", 6],
  ["🇫🇷", 2],
  ["❤️", 2],
  ["👨‍👩‍👧", 2],
  ["𠮷田", 4],
])("gives %j %i columns", (text, columns) => {
  expect(widthOf(text)).toBe(columns);
});

it("sets a variable in the words of each shell", () => {
  const lines = (platform) => waysToSet("NAME", "a b", platform).map(({ line }) => line);
  expect(lines("darwin")).toEqual(['export NAME="a b"']);
  expect(lines("win32")).toEqual(["$env:NAME = 'a b'", 'set "NAME=a b"']);
});

it("shows the time left, by the pace so far", () => {
  vi.useFakeTimers();
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  onTestFinished(() => void [vi.useRealTimers(), write.mockRestore()]);
  const progress = new Progress("Copying");
  progress.update({ fraction: 0.5 });
  vi.advanceTimersByTime(60_000);
  progress.update({ fraction: 0.625 });
  expect(write.mock.lastCall[0]).toMatch(/62% {2}3 min left/);
});

it("ends only the first pull with commands, which work as they are pasted", async () => {
  const { dir } = await phoneAndStore({ personal: true }, join(scratch(), "Mum's $tore"));
  const env = { PATH: pathWithIbackup(), XDG_CONFIG_HOME: scratch() };
  const commands = (await ibackup(["pull", "--dir", dir], { env })).stderr.match(/^ {2}ibackup .*/gm);
  expect(commands).toHaveLength(5);
  const pasted = await run("sh", ["-ec", [...commands, "ibackup pull"].join("\n")], { env, cwd: scratch() });
  expect(pasted).toMatchObject({ code: 0, stdout: expect.stringMatching(/incremental/) });
  expect(pasted.stderr).not.toMatch(/Next,|leaves out/);
});

it("shows whether Wi-Fi and iCloud backup are on", async () => {
  const { phone } = await phoneAndStore({ cloudBackup: true });
  const [wifi, cloud] = await Promise.all(
    ["wifi", "cloud"].map((word) => ibackup([word, "status", "--json"])),
  );
  expect([JSON.parse(wifi.stdout), JSON.parse(cloud.stdout)]).toEqual([
    { udid: phone.udid, wifi: false },
    { udid: phone.udid, cloudBackup: true },
  ]);
});

describe.skipIf(lacksTerminal())("in a terminal of 80 columns", () => {
  it("tables fit, and lose nothing", async () => {
    const { dir, pull, phone } = await phoneAndStore({ name: "The iPhone that has a rather long name" });
    await pull();
    const commands = [["list-devices"], ["backups"], ["prune", "-n"], ["status"]];
    const results = await Promise.all(
      commands.map((args) => inTerminal(args, [], { COLUMNS: "80", IBACKUP_DIR: dir })),
    );
    expect(results.flatMap(({ stdout }) => tooWide(stdout))).toEqual([]);
    for (const { stdout } of results) expect(stdout).toMatch(/The iPhone.*long.*name/s);
    for (const { stdout } of results.slice(0, 2)) expect(stdout).toContain(phone.udid);
  });

  it("the agent's JSON lines stay whole", async () => {
    const { dir } = await phoneAndStore();
    const { stdout } = await inTerminal(["agent", "--json", "--dir", dir], [[/}\r\n/, "\x03"]], {
      COLUMNS: "80",
    });
    expect(JSON.parse(stdout.split("\r\n")[0]).message).toContain(dir);
  });

  for (const [shell, options, load] of [
    ["bash", "--norc", 'eval "$(ibackup completion bash)"'],
    ["zsh", "-f", 'eval "$(ibackup completion zsh)"'],
    ["fish", "--no-config", "ibackup completion fish | source"],
  ]) {
    it.skipIf(lacks(shell, findTool(shell)))(
      `${shell} completes commands, phones, snapshots and paths`,
      async () => {
        const { dir, pull } = await phoneAndStore({ name: "Mum's iPhone" });
        const { snapshotId } = await pull();
        writeFileSync(join(process.env.HOME, "some config"), `dir = '${dir}'`);
        const terminal = start("script", ["-qec", `${shell} ${options}`, "/dev/null"], {
          env: { PATH: pathWithIbackup(), TERM: "xterm" },
          keepInputOpen: true,
        });
        onTestFinished(() => void terminal.child.kill("SIGKILL"));
        await terminal.waitFor(/[$#%>]/);
        terminal.child.stdin.write(`${load}; echo LOAD''ED\r`);
        await terminal.waitFor(/LOADED/);
        terminal.child.stdin.write("ibackup pi\t--config ~/some\tMu\t--snapshot 2\t; exit\r");
        expect((await terminal.finished).stdout).toContain(`Snapshot ${snapshotId} is pinned`);
      },
    );
  }
});
