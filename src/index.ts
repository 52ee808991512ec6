export { type ErrorCode, IbackupError } from "./core/errors.js";
