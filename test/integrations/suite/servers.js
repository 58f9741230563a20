import { createHive } from "../../support/index.js";

/**
 * Starts `count` members, the manager first, each with an HTTP server on loopback at `member.url`.
 * `setUp(store, argument, tools)` runs in each, and finds the server at `tools.state.server`.
 */
export async function startServers(environment, count, setUp, argument) {
  const hive = await createHive(environment);
  const workers = await hive.start(count);
  for (const worker of workers) await listen(worker);
  await hive.all(setUp, argument);
  return { hive, workers };
}

/** Gives a member its HTTP server. */
export async function listen(worker) {
  const port = await worker.run(async (store, _, { require, state }) => {
    state.server = require("node:http").createServer().listen(0, "127.0.0.1");
    await require("node:events").once(state.server, "listening");
    return state.server.address().port;
  });
  worker.url = `http://127.0.0.1:${port}`;
}

/** Keys from outside that a path parser, or a plain object, would get wrong. */
export const awkwardKeys = ["10.0.0.1", "10.0.0", "::1", "a[0]", "a", 'a["b"]', "__proto__", "constructor", ""];
