import { describe, expect, test } from "vitest";
import { clusterWorkers, createHive, createStore, runProgram, storageError } from "../support/index.js";
import { clusterEnvironment } from "./cluster-environment.js";
import { runCluster } from "./run-cluster.js";

describe.for(["json", "advanced"])("under %s serialization", (serialization) => {
  test.for(["primary", "worker"])("the primary and a worker share a store whose manager is the %s", async (first) => {
    const seen = await runCluster({
      argument: { serialization, first },
      async primary({ cluster, relay, open, once }, { serialization, first }) {
        relay();
        cluster.setupPrimary({ serialization });
        let store;
        if (first === "primary") await (store = open()).sync();
        const worker = cluster.fork();
        await once(worker, "message");
        await (store ??= open()).sync();
        const bytes = store.get("bytes");
        const intact = bytes.equals(Buffer.alloc(3_000_000, Buffer.from([0, 255, 128, 7, 10])));
        store.set("echo", bytes);
        await store.sync();
        worker.send("look");
        const [echoed] = await once(worker, "message");
        const wasManager = store.isManager;
        worker.process.kill("SIGKILL");
        await once(worker, "exit");
        return { intact, echoed, wasManager, count: await store.increment("count") };
      },
      async worker({ open, once }) {
        const store = open();
        const bytes = store.set("bytes", Buffer.alloc(3_000_000, Buffer.from([0, 255, 128, 7, 10])));
        await store.increment("count");
        process.send("written");
        await once(process, "message");
        await store.sync();
        process.send(bytes.equals(store.get("echo")));
      },
    });
    expect(seen).toEqual({ intact: true, echoed: true, wasManager: first === "primary", count: 2 });
  });
});

test("the application's listeners get its own messages and no others, with both builds loaded", async () => {
  const seen = await runCluster({
    async primary({ cluster, relay, require, open, once, until }) {
      const messages = [];
      cluster.on("message", (worker, message) => messages.push(message));
      const worker = cluster.fork();
      // After the fork, and twice.
      relay();
      require("hivemap/cluster").relay();
      await open().increment("count");
      await until(() => messages.includes("up"));
      worker.send("down");
      await once(worker, "exit");
      return messages;
    },
    async worker({ cluster, require, open, until }) {
      const messages = [];
      process.on("message", (message) => messages.push(message));
      process.send("up");
      const stores = [open(), new (require("hivemap").Storage)("test", { transport: "cluster" })];
      await Promise.all(stores.map((store) => store.increment("count")));
      await until(() => messages.length > 0 && stores.every((store) => store.get("count") === 3));
      process.send(messages, () => cluster.worker.disconnect());
    },
  });
  expect(seen).toEqual(["up", ["down"]]);
});

test("what waits in the primary for a frozen worker is bounded, and the worker catches up", async () => {
  const { sentBytes, lastSeen } = await runCluster({
    async primary({ cluster, relay, open, once }) {
      relay();
      const store = open();
      await store.sync();
      const worker = cluster.fork();
      await once(worker, "message");
      worker.process.kill("SIGSTOP");

      let sentBytes = 0;
      const { send } = worker.process;
      worker.process.send = (message, ...rest) => {
        sentBytes += JSON.stringify(message).length;
        return send.call(worker.process, message, ...rest);
      };
      // Small and apart, or the manager would say only how far the log reaches.
      for (let n = 1; n <= 200; n++) {
        store.set("big", { n, bytes: Buffer.alloc(20_000) });
        await store.sync();
        await new Promise((resolve) => setTimeout(resolve, 2));
      }
      worker.process.send = send;
      worker.process.kill("SIGCONT");
      worker.send("look");
      const [lastSeen] = await once(worker, "message");
      worker.disconnect();
      return { sentBytes, lastSeen };
    },
    async worker({ open, once }) {
      const store = open();
      store.watch("big", () => {});
      // Unlike sync(), this needs the link to the manager.
      await store.flush();
      process.send("joined");
      await once(process, "message");
      await store.sync();
      process.send(store.get("big.n"));
    },
  });
  expect(sentBytes).toBeGreaterThan(100_000);
  expect(sentBytes).toBeLessThan(1_000_000);
  expect(lastSeen).toBe(200);
});

test("a primary that is slow to answer is not taken for one without a relay", async () => {
  const count = await runCluster({
    async primary({ cluster, relay, once }) {
      relay();
      const worker = cluster.fork();
      await once(worker, "message");
      worker.send("open");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1800);
      const [count] = await once(worker, "message");
      worker.disconnect();
      return count;
    },
    async worker({ open, once }) {
      process.send("started");
      await once(process, "message");
      process.send(await open().increment("count"));
    },
  });
  expect(count).toBe(1);
});

test("after its worker has disconnected, a call says so and the worker still exits", async () => {
  const exit = await runCluster({
    async primary({ cluster, relay, open, once }) {
      relay();
      await open().sync();
      return once(cluster.fork(), "exit");
    },
    async worker({ cluster, open, once }) {
      const store = open({ timeout: 600_000 }).on("error", () => {});
      await store.sync();
      await once(cluster.worker.disconnect(), "disconnect");
      const error = await store.increment("count").catch((error) => error);
      process.exitCode = error.code === "ERR_CLOSED" && /has disconnected from the primary/.test(error.message) ? 7 : 1;
    },
  });
  expect(exit).toEqual([7, null]);
});

describe("a wrong set-up gives an error that says so", () => {
  const refusal = (member) => member.run((store) => store.on("error", () => {}).sync());

  test("no relay, in a worker", async () => {
    const hive = await createHive({ launcher: clusterWorkers(), options: { transport: "cluster" } });
    await expect(refusal(await hive.spawn())).rejects.toThrow(storageError("ERR_INCOMPATIBLE", /Call relay\(\)/));
  });

  test("no relay, in a primary", async () => {
    const store = createStore({ transport: "cluster" }).on("error", () => {});
    await expect(store.sync()).rejects.toThrow(storageError("ERR_INCOMPATIBLE", /Call relay\(\)/));
  });

  test("relay() in a worker", async () => {
    const member = await (await createHive(clusterEnvironment())).join();
    const calling = member.run((store, _, { require }) => require("hivemap/cluster").relay());
    await expect(calling).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT", /called in a worker/));
  });

  test.for([
    ["cluster", "socket"],
    ["socket", "cluster"],
  ])("a manager on %s and a member on %s, until the manager has gone", async ([first, second]) => {
    const hive = await createHive(clusterEnvironment());
    const manager = await hive.join({ transport: first });
    await manager.call("increment", "count");
    const member = await hive.spawn({ transport: second });
    const message = new RegExp(`transport "${first}", and this handle "${second}"`);
    await expect(refusal(member)).rejects.toThrow(storageError("ERR_INCOMPATIBLE", message));
    await manager.kill();
    expect(await member.call("increment", "count")).toBe(2);
  });

  test("members under different primaries, until the manager has gone", async () => {
    const one = await createHive(clusterEnvironment());
    const other = await createHive(clusterEnvironment(), { name: one.name, path: one.folder });
    const manager = await one.join();
    await manager.call("increment", "count");
    const member = await other.spawn();
    await expect(refusal(member)).rejects.toThrow(storageError("ERR_INCOMPATIBLE", /another primary/));
    await manager.kill();
    expect(await member.call("increment", "count")).toBe(2);
  });
});

test("a relay keeps no process alive", async () => {
  const source = `import { relay } from "hivemap/cluster"; relay(); console.log("relaying");`;
  expect(await runProgram(source)).toEqual({ code: 0, signal: null, stdout: "relaying\n", stderr: "" });
});
