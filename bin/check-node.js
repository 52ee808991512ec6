// Runs on any Node.js that has ES modules, so it uses no newer syntax and imports nothing.

/** The exit code of UNSUPPORTED. */
const EXIT_CODE = 45;

/** Ends the process with what is wrong and what to do, in the shape of every other error. */
export function refuse(problem, remedy) {
  console.error(`ibackup: ${problem} [UNSUPPORTED]\n${remedy}`);
  process.exit(EXIT_CODE);
}

/** Holds `engines` of package.json, which npm only warns about. */
export function checkNode() {
  const [major, minor] = process.versions.node.split(".").map(Number);
  if (major >= 24 || (major === 22 && minor >= 13) || (major === 20 && minor >= 19)) return;
  refuse(
    `This is Node.js ${process.versions.node}, and ibackup needs 20.19+, 22.13+ or 24 and later.`,
    "Install the current LTS release from https://nodejs.org and try again.",
  );
}
