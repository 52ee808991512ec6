import { request } from "node:http";
import { request as tlsRequest } from "node:https";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { startPage } from "../../src/web/server.js";
import { Site } from "../../src/web/site.js";
import { run } from "../support/run.js";

export const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 50 });

/** The page of a store, in this process. Outside a test, pass what takes the function that closes it. */
export async function servePage(store, { site, allPhones, ...options } = {}, onEnd = onTestFinished) {
  const warnings = [];
  const page = await startPage({
    store,
    config: { general: {}, allPhones: { ...allPhones }, phones: new Map() },
    site: site instanceof Site ? site : new Site({ port: 0, ...site }),
    withLink: true,
    onWarning: (message) => warnings.push(message),
    ...options,
  });
  onEnd(async () => {
    await page.close();
    expect(warnings).toEqual([]);
  });
  return { ...page, origin: new URL(page.url).origin };
}

/** One request, with no header but those given. It fails if the response is broken off. */
export function ask(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    (url.startsWith("https") ? tlsRequest : request)(url, { agent: false, ...options }, async (response) => {
      const bytes = await buffer(response).catch(reject);
      const { statusCode: status, headers } = response;
      resolve({ status, headers, bytes, text: String(bytes), json: () => JSON.parse(bytes) });
    })
      .on("error", reject)
      .end(body);
  });
}

/** Keeps cookies and names its origin, as a browser does, after opening the link. */
export async function visit(link) {
  const { origin } = new URL(link);
  const jar = new Map();
  const cookie = () => [...jar].map((pair) => pair.join("=")).join("; ");
  const send = async (path, { headers, ...options } = {}) => {
    const response = await ask(new URL(path, origin).href, {
      ...options,
      headers: { cookie: cookie(), ...headers },
    });
    for (const line of response.headers["set-cookie"] ?? []) jar.set(...line.split(";")[0].split("="));
    return response;
  };
  await send(link);
  return {
    cookie,
    get: (path, headers) => send(path, { headers }),
    post: (path, form = {}) =>
      send(path, { method: "POST", headers: { origin }, body: String(new URLSearchParams(form)) }),
    text: async (path) => textOf((await send(path)).text),
    /** Where the links whose markup fits lead. */
    links: async (path, pattern) => linksIn((await send(path)).text, pattern),
  };
}

const unescaped = (text) =>
  text.replace(
    /&(lt|gt|quot|#39|amp);/g,
    (_, name) => ({ lt: "<", gt: ">", quot: '"', "#39": "'", amp: "&" })[name],
  );

export const textOf = (html) =>
  unescaped(html.replace(/<\/?(bdi|mark|code)>/g, "").replace(/<[^>]*>/g, " ")).replace(/\s+/g, " ");

export const linksIn = (html, pattern) =>
  [...html.matchAll(/<a [^>]*?href="([^"]*)".*?<\/a>/gs)]
    .filter(([markup]) => pattern.test(markup))
    .map(([, href]) => unescaped(href));

/** The files of a zip, as Python reads and checks it. */
export async function unzip(bytes) {
  const script = `import base64, io, json, sys, zipfile
z = zipfile.ZipFile(io.BytesIO(sys.stdin.buffer.read()))
print(json.dumps([[each.filename, base64.b64encode(z.read(each)).decode()] for each in z.infolist()]))`;
  const { stdout, stderr } = await run("python3", ["-c", script], { input: bytes });
  expect(stderr).toBe("");
  return new Map(JSON.parse(stdout).map(([name, data]) => [name, Buffer.from(data, "base64")]));
}
