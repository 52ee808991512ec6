import { expect, it } from "vitest";
import { phoneAndStore } from "../support/pulling.js";

it("tells once what an unencrypted backup lacks, and again when encryption has been turned off", async () => {
  const { pull, said, phone } = await phoneAndStore();
  const told = () => said("notice").filter((text) => /unencrypted backup leaves out/.test(text)).length;
  await pull();
  await pull();
  expect(told()).toBe(1);
  phone.settings.password = "secret";
  await pull();
  phone.settings.password = undefined;
  await pull();
  expect(told()).toBe(2);
});
