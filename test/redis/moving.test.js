import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { hivemap } from "../cli/support.js";
import { openStore, tempFolder } from "../support/index.js";
import { CENTURY_MS, contents, fill } from "./fixtures/contents.js";
import { agreed, describeRedis, openHandle, startServer } from "./support/index.js";

async function move(from, to) {
  const exported = await hivemap(["export", "app", ...from]);
  expect(exported.code, exported.stderr).toBe(0);
  const file = path.join(tempFolder(), "app.json");
  fs.writeFileSync(file, exported.stdout);
  const imported = await hivemap(["import", "app", file, ...to]);
  expect(imported.code, imported.stderr).toBe(0);
}

describeRedis("moving a store", () => {
  test("export and import take it to Redis and back, with its types and deadlines", async () => {
    const server = await startServer();
    const local = await openStore({ name: "app" });
    const startedAt = Date.now();
    await fill(local);
    const filledAt = Date.now();
    await local.close();

    async function expectWhole(store) {
      expect(await agreed(store)).toStrictEqual(contents);
      expect(store.ttl("user")).toBe(Infinity);
      for (const path of ["user.token", "lasting"]) {
        // The deadline is the old one: the TTL has not begun again. A member's clock is right to within a few ms.
        expect(Date.now() + store.ttl(path)).toBeLessThan(filledAt + CENTURY_MS + 50);
        expect(store.ttl(path) + Date.now()).toBeGreaterThan(startedAt + CENTURY_MS - 50);
      }
    }

    await move(["--path", local.path], ["--redis", server.url]);
    await expectWhole(await openHandle("app", { port: server.port }));
    const back = tempFolder();
    await move(["--redis", server.url], ["--path", back]);
    await expectWhole(await openStore({ name: "app", path: back }));
    await expectWhole(await openStore({ name: "app", path: local.path }));
  });
});
