// Each is loaded when it is first needed: talking to usbmuxd and lockdown needs none of them.
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const require = createRequire(import.meta.url);

function lazy<Package>(load: () => unknown): () => Package {
  let loaded: Package | undefined;
  return () => {
    loaded ??= load() as Package;
    return loaded;
  };
}

/** Its entry point would also load fifty files for XML, in every thread. So package.json allows only patch releases. */
export const plistPackage = lazy<Pick<typeof import("plist"), "parseBinary" | "buildBinary">>(() => {
  const part = (name: string): object => require(join(dirname(require.resolve("plist")), name));
  return { ...part("parse-binary.js"), ...part("build-binary.js") };
});
export const bplistParser = lazy<typeof import("bplist-parser")>(() => require("bplist-parser"));
export const bplistCreator = lazy<{ (value: unknown): Buffer; Real: new (value: number) => unknown }>(() =>
  require("bplist-creator"),
);
