import { createPublicKey, type KeyObject, privateEncrypt, X509Certificate } from "node:crypto";
import forge from "node-forge";
import { asBuffer, type PlistDict } from "../../src/plist/values.js";
import { rootKey } from "./keys.js";

const SHA256_DIGEST_INFO = "3031300d060960864801650304020105000420";

const certificates = new Map<KeyObject, Buffer>();

/** A PEM certificate for `key` with empty names, signed by the simulated host's root. */
export function certificateFor(key: KeyObject): Buffer {
  const known = certificates.get(key);
  if (known) return known;
  const isRoot = key === rootKey();
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = forge.pki.publicKeyFromPem(publicKeyPem(key).toString());
  certificate.serialNumber = "01";
  certificate.validity.notBefore = new Date("2024-01-01T00:00:00Z");
  certificate.validity.notAfter = new Date("2049-01-01T00:00:00Z");
  certificate.setExtensions([
    { name: "basicConstraints", critical: true, cA: isRoot },
    ...(isRoot ? [] : [{ name: "keyUsage", critical: true, digitalSignature: true, keyEncipherment: true }]),
  ]);
  // forge's own RSA takes some fifty times as long as OpenSSL's.
  const sign = (digest: forge.md.MessageDigest): string =>
    privateEncrypt(rootKey(), Buffer.from(SHA256_DIGEST_INFO + digest.digest().toHex(), "hex")).toString(
      "latin1",
    );
  certificate.sign({ sign } as forge.pki.rsa.PrivateKey, forge.md.sha256.create());
  const pem = Buffer.from(forge.pki.certificateToPem(certificate));
  certificates.set(key, pem);
  return pem;
}

export function publicKeyPem(key: KeyObject): Buffer {
  return Buffer.from(createPublicKey(key).export({ type: "pkcs1", format: "pem" }));
}

export function privateKeyPem(key: KeyObject): Buffer {
  return Buffer.from(key.export({ type: "pkcs8", format: "pem" }));
}

/** What is wrong with the certificates that a host offers for pairing, if anything. */
export function chainProblem(record: PlistDict, deviceKey: KeyObject): string | undefined {
  let root: X509Certificate | undefined;
  for (const name of ["RootCertificate", "HostCertificate", "DeviceCertificate"]) {
    const certificate = parseCertificate(asBuffer(record[name]));
    if (!certificate) return `${name} is not data holding a PEM certificate`;
    root ??= certificate;
    if (!certificate.verify(root.publicKey)) return `${name} is not signed by the root`;
    if (certificate.subject || certificate.issuer) return `${name} has a subject or an issuer`;
    if (Date.parse(certificate.validFrom) > Date.now()) return `${name} is not valid yet`;
    if (Date.parse(certificate.validTo) < Date.now()) return `${name} has expired`;
    if (name === "DeviceCertificate" && !certificate.checkPrivateKey(deviceKey)) {
      return `${name} does not hold the phone's key`;
    }
  }
  return undefined;
}

function parseCertificate(pem: Buffer | undefined): X509Certificate | undefined {
  try {
    return pem?.includes("BEGIN CERTIFICATE") ? new X509Certificate(pem) : undefined;
  } catch {
    return undefined;
  }
}
