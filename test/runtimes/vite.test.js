import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { createProject } from "../guest/project.js";
import { runNode } from "../support/index.js";
import { installed, needs } from "./installed.js";

const vite = installed("vite/dist/node/index.js");
needs(vite);

/** Edits a server module seven times under Vite's dev server. Each version counts itself and the store's members. */
function edit(opening) {
  const main = `
    import fs from "node:fs";
    import { setTimeout as sleep } from "node:timers/promises";
    import { createServer } from ${JSON.stringify(pathToFileURL(vite))};
    const write = (version) => fs.writeFileSync("app.js", \`
      import { Storage } from "hivemap";
      const store = ${opening}("app");
      export const seen = [await store.increment("loads"), store.members().length], version = \${version};\`);
    write(0);
    const server = await createServer({ logLevel: "error", server: { middlewareMode: true, ws: false } });
    let app = await server.ssrLoadModule("/app.js");
    for (let version = 1; version <= 7; version++) {
      // The watcher may not have begun, and drops an edit that follows another closely.
      for (; app.version !== version; app = await server.ssrLoadModule("/app.js")) write(version), await sleep(150);
    }
    console.log(JSON.stringify(app.seen));
    await server.close();`;
  return runNode(["main.mjs"], { cwd: createProject({ "main.mjs": main }) });
}

test("under Vite, Storage.shared keeps one handle through every edit", async () => {
  const { code, stdout, stderr } = await edit("Storage.shared");
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  const [loads, members] = JSON.parse(stdout);
  expect(loads).toBeGreaterThanOrEqual(8);
  expect(members).toBe(1);
});

test("under Vite, new Storage piles handles up, and is warned of once", async () => {
  const { code, stdout, stderr } = await edit("new Storage");
  expect(code, stderr).toBe(0);
  const [loads, members] = JSON.parse(stdout);
  expect(members).toBe(loads);
  expect(stderr.match(/HIVEMAP_MANY_HANDLES.*Storage\.shared/g)).toHaveLength(1);
});
