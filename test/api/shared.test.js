import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { Storage } from "hivemap";
import { memoryBackend } from "hivemap/memory";
import { describe, expect, onTestFinished, test } from "vitest";
import { createStore, root, runProgram, tempFolder } from "../support/index.js";
import { backends, catchWarnings } from "./support.js";

function shared(name, options) {
  const store = Storage.shared(name, options);
  onTestFinished(() => store.close());
  return store;
}

describe.each(backends)("on the %s backend", (kind, newStore) => {
  test("there is one handle until it is closed", async () => {
    const options = newStore();
    const first = shared("one", options);
    expect(shared("one", options)).toBe(first);
    first.set("a", 1);
    const closing = first.close();
    const second = shared("one", options);
    await closing;
    await second.sync();
    expect([second === first, shared("one", options) === second, second.get("a")]).toEqual([false, true, 1]);
  });

  test("each store has its own", () => {
    const options = newStore();
    const others = [shared("b", options), shared("a", newStore()), shared("a", { ...options, persist: false })];
    expect(new Set([shared("a", options), ...others]).size).toBe(4);
  });

  test("the first options win, and one that differs warns once", () => {
    const warnings = catchWarnings();
    const options = newStore();
    const store = shared(kind, { ...options, maxSize: 1, metadata: { role: "web" } });
    shared(kind, options);
    shared(kind, { ...options, maxSize: 1, metadata: { role: "web" }, fsync: "interval" });
    expect(warnings("HIVEMAP_SHARED_OPTIONS")).toEqual([]);
    for (const key of ["a", "b"]) shared(kind, { ...options, maxSize: 5 }).set(key, 1);
    expect([store.size(), warnings("HIVEMAP_SHARED_OPTIONS")]).toEqual([1, [expect.stringContaining('"maxSize"')]]);
  });

  test("handles that pile up draw one warning, and closed ones do not count", async () => {
    const warnings = catchWarnings();
    const options = { ...newStore(), name: `pile-${kind}` };
    for (let i = 0; i < 6; i++) await createStore(options).close();
    for (let i = 0; i < 4; i++) createStore(options);
    expect(warnings("HIVEMAP_MANY_HANDLES")).toEqual([]);
    for (let i = 0; i < 3; i++) createStore(options);
    expect(warnings("HIVEMAP_MANY_HANDLES")).toEqual([expect.stringMatching(/pile-.*Storage\.shared/)]);
  });
});

test("a folder is the same through a symlink, and before it is made", async () => {
  const folder = tempFolder();
  fs.mkdirSync(path.join(folder, "real"));
  fs.symlinkSync(path.join(folder, "real"), path.join(folder, "link"), "junction");
  const store = shared("s", { path: path.join(folder, "link", "data") });
  await store.sync();
  expect(shared("s", { path: path.join(folder, "link", "data") })).toBe(store);
  expect(shared("s", { path: path.join(folder, "real", "data") })).toBe(store);
});

test("the CommonJS build gives the same handle", () => {
  const other = createRequire(import.meta.url)("hivemap").Storage;
  const options = { backend: memoryBackend() };
  expect(other).not.toBe(Storage);
  const store = shared("s", options);
  expect(other.shared("s", options)).toBe(store);
  expect([store instanceof other, store instanceof class extends other {}, {} instanceof other]).toEqual([
    true,
    false,
    false,
  ]);
});

test.each([
  ["Storage.shared", "1\n", /^$/],
  ["new Storage", "6\n", /^[^\n]*HIVEMAP_MANY_HANDLES[^\n]*\n[^\n]*\n$/],
])("%s when the package itself is loaded again and again", async (open, stdout, stderr) => {
  const source = `
    const handles = new Set();
    for (let i = 0; i < 6; i++) {
      for (const file in require.cache) if (file.includes("dist")) delete require.cache[file];
      const { Storage } = require("hivemap");
      handles.add(${open}("s"));
    }
    console.log(handles.size);
  `;
  const result = await runProgram(source, { filename: "main.cjs" });
  expect(result).toMatchObject({ code: 0, stdout, stderr: expect.stringMatching(stderr) });
});

test("Vite's server keeps the handle through edits", async () => {
  const vite = createRequire(createRequire(path.join(root, "package.json")).resolve("vitest")).resolve("vite");
  const { stdout, stderr } = await runProgram(`
    import fs from "node:fs";
    import { pathToFileURL } from "node:url";
    const { createServer } = await import(pathToFileURL(${JSON.stringify(vite)}));
    const server = await createServer({
      logLevel: "silent",
      server: { middlewareMode: true, ws: false, watch: null },
      optimizeDeps: { noDiscovery: true },
      ssr: { external: ["hivemap"] },
    });
    const seen = [];
    for (let edit = 0; edit < 6; edit++) {
      const open = 'import { Storage } from "hivemap"; export const store = Storage.shared("s");';
      fs.writeFileSync("store.js", open + "export const edit = " + edit);
      server.moduleGraph.invalidateAll();
      const module = await server.ssrLoadModule("/store.js");
      await module.store.sync();
      seen.push(module.edit + ":" + module.store.members().length);
    }
    console.log(seen.join(" "));
    await server.close();
  `);
  expect({ stdout, stderr }).toEqual({ stdout: "0:1 1:1 2:1 3:1 4:1 5:1\n", stderr: "" });
});
