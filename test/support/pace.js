/** True under `npm run test:slow`. A test with a quick and a full count picks between them by this. */
export const THOROUGH = process.env.IBACKUP_TEST_THOROUGH === "1";
