import { powerCommand } from "../../power.js";

export default powerCommand("Shutdown", "The phone is shutting down.");
