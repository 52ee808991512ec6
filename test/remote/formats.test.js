import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { Duplex } from "node:stream";
import fc from "fast-check";
import { SRP, SrpServer } from "fast-srp-hap";
import { describe, expect, it } from "vitest";
import { hasCode } from "../../src/core/errors.js";
import { parseDirectory, portOf, readDirectory } from "../../src/remote/directory.js";
import { authTag } from "../../src/remote/pairing/discovery.js";
import { decodeOpack, encodeOpack } from "../../src/remote/pairing/opack.js";
import { answerChallenge } from "../../src/remote/pairing/srp.js";
import { decodeTlv, encodeTlv } from "../../src/remote/pairing/tlv8.js";
import { parseGrant } from "../../src/remote/tunnel.js";
import { encodeFrame, FRAME } from "../../src/remote/xpc/frames.js";
import { decodeMessage, encodeMessage, messageLength } from "../../src/remote/xpc/message.js";
import { Int64, Uuid } from "../../src/remote/xpc/values.js";
import { mutated } from "../support/mutations.js";
import { lacksSamples, samplePath } from "../support/needs.js";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const sample = (name) => readFileSync(samplePath("remote-xpc", name));
const sha512 = (...parts) => createHash("sha512").update(Buffer.concat(parts)).digest();
const message = (body) => ({ word: 0x101, id: 1n, body });
const EVERY_TYPE = {
  nothing: null,
  clé: [true, false, -1.5, new Int64(-2n), 0x0100000000000006n],
  more: { at: new Date(1e12), data: hex("010203"), uuid: new Uuid(Buffer.alloc(16, 7)), text: "größer" },
};
const EVERY_TAG = hex(
  "e2 4161 df 01 02 04 2f 30ff 310001 3200000100 330100000000000000 350000c03f a0 6102 6869 920100 07 03 09 ef 03",
);

describe.skipIf(lacksSamples())("the samples", () => {
  it("give an empty XPC dictionary, which encodes to the same bytes", () => {
    const bytes = sample("xpc-empty-dict.bin");
    expect(decodeMessage(bytes)).toEqual({ word: 1, id: 0n, body: {} });
    expect(encodeMessage(decodeMessage(bytes))).toEqual(bytes);
  });

  it("give the directory of iOS 18", () => {
    const { body } = decodeMessage(encodeMessage(message(JSON.parse(sample("rsd-ios18-trusted.json")))));
    const directory = parseDirectory(body);
    const shims = [...directory.keys()].filter((name) => name.endsWith(".shim.remote"));
    expect([directory.size, shims.length]).toEqual([70, 41]);
    const names = ["mobilebackup2", "afc.shim.remote", "syslog_relay", "mobile.lockdown.remote.trusted"];
    expect(names.map((name) => portOf(directory, `com.apple.${name}`))).toEqual([49618, 49615, 49650, 49603]);
  });

  it("give a tunnel's addresses", () => {
    expect(parseGrant(JSON.parse(sample("cdtunnel-response.json")))).toEqual({
      localAddress: hex("fd58 8c92 8961 0000 0000 0000 0000 0002"),
      remoteAddress: hex("fd58 8c92 8961 0000 0000 0000 0000 0001"),
      mtu: 1280,
      directoryPort: 56307,
    });
  });

  it("give a host's OPACK, which encodes to the same bytes", () => {
    const info = {
      altIRK: hex("e9e82dc06a49796b566f540019b1c77b"),
      btAddr: "11:22:33:44:55:66",
      mac: hex("112233445566"),
      remotepairing_serial_number: "AAAAAAAAAAAA",
      accountID: "lolsssss",
      model: "computer-model",
      name: "reeeee",
    };
    expect(decodeOpack(sample("opack-host-info.bin"))).toEqual(info);
    expect(encodeOpack(info)).toEqual(sample("opack-host-info.bin"));
  });

  it("give Apple's SRP values", () => {
    const { user, password, salt, a, A, B, K, M1, M2 } = JSON.parse(sample("srp-3072-sha512.json"));
    expect(answerChallenge({ user, password, salt: hex(salt), serverKey: hex(B) }, () => hex(a))).toEqual({
      publicKey: hex(A),
      sessionKey: hex(K),
      proof: hex(M1),
      serverProof: hex(M2),
    });
  });
});

describe("SRP", () => {
  const login = { user: "Pair-Setup", password: "123456", salt: Buffer.alloc(16, 1) };
  const secret = (number) => sha512(Buffer.from(String(number))).subarray(0, 32);
  function exchange(b, ...draws) {
    const server = new SrpServer(
      SRP.params.hap,
      login.salt,
      Buffer.from(login.user),
      Buffer.from(login.password),
      secret(b),
    );
    const B = server.computeB();
    const answer = answerChallenge({ ...login, serverKey: B }, () => secret(draws.shift()));
    server.setA(answer.publicKey);
    return { server, B, answer, draws };
  }

  it("agrees with fast-srp-hap", () => {
    const { server, answer } = exchange(1, 2);
    server.checkM1(answer.proof);
    expect(answer).toMatchObject({ sessionKey: server.computeK(), serverProof: server.computeM2() });
  });

  // The numbers below were found by search. That package keeps leading zeros, so only its B and S can judge.
  it("draws again when A begins with a zero", () => {
    const { server, answer, draws } = exchange(1, 477, 2);
    server.checkM1(answer.proof);
    expect([draws, answer.publicKey.length]).toEqual([[], 384]);
  });

  it("hashes S without its leading zero", () => {
    const { server, answer } = exchange(1, 485);
    expect([server._S[0], answer.sessionKey]).toEqual([0, sha512(server._S.subarray(1))]);
  });

  it("pads a short B for the key, and strips it for the proof", () => {
    const { server, B, answer } = exchange(259, 2);
    const ofN = sha512(SRP.params.hap.N.toBuffer(384));
    const group = ofN.map((byte, i) => byte ^ sha512(Buffer.of(5))[i]);
    const K = server.computeK();
    const proof = sha512(
      group,
      sha512(Buffer.from(login.user)),
      login.salt,
      answer.publicKey,
      B.subarray(1),
      K,
    );
    expect([B[0], answer.sessionKey, answer.proof]).toEqual([0, K, proof]);
    expect(answerChallenge({ ...login, serverKey: B.subarray(1) }, () => secret(2))).toEqual(answer);
  });

  it("refuses a B of zero or of the prime", () => {
    for (const serverKey of [Buffer.alloc(384), SRP.params.hap.N.toBuffer(384)])
      expect(() => answerChallenge({ ...login, serverKey })).toThrow(/unsafe/);
  });
});

describe("the formats", () => {
  it("write XPC as documented, and read back every type", () => {
    expect(encodeMessage(message({ a: "hi" }))).toEqual(
      hex(
        "920bb029 01010000 2400000000000000 0100000000000000 42371342 05000000 00f00000 14000000 01000000 61000000 00900000 03000000 68690000",
      ),
    );
    expect(decodeMessage(encodeMessage(message(EVERY_TYPE)))).toStrictEqual(message(EVERY_TYPE));
  });

  it("read OPACK's numbers, lengths, repeats and open ends", () => {
    const a = [true, false, null, 39, 255, 256, 65_536, 1n, 1.5, "a", "hi", hex("07")];
    expect(decodeOpack(EVERY_TAG)).toEqual({ a, 1: {} });
    const long = Object.fromEntries(Array.from({ length: 16 }, (_, i) => [`k${i}`, "x".repeat(i * 32)]));
    expect(decodeOpack(encodeOpack(long))).toEqual(long);
  });

  it("split a TLV8 value at 255 bytes, and join it again", () => {
    const fields = { state: hex("03"), publicKey: Buffer.alloc(384, 9), salt: hex("") };
    const bytes = encodeTlv(fields);
    expect([...bytes.subarray(3, 5), ...bytes.subarray(260, 262)]).toEqual([3, 255, 3, 129]);
    expect(decodeTlv(bytes)).toEqual(fields);
  });

  it("compute the documented Bonjour tag", () => {
    const key = hex("000102030405060708090a0b0c0d0e0f");
    expect(authTag(key, "AAAAAAAA-BBBB-CCCC-DDDD-EEEEEEEEEEEE")).toBe("nR6Y19l0");
  });

  it("keep a key called __proto__ as data", () => {
    const fields = JSON.parse('{"__proto__": "x"}');
    for (const read of [decodeOpack(encodeOpack(fields)), decodeMessage(encodeMessage(message(fields))).body])
      expect(Object.entries(read)).toEqual([["__proto__", "x"]]);
  });

  it("name their limits", () => {
    const nested = (levels) =>
      encodeMessage(
        message(
          Array(levels - 1)
            .fill()
            .reduce((a) => ({ a }), {}),
        ),
      );
    expect(decodeMessage(nested(64)).body).toHaveProperty("a");
    expect(() => decodeMessage(nested(65))).toThrow(/deeper than 64/);
    expect(() => messageLength(hex("920bb029 01010000 0100400000000000"))).toThrow(/4 MiB/);
    expect(() => decodeOpack(Buffer.alloc(40, 0xd1))).toThrow(/deeper than 32/);
    expect(() => decodeOpack(hex("93 0100 07"))).toThrow(/0x93 is not supported/);
    for (const decode of [decodeOpack, decodeTlv])
      expect(() => decode(Buffer.alloc(65_538))).toThrow(/64 KiB/);
  });

  it.each([
    ["XPC", decodeMessage, encodeMessage(message(EVERY_TYPE))],
    ["OPACK", decodeOpack, EVERY_TAG],
    ["TLV8", decodeTlv, encodeTlv({ state: hex("02"), salt: hex("0102"), publicKey: Buffer.alloc(260, 1) })],
  ])("read mutated %s or refuse it with a protocol error", (_, decode, blob) => {
    const outcomes = fc.sample(mutated([blob]), 2000).map((bytes) => {
      try {
        decode(bytes);
        return "read";
      } catch (error) {
        return hasCode(error, "PROTOCOL_ERROR") ? "refused" : error;
      }
    });
    expect(new Set(outcomes)).toEqual(new Set(["read", "refused"]));
  });
});

describe("the directory's connection", () => {
  const listing = encodeMessage(
    message({
      MessageType: "Handshake",
      Services: { a: { Port: "80" }, b: { Port: "0" }, c: { Port: 81n } },
    }),
  );
  const echo = encodeMessage({ word: 0x400001, id: 0n });
  const settings = encodeFrame(FRAME.settings, 0, 0);
  const interleaved = Buffer.concat([
    settings,
    encodeFrame(FRAME.data, 0, 1, listing.subarray(0, 30)),
    encodeFrame(FRAME.data, 0, 3, echo),
    encodeFrame(FRAME.data, 8, 1, Buffer.concat([Buffer.of(2), listing.subarray(30), Buffer.alloc(2)])),
  ]);
  function read(bytes) {
    const stream = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
    stream.push(bytes);
    stream.push(null);
    return readDirectory(stream);
  }

  it("joins each stream by itself, and leaves out services without a usable port", async () => {
    expect(await read(interleaved)).toEqual(new Map([["a", 80]]));
  });

  it("fails on GOAWAY and on an oversized frame", async () => {
    await expect(read(Buffer.concat([settings, encodeFrame(FRAME.goAway, 0, 0)]))).rejects.toThrow(
      /broke off/,
    );
    await expect(read(hex("100001 00 00 00000001"))).rejects.toThrow(/1 MiB/);
  });

  it("reads mutated frames or fails with a known error", async () => {
    const outcomes = fc.sample(mutated([interleaved]), 400).map((bytes) =>
      read(bytes).then(
        () => "read",
        (error) => error.code,
      ),
    );
    expect(new Set(await Promise.all(outcomes))).toEqual(
      new Set(["read", "PROTOCOL_ERROR", "CONNECTION_LOST"]),
    );
  });
});
