import { buildXmlPlist } from "../../plist/build.js";

export interface ServiceDescription {
  /** The program and its arguments, with absolute paths. */
  command: string[];
  environment: Readonly<Record<string, string>>;
  user: string;
  /** Where the log goes, if the system keeps none. */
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

/** Quoted as Windows programs split their command line. */
function windowsWord(word: string): string {
  return /^[^\s"]+$/.test(word)
    ? word
    : `"${word.replace(/(\\*)("|$)/g, (_, slashes, quote) => `${slashes}${slashes}${quote && '\\"'}`)}"`;
}

/** Pure ASCII and without a declared encoding, since cmd and PowerShell each save it in their own. */
const xmlText = (text: string): string =>
  text.replace(/[&<>]|[^ -~]/gu, (character) => `&#${character.codePointAt(0)};`);

/** A task has no environment or log of its own, and is not restarted when it exits: the repetition does that. */
export function scheduledTask({
  command: [program = "", ...args],
  user,
  logFile,
}: ServiceDescription): string {
  const repetition = "<Repetition><Interval>PT5M</Interval></Repetition>";
  return `<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>ibackup agent: automatic iPhone backups</Description></RegistrationInfo>
  <Triggers>
    <TimeTrigger>${repetition}<StartBoundary>2020-01-01T00:00:00</StartBoundary></TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Owner"><UserId>${xmlText(user)}</UserId><LogonType>S4U</LogonType></Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <StartWhenAvailable>true</StartWhenAvailable>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>6</Priority>
  </Settings>
  <Actions Context="Owner">
    <Exec>
      <Command>${xmlText(program)}</Command>
      <Arguments>${xmlText([...args, `--log=${logFile}`].map(windowsWord).join(" "))}</Arguments>
    </Exec>
  </Actions>
</Task>`;
}
