import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.{js,ts}"],
    // Much of a test is waiting for other processes, so even two cores can run several.
    maxWorkers: 3,
    // Tests wait for conditions; these limits only end a test that hangs.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Load the built package as Node does, untransformed.
    server: { deps: { external: [/\/dist\//] } },
  },
});
