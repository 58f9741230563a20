import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { until } from "../support/index.js";
import * as support from "./support/index.js";

const { agreed, CLIENTS, describeRedis, HOST, keyOf, losses, openHandle, startCluster, uniqueName } = support;

describeRedis("a three-node Redis Cluster", () => {
  let nodes = [];
  beforeAll(async () => void (nodes = await startCluster()));
  afterAll(() => Promise.all(nodes.map((node) => node.remove())));

  const settings = (client, more) => ({ client, ports: nodes.map(({ port }) => port), ...more });

  async function locate(name) {
    const slot = await nodes[0].call("CLUSTER", "KEYSLOT", keyOf(name, "meta"));
    const counts = await Promise.all(nodes.map((node) => node.call("CLUSTER", "COUNTKEYSINSLOT", slot)));
    return { slot, owner: nodes[counts.findIndex((count) => count > 0)] };
  }

  test("both clients share stores on every node, whatever their names", async () => {
    const owners = new Set();
    for (const name of ["a", "b", "c", "}odd{", "{}", "%7B%7D", "naïve name"]) {
      const clientOptions = { keyPrefix: name === "naïve name" ? "app:" : undefined };
      const open = (client) => openHandle(name, settings(client, { clientOptions }));
      const stores = await Promise.all(CLIENTS.map(open));
      await Promise.all(stores.map((store, n) => (store.set(`key${n}`, Buffer.from([n, 255])), store.flush())));
      await Promise.all(stores.map((store) => store.lock("job", () => store.set("count", store.get("count") + 1))));
      const data = { key0: Buffer.from([0, 255]), key1: Buffer.from([1, 255]), count: 2 };
      expect(await agreed(...stores)).toEqual(data);
      expect(stores.flatMap((store) => store.errors)).toEqual([]);
      await Promise.all(stores.map((store) => store.close()));
      if (name.length === 1) owners.add((await locate(name)).owner);
    }
    expect(owners.size).toBe(3);
    for (const node of nodes) await until(async () => (await node.connections()) === 0);
  });

  describe.each(CLIENTS)("with %s", (client) => {
    test("counters stay exact while the store's slot moves to another node", async () => {
      const name = uniqueName();
      const stores = [await openHandle(name, settings(client)), await openHandle(name, settings(client))];
      let calls = 0;
      let enough = false;
      const counting = [...stores, ...stores].map(async (store) => {
        while (!enough) await store.increment("count").then(() => calls++);
      });
      await until(() => calls > 20);

      const { slot, owner } = await locate(name);
      const heir = nodes.find((node) => node !== owner);
      const [ownerId, heirId] = await Promise.all([owner, heir].map((node) => node.call("CLUSTER", "MYID")));
      await heir.call("CLUSTER", "SETSLOT", slot, "IMPORTING", ownerId);
      await owner.call("CLUSTER", "SETSLOT", slot, "MIGRATING", heirId);
      for (let key; ([key] = await owner.call("CLUSTER", "GETKEYSINSLOT", slot, 1)).length > 0;) {
        await owner.call("MIGRATE", HOST, heir.port, key, 0, 5000);
      }
      for (const node of new Set([heir, ...nodes])) await node.call("CLUSTER", "SETSLOT", slot, "NODE", heirId);

      const moved = calls;
      await until(() => calls > moved + 20);
      enough = true;
      await Promise.all(counting);
      expect(await agreed(...stores)).toEqual({ count: calls });
      expect(stores.flatMap(losses)).toEqual([]);
      expect((await locate(name)).owner).toBe(heir);
    });

    test("a script that ends exits by itself, with its write saved", async () => {
      const { code } = await support.runScript(settings(client), {}, `store.set("${client}", 1);`);
      expect(code).toBe(0);
      expect((await openHandle("s", settings(client))).get(client)).toBe(1);
    });
  });

  test("both clients sit out a restart of the store's node, and rebuild after its flush", async () => {
    const name = uniqueName();
    const stores = await Promise.all(CLIENTS.map((client) => openHandle(name, settings(client), { timeout: 30_000 })));
    const count = () => Promise.all(stores.map((store) => store.increment("count")));
    await count();
    const { owner } = await locate(name);
    await owner.kill();
    const counting = count();
    await until(() => stores.every((store) => store.errors.length > 0));
    await owner.start();
    await counting;
    await owner.call("FLUSHALL");
    await count();
    expect(await agreed(...stores)).toEqual({ count: 6 });
    for (const store of stores) expect(losses(store)).toHaveLength(1);
  });
});
