import { canonicalUdid, looksLikeUdid } from "../../../core/device-id.js";
import { hasCode } from "../../../core/errors.js";
import {
  createGrant,
  DEFAULT_PORT,
  lastAddress,
  linkWith,
  parseOrigin,
} from "../../../jobs/household/grants.js";
import { findPhone } from "../../../store/resolve.js";
import { listSnapshots } from "../../../store/snapshots.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION } from "../../options/common.js";
import { URL_OPTION } from "../../options/serve.js";
import { STORE_OPTION, storeFolder } from "../../options/store.js";
import { note, oneLine, print, printJson } from "../../terminal/output.js";
import { printLink } from "../../views/link.js";

export default defineCommand({
  positionals: {
    phone: {
      type: "string",
      describe: "The whole name or UDID of the phone that it sees (default: every phone)",
    },
  },
  options: {
    label: { type: "string", describe: "Whose it is, for `access list` to show" },
    ...URL_OPTION,
    ...STORE_OPTION,
    ...JSON_OPTION,
  },
  details:
    "The link works at once, also on a page that is running, and until it is revoked. It is shown only now. Its address is the one at which the page was last served.",
  examples: [['ibackup access grant "My iPhone" --label "the kitchen tablet"', "A link for one phone"]],
  async run(args) {
    const store = await storeFolder(args);
    const [udid, name] = args.phone === undefined ? [null, "every phone"] : phoneCalled(store, args.phone);
    const known = lastAddress(store);
    const origin =
      args.url === undefined ? (known?.origin ?? `http://127.0.0.1:${DEFAULT_PORT}`) : parseOrigin(args.url);
    const { id, token } = createGrant(store, udid, args.label ?? null);
    const url = linkWith(
      token,
      origin === known?.origin ? known : { origin, isProxied: origin.startsWith("https:") },
    );
    if (args.json) return printJson({ id, token, url });
    await printLink(oneLine(`Whoever has this link can back up and read ${name}:`), url);
    print(`\`ibackup access revoke ${id}\` ends it.`);
    if (!known && args.url === undefined)
      note("This store's page has not run yet, so the link has the default address. --url gives another.");
  },
});

/** A phone that has no backup yet goes by its UDID. The beginning of a name is not enough to hand over a phone's messages. */
function phoneCalled(store: string, text: string): [udid: string, name: string] {
  try {
    const layout = findPhone(store, text, { inFull: true });
    return [canonicalUdid(layout.udid), listSnapshots(layout)[0]?.deviceName ?? layout.udid];
  } catch (error) {
    if (!hasCode(error, "NOT_FOUND") || !looksLikeUdid(text)) throw error;
    note("The store has no backup of that phone yet.");
    return [canonicalUdid(text), canonicalUdid(text)];
  }
}
