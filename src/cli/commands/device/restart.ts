import { powerCommand } from "../../shared/power.js";

export default powerCommand("Restart", "The phone is restarting.");
