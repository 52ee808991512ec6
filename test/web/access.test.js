import { once } from "node:events";
import { readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { stateFolder } from "../../src/core/user-folders.js";
import { createGrant, hashOf, revokeGrant } from "../../src/jobs/household/grants.js";
import { pull } from "../../src/jobs/pull/pull.js";
import { createApp } from "../../src/web/app.js";
import { Gate } from "../../src/web/gate.js";
import { Site } from "../../src/web/site.js";
import { lacksTool } from "../support/needs.js";
import { failure, SMALL_PHONE } from "../support/pulling.js";
import { ibackup, run, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";
import { ask, eventually, servePage, visit } from "./support.js";

const bearer = (token) => ({ authorization: `Bearer ${token}` });
const UDID = "00008110-000A1B2C3D4E5F60";

async function twoPhones() {
  const { sim } = await simulate({ ...SMALL_PHONE, name: "Mine" }, { ...SMALL_PHONE, name: "Theirs" });
  const dir = scratch();
  const [mine, theirs] = sim.phones;
  const [, { snapshotId }] = await Promise.all(
    sim.phones.map(({ udid }) => pull({ dir, udid, index: false })),
  );
  return { dir, mine, theirs, snapshotId, page: await servePage(dir) };
}

/** Every route that the page has, with its parameters filled in. */
function routesOf({ household }, values) {
  const { routes } = createApp(household, new Gate(new Site({}), undefined, []), () => {});
  const lines = routes
    .filter(({ method, path }) => method !== "ALL" && !path.includes("*"))
    .flatMap(({ method, path }) =>
      (/\{(.*)\}/.exec(path)?.[1].split("|") ?? [""]).map(
        (choice) => `${method} ${path.replace(/:\w+\{.*\}/, choice)}`,
      ),
    );
  return [...new Set(lines)].map((line) =>
    line.replace(/:(\w+)/g, (_, name) => values[name] ?? "x").split(" "),
  );
}

describe("who gets in", () => {
  it("refuses every route but its assets without a token, and a phone's routes with another phone's", async () => {
    const { dir, mine, theirs, snapshotId, page } = await twoPhones();
    const routes = routesOf(page, {
      udid: theirs.udid,
      snapshot: snapshotId,
      form: "original",
      kind: "backup",
    });
    const { token } = createGrant(dir, mine.udid, null);
    const statuses = async (some, headers) => {
      const all = {};
      for (const [method, path] of some) {
        const { status, text } = await ask(page.origin + path, { method, headers });
        expect(text, path).not.toMatch(new RegExp(`Theirs|${theirs.udid}`));
        all[status] = [...(all[status] ?? []), path];
      }
      return all;
    };
    const own = routes.filter(([, path]) => !path.startsWith("/assets/"));
    const theirRoutes = own.filter(([, path]) => path.includes(theirs.udid));
    expect(theirRoutes.length).toBeGreaterThan(25);
    expect(await statuses(own, {})).toEqual({ 401: own.map(([, path]) => path) });
    expect(await statuses(theirRoutes, bearer(token))).toEqual({ 404: theirRoutes.map(([, path]) => path) });
    expect(theirs.jobs).toHaveLength(1);

    const shared = ["/", "/api/status", "/metrics"];
    expect(
      await statuses(
        shared.map((path) => ["GET", path]),
        bearer(token),
      ),
    ).toEqual({ 200: shared });
    expect(
      own
        .filter((route) => !theirRoutes.includes(route))
        .map(([, path]) => path)
        .sort(),
    ).toEqual([...shared, "/events", "/sign-in", "/sign-out"].sort());
    for (const path of shared) {
      expect((await ask(page.origin + path, { headers: bearer(token) })).text).toContain("Mine");
      expect((await ask(page.origin + path, { headers: bearer(page.token) })).text).toContain("Theirs");
    }
    const viaMine = await ask(`${page.origin}/phones/${mine.udid}/files?snapshot=../${theirs.udid}`, {
      headers: bearer(token),
    });
    expect(viaMine.status).toBe(404);
  });

  it("tells a visitor of no other phone, in events or in an error, and ends the events with the link", async () => {
    const { dir, mine, theirs, page } = await twoPhones();
    const { token, id } = createGrant(dir, mine.udid, null);
    const events = ask(`${page.origin}/events`, { headers: bearer(token) });
    const backUp = async (phone, as) => {
      const url = `${page.origin}/api/phones/${phone.udid}/pull`;
      expect((await ask(url, { method: "POST", headers: bearer(as) })).status).toBe(202);
      const outcome = async () => (await ask(url, { headers: bearer(as) })).json().outcome;
      await eventually(outcome).not.toBeNull();
      return outcome();
    };
    theirs.change();
    expect((await backUp(theirs, page.token)).code).toBeUndefined();
    mine.unplug("usb");
    const failed = await backUp(mine, token);
    expect(failed).toMatchObject({
      ok: false,
      code: "NO_DEVICE",
      lines: ["The phone is not connected.", expect.stringMatching(/Plug it in/)],
    });
    revokeGrant(id);
    mine.plug("usb");
    const { text } = await events;
    expect(text).toContain("event: change");
    expect(text).not.toContain(theirs.udid);
  });

  it("swaps a link for a cookie that scripts and other sites cannot use, and keeps nothing in the browser", async () => {
    const page = await servePage(scratch());
    const { status, headers } = await ask(page.url);
    expect([status, headers.location]).toEqual([303, "/"]);
    expect(headers["set-cookie"]).toEqual([expect.stringMatching(/HttpOnly; SameSite=Lax/)]);
    const visitor = await visit(page.url);
    for (const path of ["/", "/nowhere", "/api/status"]) {
      expect((await visitor.get(path)).headers).toMatchObject({
        "cache-control": "no-store",
        "referrer-policy": "same-origin",
        "x-content-type-options": "nosniff",
        "content-security-policy": expect.stringMatching(
          /^default-src 'none'; script-src 'self';(?!.*unsafe).*frame-ancestors 'none'/,
        ),
      });
    }
    expect(await visitor.text("/")).toMatch(/No phone yet Plug an iPhone into/);
    await visitor.post("/sign-out");
    expect((await visitor.get("/")).status).toBe(401);
  });

  it("takes a link as it is pasted from a mail or a chat", async () => {
    const { origin, url, token } = await servePage(scratch());
    const signIn = async (text) =>
      (await ask(`${origin}/sign-in`, { method: "POST", body: `token=${encodeURIComponent(text)}` })).status;
    for (const text of [
      ` ${token}\r\n`,
      `<${url}>`,
      `“${url}”.`,
      `${url}&utm_source=x`,
      encodeURIComponent(url),
    ])
      expect(await signIn(text), text).toBe(303);
    for (const text of ["", origin, url.slice(0, -1), `${url}x`]) expect(await signIn(text), text).toBe(401);
    expect((await ask(`${url}.`)).status).toBe(303);
  });

  it("ends the events of a link whose file can no longer be read, and goes on", async () => {
    const dir = scratch();
    const page = await servePage(dir);
    const { token } = createGrant(dir, null, null);
    const events = ask(`${page.origin}/events`, { headers: bearer(token) });
    await eventually(() => page.household.listenerCount("change")).toBe(1);
    const file = join(stateFolder(), "access", `${hashOf(token)}.json`);
    rmSync(file);
    symlinkSync(file, file);
    onTestFinished(() => rmSync(file));
    page.household.emit("change", UDID);
    expect((await events).status).toBe(200);
    await eventually(() => page.household.listenerCount("change")).toBe(0);
  });

  it("answers to no other name or origin, and takes no large request", async () => {
    const page = await servePage(scratch());
    const { port } = new URL(page.origin);
    const cookie = (await visit(page.url)).cookie();
    const status = async (headers, more) =>
      (await ask(`${page.origin}/sign-out`, { method: "POST", headers: { cookie, ...headers }, ...more }))
        .status;
    const origin = page.origin;
    expect(await status({ origin })).toBe(303);
    expect(await status({ host: `localhost:${port}`, origin: `http://localhost:${port}` })).toBe(303);
    for (const name of ["evil.example", "127.0.0.1.evil.example", "localhost.evil.example"])
      expect(await status({ host: `${name}:${port}`, origin: `http://${name}:${port}` })).toBe(403);
    for (const other of ["http://evil.example", "http://127.0.0.1:1", "null"])
      expect(await status({ origin: other })).toBe(403);
    expect(await status({})).toBe(403);
    expect(await status({ origin }, { body: "x".repeat(16 * 1024 + 1) })).toBe(413);
    expect(
      await status({ origin, "transfer-encoding": "chunked" }, { body: "x".repeat(16 * 1024 + 1) }),
    ).toBe(413);
    expect(await status({ origin, padding: "x".repeat(17 * 1024) })).toBe(431);
  });

  it("takes no more tokens from an address that has tried ten wrong ones, but for those that it has used", async () => {
    const dir = scratch();
    const page = await servePage(dir);
    const tryToken = (token) => ask(`${page.origin}/api/status`, { headers: bearer(token) });
    expect((await tryToken(page.token)).status).toBe(200);
    for (let i = 0; i < 12; i++) expect((await tryToken("the-same-old-one")).status).toBe(401);
    for (let i = 1; i < 10; i++) expect((await tryToken(`wrong-${i}`)).status).toBe(401);
    expect(await tryToken("wrong-10")).toMatchObject({
      status: 429,
      headers: { "retry-after": expect.stringMatching(/^\d+$/) },
    });
    expect((await tryToken(createGrant(dir, null, null).token)).status).toBe(429);
    expect((await tryToken(page.token)).status).toBe(200);
  });
});

describe("access", () => {
  it("grants a link that a running page takes at once, keeps only its hash, and revokes it", async () => {
    const dir = scratch();
    const server = startIbackup(["serve", "--dir", dir, "--port", "0", "--json"], {
      env: { DEBUG: "ibackup:*" },
    });
    onTestFinished(() => void server.child.kill("SIGKILL"));
    const listening = JSON.parse((await server.waitFor(/^\{.*\n/))[0]);
    expect(listening).toEqual({
      event: "listening",
      token: expect.stringMatching(/^[\w-]{32}$/),
      url: expect.stringMatching(/^http:\/\/127\.0\.0\.1:\d+\/\?token=/),
    });

    const alias = join(scratch(), "alias");
    symlinkSync(dir, alias);
    const access = async (...args) => JSON.parse((await ibackup(["access", ...args, "--json"])).stdout);
    const { id, token, url } = await access(
      "grant",
      UDID.toLowerCase(),
      "--dir",
      alias,
      "--label",
      "kitchen",
    );
    expect(url).toBe(`${new URL(listening.url).origin}/?token=${token}`);
    const visitor = await visit(url);
    expect((await visitor.get("/")).status).toBe(200);
    const ofAnotherStore = createGrant(scratch(), null, null);
    expect((await ask(new URL("/", url).href, { headers: bearer(ofAnotherStore.token) })).status).toBe(401);

    expect(await access("list")).toContainEqual(
      expect.objectContaining({ id, udid: UDID, label: "kitchen" }),
    );
    const folder = join(stateFolder(), "access");
    for (const name of readdirSync(folder)) {
      expect(name + readFileSync(join(folder, name))).not.toMatch(new RegExp(`${token}|${listening.token}`));
      expect(statSync(join(folder, name)).mode & 0o077).toBe(0);
    }
    await access("revoke", id.toUpperCase());
    expect((await visitor.get("/")).status).toBe(401);
    const mistaken = await ibackup(["access", "revoke", "--", token]);
    expect([mistaken.code, mistaken.stderr.includes(token)]).toEqual([40, false]);

    server.child.kill("SIGINT");
    const { code, stdout, stderr } = await server.finished;
    expect([code, stdout.trim().split("\n").length]).toEqual([0, 1]);
    expect(stderr).not.toMatch(new RegExp(`${token}|${listening.token}`));
  });

  it("makes no link whose output is a log", async () => {
    const agent = startIbackup(["agent", "--serve", "--port", "0", "--dir", scratch()]);
    onTestFinished(() => void agent.child.kill("SIGKILL"));
    await agent.waitFor(/Backing up paired phones/);
    expect(agent.output()).toMatch(/^The page is at http:\S+\/\. `ibackup access grant`/);
    const unit = await ibackup(["agent", "--serve", "--json", "--print-launchd"]);
    expect(unit.stdout).toMatch(/--serve.*--no-link/s);
    expect(await ibackup(["agent", "--port", "1"])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/--port goes with --serve/),
    });
  });
});

describe("beyond this computer", () => {
  it.each([
    [{ host: "0.0.0.0" }, /unencrypted/],
    [{ host: "192.0.2.1", url: "http://phones.example" }, /unencrypted/],
    [{ url: "http://phones.example" }, /On phones.example, .* unencrypted/],
    [{ host: "127.0.0.1.example" }, /unencrypted/],
    [{ host: "localhost:80" }, /no address or name/],
    [{ tlsCert: "cert.pem" }, /go together/],
    [{ behindProxy: true }, /needs the proxy's https address/],
    [{ url: "https://phones.example" }, /nothing does TLS/],
    [{ behindProxy: true, url: "https://example.com/phones" }, /no path/],
    [{ port: 70_000 }, /no port/],
  ])("refuses %j", (options, message) => {
    expect(() => new Site(options)).toThrow(failure("INVALID_ARGUMENT", message));
  });

  it("says that a port is taken", async () => {
    const other = createServer().listen(0, "127.0.0.1");
    onTestFinished(() => void other.close());
    await once(other, "listening");
    await expect(servePage(scratch(), { site: { port: other.address().port } })).rejects.toEqual(
      failure("PORT_IN_USE"),
    );
  });

  it.skipIf(lacksTool("openssl"))(
    "serves TLS with a secure cookie, and names a key that does not fit",
    async () => {
      const folder = scratch();
      const make = async (name) => {
        const [tlsCert, tlsKey] = [join(folder, `${name}.pem`), join(folder, `${name}.key`)];
        const words =
          "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=phones -addext subjectAltName=IP:127.0.0.1";
        await run("openssl", [...words.split(" "), "-out", tlsCert, "-keyout", tlsKey]);
        return { tlsCert, tlsKey };
      };
      const [site, other] = [await make("own"), await make("other")];
      const ca = readFileSync(site.tlsCert, "utf8");
      writeFileSync(site.tlsCert, `\uFEFF${ca.replaceAll("\n", "\r\n")}`);
      const page = await servePage(scratch(), { site });
      expect((await ask(page.url, { ca })).headers["set-cookie"]).toEqual([
        expect.stringMatching(/^__Host-.*Secure/),
      ]);
      expect(() => new Site({ ...site, tlsKey: other.tlsKey })).toThrow(
        failure("INVALID_ARGUMENT", /not a certificate and its key/),
      );
    },
  );

  it("behind a proxy, keeps the token out of the address that is sent, and counts wrong ones by visitor", async () => {
    const site = new Site({ port: 0, behindProxy: true, url: "https://Phones.example" });
    const page = await servePage(scratch(), { site });
    expect(page.url).toBe(`https://phones.example/#token=${page.token}`);
    const signIn = (token, from) =>
      ask(`http://127.0.0.1:${site.port}/sign-in`, {
        method: "POST",
        headers: {
          host: "phones.example",
          origin: "https://phones.example",
          "x-forwarded-for": `${token}, ${from}`,
        },
        body: String(new URLSearchParams({ token })),
      });
    for (let i = 0; i < 10; i++) await signIn(`wrong-${i}`, "192.0.2.1");
    expect((await signIn(page.token, "192.0.2.1")).status).toBe(429);
    expect((await signIn(page.url, "192.0.2.2")).status).toBe(303);
  });
});
