import { powerCommand } from "../../shared/power.js";

export default powerCommand("Shutdown", "The phone is shutting down.");
