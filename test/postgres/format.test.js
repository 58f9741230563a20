import fs from "node:fs";
import { postgresSchema } from "hivemap/postgres";
import { test } from "vitest";
import { checkFixture } from "../redis/fixtures/check.js";
import { describePostgres, openHandle, startServer } from "./support/index.js";

describePostgres("a store of format 2 in Postgres", () => {
  test("opens with its values and TTLs, and takes writes", async () => {
    const server = await startServer();
    await server.query(postgresSchema());
    const tables = JSON.parse(fs.readFileSync(new URL("fixtures/format-2.json", import.meta.url)));
    for (const [part, rows] of Object.entries(tables)) {
      const sql = `INSERT INTO hivemap_${part} SELECT * FROM json_populate_recordset(NULL::hivemap_${part}, $1)`;
      await server.query(sql, [JSON.stringify(rows)]);
    }
    await checkFixture(() => openHandle("fixture", server));
  });
});
