import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { configWithFlags, SCHEDULE_OPTIONS } from "../options/schedule.js";
import { SERVE_OPTIONS } from "../options/serve.js";
import { namedStore, STORE_OPTION } from "../options/store.js";
import { findStore, servePage } from "../shared/serving.js";
import { interruptSignal, untilInterrupted } from "../terminal/interrupt.js";
import { warn } from "../terminal/output.js";

export default defineCommand({
  options: { ...SERVE_OPTIONS, ...STORE_OPTION, ...SCHEDULE_OPTIONS, ...JSON_OPTION },
  details:
    "Runs until it is stopped. On the page, people see their phones, back them up, and read and download messages, photos and files. It starts no backup by itself and runs no hook: `ibackup agent --serve` does both.",
  examples: [
    ["ibackup serve", "For this computer alone"],
    ["ibackup serve --host 0.0.0.0 --tls-cert cert.pem --tls-key key.pem", "For the household's phones"],
    ["ibackup serve --behind-proxy --url https://phones.example.com", "Behind a proxy on this computer"],
  ],
  async run(args) {
    const config = await configWithFlags(args);
    const store = await findStore(await namedStore(args, config));
    // From before the link is printed, so that Ctrl-C always finds it ready.
    interruptSignal();
    const page = await servePage(args, { store, config, onWarning: warn });
    await untilInterrupted();
    await page.close();
  },
});
