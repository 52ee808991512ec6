import { spawn } from "node:child_process";
import { resolve } from "node:path";
import { findTool, lacks } from "./needs.js";

export const IBACKUP = resolve(import.meta.dirname, "../../bin/ibackup.js");

/**
 * Starts a program. `finished` gives `{ code, signal, stdout, stdoutBytes, stderr }`;
 * `waitFor(pattern)` gives the match once its output has one.
 */
export function start(program, args, { env, input, keepInputOpen, ...options } = {}) {
  const child = spawn(program, args, { ...options, env: { ...process.env, ...env } });
  const out = [];
  const err = [];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => err.push(chunk));
  child.stdin.on("error", () => {});
  if (!keepInputOpen) child.stdin.end(input);
  const output = () => `${Buffer.concat(out)}${Buffer.concat(err)}`;
  const finished = new Promise((done, fail) => {
    child.on("error", fail).on("close", (code, signal) => {
      const stdoutBytes = Buffer.concat(out);
      done({
        code,
        signal,
        stdoutBytes,
        stdout: stdoutBytes.toString(),
        stderr: Buffer.concat(err).toString(),
      });
    });
  });
  const waitFor = (pattern) =>
    new Promise((done, fail) => {
      const check = () => {
        const match = output().match(pattern);
        if (match) done(match);
      };
      child.stdout.on("data", check);
      child.stderr.on("data", check);
      check();
      finished.then(
        () => fail(new Error(`${program} ended without printing ${pattern}:\n${output()}`)),
        fail,
      );
    });
  return { child, finished, waitFor, output };
}

export const run = (program, args, options) => start(program, args, options).finished;

/** The built command, as a user runs it. */
export const startIbackup = (args, options) => start(process.execPath, [IBACKUP, ...args], options);
export const ibackup = (args, options) => startIbackup(args, options).finished;

export const jsonLines = (text) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** Runs the command on a pseudo-terminal, and types each `[prompt, answer]` when its prompt has appeared. */
export async function inTerminal(args, dialogue = [], env = {}) {
  const command = [process.execPath, IBACKUP, ...args]
    .map((word) => `'${word.replaceAll("'", "'\\''")}'`)
    .join(" ");
  const terminal = start(
    "script",
    ["-qec", `stty cols ${env.COLUMNS ?? 120}; exec ${command}`, "/dev/null"],
    {
      env,
      keepInputOpen: true,
    },
  );
  for (const [prompt, answer] of dialogue) {
    await terminal.waitFor(prompt);
    terminal.child.stdin.write(`${answer}\r`);
  }
  return terminal.finished;
}

export const lacksTerminal = () =>
  lacks("script from util-linux", process.platform === "linux" && findTool("script"));
