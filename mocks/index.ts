// A simulated usbmuxd and iPhone. docs/simulator.md describes them.
export type { Change } from "./content/content.js";
export type { ExpectedFile } from "./content/expected.js";
export type { Script } from "./mobilebackup2/agent.js";
export type { Fault } from "./mobilebackup2/faults.js";
export type { Job } from "./mobilebackup2/job.js";
export type { DeviceLink } from "./mobilebackup2/link.js";
export { loopbackBonjour } from "./phone/bonjour.js";
export type { PhoneOptions } from "./phone/options.js";
export type { Phone } from "./phone/phone.js";
export { type Simulator, type SimulatorOptions, startSimulator } from "./simulator.js";
