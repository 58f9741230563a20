import { expect } from "vitest";
import { runProgram } from "../support/index.js";

const untilModule = new URL("../support/until.js", import.meta.url).href;

/**
 * Runs a cluster whose program is two functions of `(tools, argument)`, and gives what `primary` returns. They travel
 * as text. Every process must end by itself, and print no warning.
 */
export async function runCluster({ primary, worker, argument, transport = "cluster", ...options }) {
  const source = `
    import cluster from "node:cluster";
    import { once } from "node:events";
    import { createRequire } from "node:module";
    import { Storage } from "hivemap";
    import { relay } from "hivemap/cluster";
    import { until } from ${JSON.stringify(untilModule)};

    const open = (options) => new Storage("test", { transport: ${JSON.stringify(transport)}, ...options });
    const tools = { cluster, once, open, relay, require: createRequire(import.meta.url), until };
    const { primary, worker } = { ${primary}, ${worker} };
    const result = await (cluster.isPrimary ? primary : worker)(tools, ${JSON.stringify(argument)});
    if (cluster.isPrimary) console.log(JSON.stringify(result));`;
  const { stdout, ...ending } = await runProgram(source, options);
  expect(ending).toEqual({ code: 0, signal: null, stderr: "" });
  return JSON.parse(stdout);
}
