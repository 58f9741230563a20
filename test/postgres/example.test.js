import { expect, test } from "vitest";
import { runNode } from "../support/index.js";
import { describePostgres, rowsOf, startServer } from "./support/index.js";

describePostgres("the Postgres example", () => {
  test("shares a flag and a counter, and leaves no store behind", async () => {
    const server = await startServer();
    const stdout = "web hears that the checkout is now: new\norder numbers: 1, 2, 3\n";
    const result = await runNode(["examples/postgres.js"], { env: { DATABASE_URL: server.url } });
    expect(result).toEqual({ code: 0, signal: null, stdout, stderr: "" });
    expect((await rowsOf(server, "example")).stores).toBe(0);
  });
});
