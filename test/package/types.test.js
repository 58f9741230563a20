import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { runNode } from "../support/index.js";

test("the programs in types/ compile, but for the lines that must not", async () => {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  expect(await runNode([tsc, "--project", "test/package/types"])).toMatchObject({ stdout: "", code: 0 });
}, 180_000);
