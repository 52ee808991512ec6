import { generateKeyPair } from "node:crypto";
import { promisify } from "node:util";
import forge from "node-forge";
import { protocolError } from "../core/sockets.js";

const VALID_YEARS = 10;
const CLOCK_SLACK_MS = 60_000;

const ROOT_EXTENSIONS = [{ name: "basicConstraints", cA: true, critical: true }];
const LEAF_EXTENSIONS = [
  { name: "basicConstraints", cA: false, critical: true },
  { name: "keyUsage", digitalSignature: true, keyEncipherment: true, critical: true },
];

/** PEM text under the names that a pair record uses. */
export interface PairingChain {
  certificates: { RootCertificate: Buffer; HostCertificate: Buffer; DeviceCertificate: Buffer };
  privateKeys: { RootPrivateKey: Buffer; HostPrivateKey: Buffer };
}

/** A new root, and the host and device certificates that it signs. All have empty names, as phones expect. */
export async function createPairingChain(devicePublicKey: Buffer): Promise<PairingChain> {
  const [root, host] = await Promise.all([newKeyPair(), newKeyPair()]);
  const rootKey = forge.pki.privateKeyFromPem(root.privateKey);

  const issue = (publicKeyPem: string, extensions: object[]): Buffer => {
    const certificate = forge.pki.createCertificate();
    certificate.publicKey = readPublicKey(publicKeyPem);
    // Strict libraries refuse serial number 0.
    certificate.serialNumber = "01";
    certificate.validity.notBefore = new Date(Date.now() - CLOCK_SLACK_MS);
    certificate.validity.notAfter.setFullYear(new Date().getFullYear() + VALID_YEARS);
    certificate.setExtensions(structuredClone(extensions));
    certificate.sign(rootKey, forge.md.sha256.create());
    return Buffer.from(forge.pki.certificateToPem(certificate).replaceAll("\r\n", "\n"));
  };

  return {
    certificates: {
      RootCertificate: issue(root.publicKey, ROOT_EXTENSIONS),
      HostCertificate: issue(host.publicKey, LEAF_EXTENSIONS),
      DeviceCertificate: issue(devicePublicKey.toString(), [
        ...LEAF_EXTENSIONS,
        { name: "subjectKeyIdentifier" },
      ]),
    },
    privateKeys: {
      RootPrivateKey: Buffer.from(root.privateKey),
      HostPrivateKey: Buffer.from(host.privateKey),
    },
  };
}

function newKeyPair(): Promise<{ publicKey: string; privateKey: string }> {
  return promisify(generateKeyPair)("rsa", {
    modulusLength: 2048,
    publicKeyEncoding: { type: "pkcs1", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
}

function readPublicKey(pem: string): forge.pki.rsa.PublicKey {
  try {
    return forge.pki.publicKeyFromPem(pem);
  } catch (cause) {
    throw protocolError("The phone's public key is not an RSA key in PEM form.", cause);
  }
}
