import { powerCommand } from "../../power.js";

export default powerCommand("Restart", "The phone is restarting.");
