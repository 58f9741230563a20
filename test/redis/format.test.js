import fs from "node:fs";
import { test } from "vitest";
import { checkFixture } from "./fixtures/check.js";
import { CLIENTS, describeRedis, openHandle, startServer } from "./support/index.js";

for (const format of [1, 2]) {
  describeRedis(`a store of format ${format}`, () => {
    test.each(CLIENTS)("opens with its values and TTLs, and takes writes (%s)", async (client) => {
      const server = await startServer();
      for (const command of JSON.parse(fs.readFileSync(new URL(`fixtures/format-${format}.json`, import.meta.url)))) {
        await server.call(...command.map((word) => (word.base64 ? Buffer.from(word.base64, "base64") : word)));
      }
      await checkFixture(() => openHandle("fixture", { client, port: server.port }));
    });
  });
}
