import { buildXmlPlist } from "../../plist/build.js";

export interface ServiceDescription {
  /** The program and its arguments, with absolute paths. */
  command: readonly string[];
  environment: Readonly<Record<string, string>>;
  user: string;
  /** Where launchd writes the log. */
  logFile: string;
}

/** Quoted so that systemd expands neither specifiers nor variables. */
function systemdWord(word: string, expandsVariables: boolean): string {
  const escaped = JSON.stringify(word).replaceAll("%", "%%");
  return /^[\w/.:=-]+$/.test(word) ? word : expandsVariables ? escaped.replaceAll("$", "$$$$") : escaped;
}

export function systemdUnit({ command, environment, user }: ServiceDescription): string {
  return [
    "[Unit]",
    "Description=ibackup agent: automatic iPhone backups",
    "After=network.target usbmuxd.service",
    "",
    "[Service]",
    `User=${user}`,
    ...Object.entries(environment).map(
      ([name, value]) => `Environment=${systemdWord(`${name}=${value}`, false)}`,
    ),
    `ExecStart=${command.map((word) => systemdWord(word, true)).join(" ")}`,
    "Restart=always",
    "RestartSec=30",
    "TimeoutStopSec=20",
    "",
    "[Install]",
    "WantedBy=multi-user.target",
  ].join("\n");
}

export function launchdPlist({ command, environment, logFile }: ServiceDescription): string {
  return buildXmlPlist({
    Label: "ibackup.agent",
    ProgramArguments: [...command],
    EnvironmentVariables: environment,
    RunAtLoad: true,
    KeepAlive: true,
    ThrottleInterval: 30,
    StandardOutPath: logFile,
    StandardErrorPath: logFile,
  }).toString();
}
