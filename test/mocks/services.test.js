import { describe, expect, test } from "vitest";
import { simulate } from "../support/simulator.js";
import { Host } from "./host.js";

const OP = {
  readDir: 3,
  remove: 8,
  makeDir: 9,
  info: 10,
  open: 13,
  read: 15,
  write: 16,
  close: 20,
  lock: 27,
};
const u64 = (value) => Buffer.from(BigUint64Array.of(BigInt(value)).buffer);

/** Calls give a status or a handle as a number, and data as text. */
async function openAfc(sim, pathEnd = "\0") {
  const { socket, reader } = await new Host(sim).service("com.apple.afc");
  return async (operation, values, payload = "") => {
    const args = Buffer.concat(
      values.map((v) => (typeof v === "string" ? Buffer.from(v + pathEnd) : u64(v))),
    );
    const fields = [40 + args.length + payload.length, 40 + args.length, 7, operation].map(u64);
    socket.write(Buffer.concat([Buffer.from("CFA6LPAA"), ...fields, args, Buffer.from(payload)]));
    const header = await reader.read(40);
    expect(header.readUInt32LE(24)).toBe(7);
    const body = await reader.read(header.readUInt32LE(8) - 40);
    return header[32] === 2 ? String(body) : body.readUInt32LE();
  };
}

describe("AFC", () => {
  test("writes, lists, reads in short pieces and removes", async () => {
    const { sim, phone } = await simulate({ afcReadLimit: 3 });
    const afc = await openAfc(sim);
    expect(await afc(OP.open, [3, "/a/b/c"])).toBe(8);
    expect(await afc(OP.makeDir, ["/a/b"])).toBe(0);
    const writing = await afc(OP.open, [3, "/a/b/c"]);
    await afc(OP.write, [writing], "he");
    await afc(OP.write, [writing], "llo");
    await afc(OP.close, [writing]);
    expect(String(phone.media.read("a/b/c"))).toBe("hello");
    expect(await afc(OP.readDir, ["/a/b"])).toBe(".\0..\0c\0");
    expect((await afc(OP.info, ["/a/b/c"])).split("\0").slice(0, 2)).toEqual(["st_size", "5"]);
    const reading = await afc(OP.open, [1, "a/b/c"]);
    for (const piece of ["hel", "lo", ""]) expect(await afc(OP.read, [reading, 100])).toBe(piece);
    expect(await afc(OP.write, [reading], "x")).toBe(10);
    expect(await afc(OP.remove, ["/a/b"])).toBe(33);
    expect(await afc(OP.remove, ["/a/b/c"])).toBe(0);
    expect(await afc(OP.info, ["/a/b/c"])).toBe(8);
  });

  test("takes a path without its closing NUL", async () => {
    const afc = await openAfc((await simulate()).sim, "");
    expect(await afc(OP.readDir, ["/Books"])).toBe(".\0..\0iBooksData2.plist\0");
  });

  test("gives the sync lock to one host at a time", async () => {
    const { sim } = await simulate({ syncLockHeld: 1 });
    const [first, second] = [await openAfc(sim), await openAfc(sim)];
    const open = (afc) => afc(OP.open, [2, "/com.apple.itunes.lock_sync"]);
    const [mine, theirs] = [await open(first), await open(second)];
    expect(await first(OP.lock, [mine, 6])).toBe(19);
    expect(await first(OP.lock, [mine, 6])).toBe(0);
    expect(await second(OP.lock, [theirs, 6])).toBe(19);
    await first(OP.close, [mine]);
    expect(await second(OP.lock, [theirs, 6])).toBe(0);
  });
});

test("notification_proxy relays only what is observed, and logs what is posted", async () => {
  const { sim, phone } = await simulate();
  const proxy = await new Host(sim).service("com.apple.mobile.notification_proxy");
  const Name = "com.apple.itunes-client.syncCancelRequest";
  phone.on("request", ({ name }) => {
    if (name !== "PostNotification") return;
    phone.notifications.post("unobserved");
    phone.cancel();
  });
  proxy.send({ Command: "ObserveNotification", Name });
  expect(await proxy.ask({ Command: "PostNotification", Name: "mine" })).toEqual({
    Command: "RelayNotification",
    Name,
  });
  expect(await proxy.ask({ Command: "Shutdown" })).toEqual({ Command: "ProxyDeath" });
  expect(phone.notifications.posted).toEqual(["mine"]);
});

test("installation_proxy answers in pages, with the attributes asked for", async () => {
  const { sim } = await simulate();
  const proxy = await new Host(sim).service("com.apple.mobile.installation_proxy");
  const first = await proxy.ask({
    Command: "Browse",
    ClientOptions: { ReturnAttributes: ["CFBundleIdentifier"] },
  });
  expect(first).toMatchObject({ CurrentAmount: 2, Total: 3 });
  expect((await proxy.receive()).CurrentList).toEqual([{ CFBundleIdentifier: "com.example.in-house" }]);
  expect(await proxy.receive()).toEqual({ Status: "Complete" });
});
