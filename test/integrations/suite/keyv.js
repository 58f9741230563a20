import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { awkwardKeys } from "./servers.js";

/** `library` is what the members pass to `require` to get Keyv. */
export function keyvAcrossProcesses(environment, library) {
  async function start() {
    const hive = await createHive(environment);
    const workers = await hive.start(2);
    await hive.all((store, library, { require, state }) => {
      const [{ Keyv }, { KeyvStore }] = [require(library), require("hivemap/keyv")];
      state.keyv = (namespace) => new Keyv({ store: new KeyvStore(store), namespace });
    }, library);
    return workers.map(
      (worker) =>
        (namespace, method, ...args) =>
          worker.run(
            async (store, { namespace, method, args }, { state, require }) => {
              if (namespace === null) return store[method](...args);
              const keyv = state.keyv(namespace);
              if (method === "getAndDelete") return Promise.all([keyv.get(...args), keyv.delete(...args)]);
              const result = keyv[method](...args);
              return method === "iterator" ? require("node:stream").Readable.from(result).toArray() : result;
            },
            { namespace, method, args },
          ),
    );
  }

  test("what one process sets or deletes, the next call in another sees", async () => {
    const [a, b] = await start();
    const keys = awkwardKeys.filter(Boolean);
    for (const key of keys) {
      expect(await a("n", "set", key, { key, bytes: Buffer.from([1]) })).toBe(true);
      expect(await b("n", "get", key)).toEqual({ key, bytes: Buffer.from([1]) });
    }
    expect((await b("n", "iterator")).map(([key]) => key).sort()).toEqual(keys.toSorted());
    expect([await b("n", "delete", "a"), await a("n", "has", "a"), await a("n", "delete", "a")]).toEqual([
      true,
      false,
      false,
    ]);

    expect(
      await a("n", "setMany", [
        { key: "x", value: 1 },
        { key: "y", value: 2, ttl: 3_600_000 },
      ]),
    ).toEqual([true, true]);
    expect(await b("n", "getMany", ["x", "missing", "y"])).toEqual([1, undefined, 2]);
    const [key] = (await b(null, "keys")).filter((key) => key.endsWith(":y"));
    expect(await b(null, "ttl", [key])).toBeCloseTo(3_600_000, -5);
    expect(await b("n", "deleteMany", ["x", "missing"])).toEqual(library === "keyv" ? false : [true, false]);
  });

  test("a get and a delete that are made together act in that order", async () => {
    const [a, b] = await start();
    await a("n", "set", "key", 1);
    expect(await b("n", "getAndDelete", "key")).toEqual([1, true]);
  });

  test("clear and iterator keep to their namespace", async () => {
    const [a, b] = await start();
    await a(null, "set", "other", 1);
    for (const namespace of ["a", "a:b", "ab", undefined]) await a(namespace, "set", "key", namespace ?? "none");
    expect(await b("a", "iterator")).toEqual([["key", "a"]]);
    await b("a", "clear");
    await b(undefined, "clear");
    const left = await Promise.all(["a", "a:b", "ab", undefined].map((namespace) => a(namespace, "get", "key")));
    expect(left).toEqual([undefined, "a:b", "ab", undefined]);
    expect(await a(null, "get", "other")).toBe(1);
  });
}
