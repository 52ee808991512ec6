import { expect, test } from "vitest";
import { phoneAndStore } from "../../support/pulling.js";
import { ibackup } from "../../support/run.js";
import { opened } from "../support.js";

test("a messages-only pull keeps all of the simulated phone's WhatsApp, for the commands to read", async () => {
  const { dir, phone, pull } = await phoneAndStore({ personal: true, bulk: [] });
  expect(await pull({ only: "messages", index: true })).toMatchObject({ damage: [] });
  phone.change();
  await pull({ only: "messages", index: true });
  const run = async (...args) => (await ibackup(["messages", ...args, "--dir", dir])).stdout;
  expect(await run("search", "greenhouse", "--history", "--app", "WhatsApp")).toMatch(
    /Mum .*No longer on the phone/,
  );
  expect(await run("show", "Football", "--app", "all")).toMatch(
    /> Dad: Does anyone need a lift\?\n +Yes please, @Dad/,
  );
  expect(JSON.parse(await run("forget", "latest", "--app", "whatsapp", "--dry-run", "--json"))).toMatchObject(
    { gone: 1 },
  );
  const messages = await opened("latest", { dir, app: "whatsapp" });
  expect(await messages.stats()).toMatchObject({
    messages: 11,
    attachments: 1,
    missingAttachments: [],
    warnings: [],
  });
});
