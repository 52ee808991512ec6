/** "quick" under `npm test`, "slow" under `npm run test:slow` and "full" under `npm run test:full`. */
const PACE = process.env.IBACKUP_TEST_PACE ?? "quick";

export const THOROUGH = PACE !== "quick";
export const FULL = PACE === "full";

/** How many rounds a test makes under each of the three commands. */
export const paced = (counts) => counts[PACE];
