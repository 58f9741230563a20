import { expect, test } from "vitest";
import { runCluster } from "./run-cluster.js";

test.for(["socket", "cluster"])(
  "a rolling restart by worker.disconnect() on the %s transport loses nothing, and old workers exit unaided",
  async (transport) => {
    const { exits, answers, stored } = await runCluster({
      transport,
      argument: transport,
      async primary({ cluster, relay, require, once, until }, transport) {
        if (transport === "cluster") relay();
        async function start() {
          const worker = cluster.fork();
          const [{ port }] = await once(worker, "listening");
          return { worker, port };
        }
        const workers = [await start(), await start()];
        async function ask(path) {
          const request = require("node:http").get({ host: "127.0.0.1", port: workers[0].port, path, agent: false });
          return require("node:stream/consumers").json((await once(request, "response"))[0]);
        }

        const answers = [];
        let loading = true;
        const load = [1, 2].map(async () => {
          while (loading) answers.push(await ask("/increment"));
        });
        const exits = [];
        for (let round = 0; round < 4; round++) {
          const before = answers.length;
          workers.push(await start());
          await until(() => answers.length > before + 20);
          exits.push(await once(workers.shift().worker.disconnect(), "exit"));
        }
        loading = false;
        await Promise.all(load);
        const stored = await ask("/");
        cluster.disconnect();
        return { exits, answers, stored };
      },
      async worker({ open, require }) {
        const store = open();
        await store.sync();
        require("node:http")
          .createServer(async (request, response) => {
            response.end(String(await store.increment("count", request.url === "/increment" ? 1 : 0)));
          })
          .listen(0, "127.0.0.1");
      },
    });
    expect(exits).toEqual(Array(4).fill([0, null]));
    expect(answers.sort((a, b) => a - b)).toEqual(Array.from({ length: stored }, (_, n) => n + 1));
  },
);
