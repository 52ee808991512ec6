import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type Phone, startSimulator } from "../../../mocks/index.js";
import { album, DELETED_WORD, SEARCH_WORD } from "../../../mocks/personal/index.js";
import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { makePrivateFolder, namesIn } from "../../core/files.js";
import { findBrowser } from "../../messages/export/pdf/find-browser.js";
import { phoneLayout } from "../../store/layout.js";
import { listSnapshots } from "../../store/snapshots.js";
import { defineCommand } from "../command.js";
import { SERVE_OPTIONS } from "../options/serve.js";
import { parseCommandLine } from "../parser.js";
import { interruptSignal } from "../terminal/interrupt.js";
import { print } from "../terminal/output.js";

const APP_FILES = { count: 300, size: [1000, 60_000] } as const;
const PASSCODE_MS = 4000;

export default defineCommand({
  options: {
    dir: { type: "string", describe: "A new or empty folder to work in (default: a temporary one)" },
    serve: { type: "boolean", describe: "End in the web page, with the simulated phones still attached" },
    port: { ...SERVE_OPTIONS.port, describe: "The page's port (default: a free one)", implies: "serve" },
  },
  details:
    "Runs the real commands against a simulated phone. It touches no real phone, store or config file.",
  async run(args) {
    const folder = scratchFolder(args.dir);
    const simulator = await startSimulator({
      phones: [
        { trust: 1, bulk: APP_FILES },
        { name: "New simulated iPhone", connection: "none", personal: false, paired: true },
      ],
    });
    try {
      isolate(folder, simulator.address);
      print(
        "This demo uses a SIMULATED iPhone. No real phone is involved, and the commands are the real ones.",
      );
      print(`It works in ${folder}`);
      const [phone, newPhone] = simulator.phones as [Phone, Phone];
      await backUp(phone);
      await lookInside(phone, folder);
      await restoreOnto(newPhone, phone);
      await readCalls(phone);
      await readMessages(phone);
      if (args.serve) await serve(simulator.phones, args.port ?? "0");
    } finally {
      await simulator.close();
    }
    print(
      `\nThat phone was simulated. To read its messages, open\n  ${pathToFileURL(join(folder, "messages/index.html"))}`,
    );
    print(`Delete ${folder} when you are done. With a real phone: plug it in and run \`ibackup pull\`.`);
  },
});

function scratchFolder(chosen: string | undefined): string {
  if (chosen === undefined) return mkdtempSync(join(tmpdir(), "ibackup-demo-"));
  if (namesIn(chosen).length > 0) {
    throw new IbackupError("OUTPUT_EXISTS", `${chosen} is not empty.`, {
      hint: "Name a new folder for the demo.",
    });
  }
  makePrivateFolder(chosen);
  return resolve(chosen);
}

function isolate(folder: string, usbmuxd: string): void {
  writeFileSync(join(folder, "config.toml"), "");
  process.chdir(folder);
  Object.assign(process.env, {
    USBMUXD_SOCKET_ADDRESS: usbmuxd,
    IBACKUP_DIR: join(folder, "store"),
    IBACKUP_CONFIG: join(folder, "config.toml"),
    XDG_STATE_HOME: join(folder, "state"),
    BACKUP_PASSWORD: "",
  });
}

async function backUp(phone: Phone): Promise<void> {
  const photos = album();
  for (const { domain, path, data } of photos) phone.setFile(domain, path, data);
  await step("Find the phone", "list-devices");
  await step("Pair with it, and take a first backup", "pull", "--udid", phone.udid);
  phone.change();
  for (const { domain, path } of photos.slice(0, 2)) phone.removeFile(domain, path);
  phone.inject({ step: "upload-files", midFile: true, skip: 20, action: "drop" });
  try {
    await step("A day later the phone has changed, and the connection breaks in mid-backup", "pull");
  } catch (error) {
    if (!hasCode(error, "CONNECTION_LOST")) throw error;
    print(`${error.message} The first backup is untouched.`);
  }
  await step("The next pull goes on from there", "pull");
  await step("Both backups are kept, and share what did not change", "snapshots");
}

async function lookInside({ udid }: Phone, folder: string): Promise<void> {
  const first = listSnapshots(phoneLayout(join(folder, "store"), udid)).at(-1)?.id ?? "";
  await step("Check every byte", "verify", udid);
  await step("See what changed", "diff", first, udid, "--summary");
  await step("Get the photos out", "files", "extract", udid, "--preset", "photos", "--out", "photos");
}

async function restoreOnto(newPhone: Phone, { udid }: Phone): Promise<void> {
  newPhone.plug("usb");
  await step("Restore onto a second simulated phone", "restore", udid, "--udid", newPhone.udid, "--yes");
}

async function readCalls({ udid }: Phone): Promise<void> {
  await step("Save the contacts, with their photos", "contacts", "export", udid, "--out", "contacts.vcf");
  await step("List the calls", "calls", "list", udid);
  await step("Save the voicemail", "voicemail", "export", udid, "--out", "voicemail");
}

async function readMessages({ udid }: Phone): Promise<void> {
  await step("Search the messages", "messages", "search", udid, SEARCH_WORD);
  await step(
    "Also one that has since been deleted from the phone",
    "messages",
    "search",
    udid,
    DELETED_WORD,
    "--history",
  );
  await step("WhatsApp is read in the same way", "messages", "chats", udid, "--app", "whatsapp");
  await step(
    "Export them as a site that works offline",
    "messages",
    "export",
    udid,
    "--format",
    "html",
    "--out",
    "messages",
  );
  if (!findBrowser())
    return print("\nWith Chromium, Chrome or Edge installed, `--out family.pdf` makes a PDF.");
  await step(
    "Or one conversation as a PDF",
    "messages",
    "export",
    udid,
    "--chat",
    "Family",
    "--out",
    "family.pdf",
  ).catch((error: unknown) => {
    // A browser that does not work says nothing about backing up.
    if (!hasCode(error, "IO_ERROR")) throw error;
    print(error.message);
  });
}

async function serve(phones: readonly Phone[], port: string): Promise<void> {
  for (const phone of phones) {
    phone.settings.passcode = "wait";
    phone.on("passcode-prompt", () => setTimeout(() => phone.enterPasscode(true), PASSCODE_MS).unref());
    phone.on("job", () => phone.change());
  }
  await step(
    "And all of it in a browser, until Ctrl-C. A simulated owner enters the passcode",
    "serve",
    "--port",
    port,
  );
}

async function step(title: string, ...argv: string[]): Promise<void> {
  throwIfCancelled(interruptSignal());
  print(`\n# ${title}\n$ ibackup ${argv.join(" ")}`);
  const invocation = await parseCommandLine(argv);
  const exitCode = await invocation?.command.run({ ...invocation.args, "next-steps": false } as never);
  if (exitCode)
    throw new IbackupError("INTERNAL", `The demo's step "${title}" ended with exit code ${exitCode}.`);
}
