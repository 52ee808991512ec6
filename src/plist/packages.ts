// Each is loaded when it is first needed: talking to usbmuxd and lockdown needs none of them.
import { createRequire } from "node:module";

function lazy<Package>(name: string): () => Package {
  let loaded: Package | undefined;
  return () => {
    loaded ??= createRequire(import.meta.url)(name) as Package;
    return loaded;
  };
}

export const plistPackage = lazy<typeof import("plist")>("plist");
export const bplistParser = lazy<typeof import("bplist-parser")>("bplist-parser");
export const bplistCreator = lazy<{ (value: unknown): Buffer; Real: new (value: number) => unknown }>(
  "bplist-creator",
);
