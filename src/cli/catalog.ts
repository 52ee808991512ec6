import type { Command } from "./command.js";

export interface CatalogEntry {
  summary: string;
  subcommands?: Catalog;
  /** Its heading in `--help`. */
  task?: string;
}
export type Catalog = Readonly<Record<string, CatalogEntry>>;

const task = (title: string, entries: Catalog): Catalog =>
  Object.fromEntries(Object.entries(entries).map(([word, entry]) => [word, { ...entry, task: title }]));

/** Every command, in the order of `--help`. Only the one that runs is loaded. */
export const CATALOG: Catalog = {
  ...task("Back up and restore", {
    pull: { summary: "Back up a phone, pairing first if need be" },
    restore: { summary: "Restore a backup onto a phone" },
    agent: { summary: "Back up known phones whenever they appear and are due" },
    status: { summary: "Show each phone's last backup, and if it is overdue" },
    serve: { summary: "Serve a web page to back up, read and recover" },
    access: {
      summary: "Make, list and revoke links to that page",
      subcommands: {
        grant: { summary: "Make a lasting link, for one phone or all" },
        list: { summary: "List the links" },
        revoke: { summary: "End a link" },
      },
    },
    encryption: {
      summary: "Show or change the encryption of a phone's backups",
      subcommands: {
        status: { summary: "Show whether the phone encrypts its backups" },
        on: { summary: "Set a backup password" },
        off: { summary: "Remove the backup password" },
        change: { summary: "Change the backup password" },
      },
    },
  }),
  ...task("Get things out of a backup", {
    backups: { summary: "List backups, also those of Finder, iTunes and iMazing" },
    messages: {
      summary: "Read, search and export messages",
      subcommands: {
        chats: { summary: "List the conversations" },
        show: { summary: "Print a conversation" },
        search: { summary: "Search the messages" },
        export: { summary: "Export messages as HTML, PDF, text, CSV or JSON" },
        stats: { summary: "Count messages, and what could not be read" },
        import: { summary: "Take old phones and a Mac into the lasting history" },
        index: { summary: "Update the lasting search index" },
        forget: { summary: "Remove messages from the lasting search index" },
      },
    },
    contacts: {
      summary: "Export the contacts",
      subcommands: { export: { summary: "Save the contacts as vCards, with their photos" } },
    },
    calls: {
      summary: "List the calls",
      subcommands: { list: { summary: "List Phone, FaceTime and WhatsApp calls" } },
    },
    voicemail: {
      summary: "List and export voicemail",
      subcommands: {
        list: { summary: "List the voicemail" },
        export: { summary: "Save the voicemail as playable audio, with transcripts" },
      },
    },
    files: {
      summary: "List, print or extract the files in a backup",
      subcommands: {
        list: { summary: "List the files in a backup" },
        cat: { summary: "Write one file of a backup to standard output" },
        extract: { summary: "Copy files out of a backup under their real names" },
      },
    },
    decrypt: { summary: "Write a plain copy of an encrypted backup" },
    archive: { summary: "Pack a backup into a tar file, optionally split" },
  }),
  ...task("Look after your backups", {
    verify: { summary: "Check a backup for damage" },
    snapshots: { summary: "List the backups kept of a phone" },
    diff: { summary: "Compare two backups" },
    prune: { summary: "Remove old snapshots" },
    pin: { summary: "Protect a snapshot from pruning" },
    unpin: { summary: "Let a pinned snapshot be pruned again" },
  }),
  ...task("Work with the phone", {
    "list-devices": { summary: "List the attached phones" },
    pair: { summary: "Ask a phone to trust this computer" },
    unpair: { summary: "End a phone's trust in this computer" },
    info: { summary: "Show what a phone says about itself" },
    wifi: { summary: "Allow or forbid connections to a phone over Wi-Fi" },
    cloud: { summary: "Turn a phone's iCloud backup on or off" },
    device: {
      summary: "Show the battery, restart or shut down a phone",
      subcommands: {
        battery: { summary: "Show the battery level" },
        restart: { summary: "Restart the phone" },
        shutdown: { summary: "Turn the phone off" },
      },
    },
    media: {
      summary: "List and copy files in a phone's media folder",
      subcommands: {
        ls: { summary: "List files on the phone" },
        get: { summary: "Copy a file or folder from the phone" },
        put: { summary: "Copy a file or folder to the phone" },
      },
    },
    syslog: { summary: "Follow a phone's system log" },
    relay: { summary: "Forward local ports to ports on a phone" },
    services: { summary: "List the services in a phone's tunnel (experimental)" },
  }),
  ...task("Set up and try out", {
    config: {
      summary: "Show or change the settings in the config file",
      subcommands: {
        get: { summary: "Show one setting, or all" },
        set: { summary: "Change a setting" },
        unset: { summary: "Remove a setting" },
        path: { summary: "Show where the config file is" },
      },
    },
    doctor: { summary: "Find what stands in the way of a backup" },
    completion: { summary: "Print the Tab completion for bash, zsh or fish" },
    demo: { summary: "Show the whole job with a simulated phone" },
    simulate: { summary: "Run a simulated phone for other commands and programs" },
    version: { summary: "Show the version" },
  }),
};

export async function loadCommand(words: readonly string[]): Promise<Command> {
  const module: { default: Command } = await import(`./commands/${words.join("/")}.js`);
  return module.default;
}
