import { defaultExclude, defineConfig } from "vitest/config";

/** The files that take the most CPU. Without them, `npm test` takes under five minutes on two cores and no servers. */
const LONG = [
  "test/simulator/seeds.test.js",
  "test/chaos/chaos.test.js",
  "test/conformance/cluster*.test.js",
  "test/upgrade/local.test.js",
  "test/api/{bulk,costs}.test.js",
  "test/cli/{read-write,repair,transfer}.test.js",
  "test/faults/{capture,compaction,garbage,memory}.test.js",
  "test/guest/{surroundings,test-runners}.test.js",
  "test/integrations/{cluster-transport,frameworks,rolling-restart,transient}.test.js",
  "test/shared-log/log-files.test.js",
];
const isShort = process.env.npm_lifecycle_event === "test" && process.env.CI !== "true";
if (isShort) console.log(`Skipping the long tests, which \`npx vitest run\` and .ci/run include: ${LONG.join(", ")}`);

export default defineConfig({
  test: {
    include: ["test/**/*.test.{js,ts}"],
    exclude: [...defaultExclude, ...(isShort ? LONG : [])],
    // Much of a test is waiting for other processes, so even two cores can run several.
    maxWorkers: 3,
    // Tests wait for conditions; these limits only end a test that hangs.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Load the built package as Node does, untransformed.
    server: { deps: { external: [/\/dist\//] } },
  },
});
