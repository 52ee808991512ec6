import { readFileSync } from "node:fs";
import { SRP, SrpClient } from "fast-srp-hap";
import { describe, expect, test } from "vitest";
import { remoteAuthTag } from "../../mocks/remote/pairing/adverts.js";
import { decodeOpack, encodeOpack } from "../../mocks/remote/pairing/opack.js";
import { SrpServer } from "../../mocks/remote/pairing/srp.js";
import { decodeTlv, encodeTlv } from "../../mocks/remote/pairing/tlv.js";
import { decodeMessage, encodeMessage, Int64, Uuid } from "../../mocks/remote/rsd/xpc.js";
import { seededBytes } from "../../mocks/seeded.js";
import { Breach } from "../../mocks/wire/channel.js";
import { lacksSamples, samplePath } from "../support/needs.js";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const sample = (name) => readFileSync(samplePath("remote-xpc", name));

describe.skipIf(lacksSamples())("the samples", () => {
  test("an empty XPC dictionary is read, and written again as it was", () => {
    const message = decodeMessage(sample("xpc-empty-dict.bin"));
    expect(message).toEqual({ word: 1, id: 0n, body: {} });
    expect(encodeMessage(message)).toEqual(sample("xpc-empty-dict.bin"));
  });

  test("a host's OPACK is read, and written again as it was", () => {
    const info = Object.fromEntries(decodeOpack(sample("opack-host-info.bin")));
    expect(info).toEqual({
      altIRK: hex("e9e82dc06a49796b566f540019b1c77b"),
      btAddr: "11:22:33:44:55:66",
      mac: hex("112233445566"),
      remotepairing_serial_number: "AAAAAAAAAAAA",
      accountID: "lolsssss",
      model: "computer-model",
      name: "reeeee",
    });
    expect(encodeOpack(info)).toEqual(sample("opack-host-info.bin"));
  });

  test("SRP gives the values of Apple's test vector", () => {
    const { user, password, salt, b, A, B, K, M1, M2 } = JSON.parse(sample("srp-3072-sha512.json"));
    const server = new SrpServer({ user, password, salt: hex(salt), secret: hex(b) });
    expect(server.publicKey).toEqual(hex(B));
    expect(server.agree(hex(A))).toEqual({ key: hex(K), hostProof: hex(M1), proof: hex(M2) });
  });
});

test.each([
  ["123456", true],
  ["654321", false],
])("SRP agrees with fast-srp-hap on the PIN %s: %s", (pin, agrees) => {
  const salt = seededBytes(16, "salt");
  const server = new SrpServer({
    user: "Pair-Setup",
    password: "123456",
    salt,
    secret: seededBytes(32, "b"),
  });
  const client = new SrpClient(
    SRP.params.hap,
    salt,
    Buffer.from("Pair-Setup"),
    Buffer.from(pin),
    seededBytes(32, "a"),
  );
  client.setB(server.publicKey);
  const { key, hostProof, proof } = server.agree(client.computeA());
  expect([key.equals(client.computeK()), hostProof.equals(client.computeM1())]).toEqual([agrees, agrees]);
  if (agrees) client.checkM2(proof);
});

test("SRP makes a key with a leading zero on request, and refuses a host's key of zero", () => {
  const server = new SrpServer({ user: "u", password: "p", salt: hex("01"), secret: hex("02"), short: true });
  expect([server.publicKey.length, server.publicKey[0]]).toEqual([384, 0]);
  expect(() => server.agree(Buffer.alloc(384))).toThrow(Breach);
});

test("XPC pads keys and strings to four bytes", () => {
  expect(encodeMessage({ word: 0x101, id: 1n, body: { a: "hi" } })).toEqual(
    hex(
      "920bb029 01010000 2400000000000000 0100000000000000 42371342 05000000 00f00000 14000000 01000000 61000000 00900000 03000000 68690000",
    ),
  );
});

test("XPC keeps every type, and refuses a message that is cut short or too deep", () => {
  const list = [
    null,
    true,
    2n ** 64n - 1n,
    new Int64(-1n),
    0.5,
    new Date(1e12),
    hex("010203"),
    new Uuid("ab".repeat(16)),
  ];
  const message = { word: 0x101, id: 3n, body: { größe: "ü", list } };
  const bytes = encodeMessage(message);
  expect(decodeMessage(bytes)).toStrictEqual(message);
  for (let end = 25; end < bytes.length; end++)
    expect(() => decodeMessage(bytes.subarray(0, end))).toThrow(Breach);
  const deep = Array.from({ length: 100 }).reduce((inner) => ({ inner }), {});
  expect(() => decodeMessage(encodeMessage({ ...message, body: deep }))).toThrow("too deeply");
});

test("OPACK writes long values and back references, and reads numbers and open-ended lists", () => {
  expect(encodeOpack({ a: "x".repeat(33) }).subarray(0, 5)).toEqual(hex("e1 4161 6121"));
  expect(encodeOpack({ a: Buffer.alloc(256) }).subarray(0, 6)).toEqual(hex("e1 4161 920001"));
  expect(encodeOpack({ a: "x", b: "x" }, true)).toEqual(hex("e2 4161 4178 4162 a1"));
  expect(decodeOpack(hex("df 01 02 04 2f 30ff 310001 d0 03"))).toEqual([true, false, null, 39, 255, 256, []]);
  for (const refused of ["a0", "63", "df", "4261", "d1".repeat(100)])
    expect(() => decodeOpack(hex(refused))).toThrow(Breach);
});

test("TLV8 splits a value at 255 bytes and joins it again", () => {
  const fields = { publicKey: seededBytes(384, "key"), state: hex("02") };
  const bytes = encodeTlv(fields);
  expect([bytes.subarray(0, 2), bytes.subarray(257, 259), bytes.subarray(-3)]).toEqual(
    ["03ff", "0381", "060102"].map(hex),
  );
  expect(decodeTlv(bytes)).toEqual(fields);
});

test("an advert's tag is the end of a SipHash", () => {
  expect(remoteAuthTag(hex("000102030405060708090a0b0c0d0e0f"), "AAAAAAAA-BBBB-CCCC-DDDD-EEEEEEEEEEEE")).toBe(
    "nR6Y19l0",
  );
});
