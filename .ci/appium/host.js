// Uses a simulator as appium does, and prints what it got as JSON. Its argument is the line of `simulate --json`.
import { createHash } from "node:crypto";
import * as appium from "appium-ios-remotexpc";

const { TunnelManager, Services } = appium;
const REGISTRY_PORT = 42314;
/** Appium takes a short read for the end of the file, and the simulator reads no more than this at once. */
const FILE_BYTES = 1024 * 1024;

const { phones, appleTv } = JSON.parse(process.argv[2]);
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

function deviceAt(address) {
  const [ip, port] = address.split(":");
  return { ip, port: Number(port), name: appleTv.name, identifier: appleTv.udid };
}

async function tunnelThroughLockdown(udid) {
  const { lockdownService, device } = await appium.createLockdownServiceByUDID(udid);
  const { socket, cert, key } = await appium.startCoreDeviceProxyTcp(lockdownService, device.DeviceID, udid);
  return TunnelManager.getTunnel(socket, { cert, key });
}

/** Gives the UDID that the Apple TV names, or nothing if the pairing fails. */
async function pair(pin) {
  const pairing = new appium.AppleTVPairingService({ promptForPIN: async () => pin });
  return pairing.pairWithDevice(deviceAt(appleTv.pairingAddress)).then(
    ({ deviceId }) => deviceId,
    () => null,
  );
}

async function tunnelThroughPairing(udid) {
  const devices = [deviceAt(appleTv.remoteAddress)];
  const { tcpSocket, psk } = await new appium.AppleTVTunnelService().startTunnel(udid, undefined, {
    devices,
  });
  return TunnelManager.getTunnelPsk(tcpSocket, { psk });
}

async function entryFor(udid, { Address: address, RsdPort: rsdPort }) {
  const services = appium.servicesToCatalog(await appium.discoverServices(udid, address, rsdPort));
  return { udid, address, rsdPort, services };
}

async function explore({ udid, services }) {
  const lockdown = await appium.createLockdownServiceForTunnel(udid);
  const { UniqueDeviceID, ProductType } = await lockdown.getDeviceInfo();
  const afc = await Services.startAfcService(udid);
  const sent = createHash("shake256", { outputLength: FILE_BYTES }).update(udid).digest();
  await afc.setFileContents("/judge.bin", sent);
  const file = { sent: sha256(sent), received: sha256(await afc.getFileContents("/judge.bin")) };
  return { services: Object.keys(services), UniqueDeviceID, ProductType, file };
}

const wrongPin = await pair(appleTv.pin === "111111" ? "222222" : "111111");
// Appium keeps the leading zeros of SRP's numbers, so about one try in a hundred fails.
const paired = (await pair(appleTv.pin)) ?? (await pair(appleTv.pin)) ?? (await pair(appleTv.pin));
const phone = await entryFor(phones[0].udid, await tunnelThroughLockdown(phones[0].udid));
const tv = await entryFor(paired, await tunnelThroughPairing(paired));
const tunnels = { [phone.udid]: phone, [tv.udid]: tv };
await appium.startTunnelRegistryServer({ tunnels, metadata: {} }, REGISTRY_PORT);
const result = { wrongPin, paired, phone: await explore(phone), tv: await explore(tv) };
await TunnelManager.closeAllTunnels();
process.stdout.write(`\nRESULT ${JSON.stringify(result)}\n`, () => process.exit());
