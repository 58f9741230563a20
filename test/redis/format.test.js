import fs from "node:fs";
import { expect, test } from "vitest";
import { CENTURY_MS, contents } from "./fixtures/contents.js";
import { agreed, CLIENTS, describeRedis, openHandle, startServer } from "./support/index.js";

describeRedis("a store of format 1", () => {
  test.each(CLIENTS)("opens with its values and TTLs, and takes writes (%s)", async (client) => {
    const server = await startServer();
    for (const command of JSON.parse(fs.readFileSync(new URL("fixtures/format-1.json", import.meta.url), "utf8"))) {
      await server.call(...command.map((word) => (word.base64 ? Buffer.from(word.base64, "base64") : word)));
    }

    const store = await openHandle("fixture", { client, port: server.port });
    expect(await agreed(store)).toStrictEqual(contents);
    expect(store.ttl("user")).toBe(Infinity);
    for (const path of ["user.token", "lasting"]) expect(store.ttl(path)).toBeLessThanOrEqual(CENTURY_MS);
    for (const path of ["user.token", "lasting"]) expect(store.ttl(path)).toBeGreaterThan(CENTURY_MS / 2);
    expect(store.members()[0]).toMatchObject({ hostname: "fixture", pid: 1 });

    expect(await store.lock("job", () => store.increment("count"))).toBe(6);
    await store.flush();
    expect(await agreed(await openHandle("fixture", { port: server.port }))).toStrictEqual({ ...contents, count: 6 });
    expect(store.errors).toEqual([]);
  });
});
