import fs from "node:fs";
import path from "node:path";
import DefaultExport, * as hivemap from "hivemap";
import { describe, expect, test } from "vitest";
import { createStore, openStore, storageError, tempFolder } from "../support/index.js";

const { Storage, StorageError } = hivemap;

test("the package exports Storage, also as its default, and StorageError", () => {
  expect(Object.keys(hivemap).sort()).toEqual(["Storage", "StorageError", "default"]);
  expect(DefaultExport).toBe(Storage);
});

test("an error is a StorageError and an Error", async () => {
  const error = await createStore()
    .increment([])
    .catch((error) => error);
  expect(error).toBeInstanceOf(StorageError);
  expect(error).toBeInstanceOf(Error);
  expect(error.code).toBe("ERR_INVALID_PATH");
});

describe("properties", () => {
  test("name the store and its file", () => {
    const folder = tempFolder();
    expect(createStore({ name: "cache", path: folder })).toMatchObject({
      name: "cache",
      path: folder,
      filename: path.join(folder, "cache.db"),
      gcInterval: 120_000,
    });
    expect(createStore({ gcInterval: 500 }).gcInterval).toBe(500);
  });

  test("follow the life of the handle", async () => {
    const store = createStore();
    const state = () => [store.connected, store.connect, store.isManager, store.closed];
    expect(store.closed).toBe(false);
    await store.sync();
    expect(state()).toEqual([true, true, true, false]);
    await store.close();
    expect(state()).toEqual([false, false, false, true]);
  });
});

describe("the name", () => {
  test.each(["../x", "a/b", "a\\b", "/x", "..", "", "a\0b", "n".repeat(300), 7, null, undefined])(
    "%j is refused, and no file is made",
    (name) => {
      const folder = tempFolder();
      const open = () => new Storage(name, { path: path.join(folder, "data") });
      expect(open).toThrow(storageError("ERR_INVALID_ARGUMENT", /name/i));
      expect(fs.readdirSync(folder)).toEqual([]);
    },
  );

  test.each(["my-store", "app.v2", "with space", "кэш"])("%j names the file", async (name) => {
    const store = await openStore({ name });
    store.set("key", 1);
    await store.flush();
    expect(fs.readdirSync(store.path)).toContain(`${name}.db`);
  });
});

describe("options", () => {
  test.each([
    ["path", 7],
    ["ttl", "1h"],
    ["ttl", NaN],
    ["maxSize", -1],
    ["maxSize", 1.5],
    ["maxSize", "10"],
    ["maxBytes", -1],
    ["gcInterval", -1],
    ["gcInterval", "soon"],
    ["fsync", "never"],
    ["timeout", -1],
    ["timeout", NaN],
    ["maxValueBytes", -1],
    ["maxPendingBytes", "1 MB"],
    ["metadata", "web"],
    ["transport", "pigeon"],
  ])("%s: %o is refused by name", (option, value) => {
    expect(() => createStore({ [option]: value })).toThrow(storageError("ERR_INVALID_ARGUMENT", new RegExp(option)));
  });

  test("an undefined option takes its default", async () => {
    const store = await openStore({ ttl: undefined, maxSize: undefined, gcInterval: undefined, fsync: undefined });
    store.set("key", 1);
    expect([store.gcInterval, store.ttl("key")]).toEqual([120_000, Infinity]);
  });

  test("durations past the range of a timer do not fire at once", async () => {
    const store = await openStore({ timeout: 2 ** 32, gcInterval: 2 ** 32 });
    store.set("key", 1, 2 ** 32);
    await store.flush();
    expect(store.get("key")).toBe(1);
  });
});

describe("limits", () => {
  test("maxValueBytes refuses a larger value and keeps the old one", async () => {
    const store = await openStore({ maxValueBytes: 1000 });
    store.set("key", "x".repeat(900));
    expect(() => store.set("key", "x".repeat(1001))).toThrow(storageError("ERR_TOO_LARGE", /maxValueBytes/));
    await expect(store.update("key", () => Buffer.alloc(1001))).rejects.toThrow(storageError("ERR_TOO_LARGE"));
    await expect(store.setIfAbsent("other", Buffer.alloc(1001))).rejects.toThrow(storageError("ERR_TOO_LARGE"));
    expect(() => store.publish("news", Buffer.alloc(1001))).toThrow(storageError("ERR_TOO_LARGE"));
    expect(store.entries()).toEqual([["key", "x".repeat(900)]]);
  });

  test("maxValueBytes is 64 MiB by default", () => {
    expect(() => createStore().set("key", Buffer.alloc(64 * 2 ** 20 + 1))).toThrow(storageError("ERR_TOO_LARGE"));
  });

  test("maxPendingBytes refuses writes until earlier ones are acknowledged", async () => {
    const store = await openStore({ maxPendingBytes: 10_000 });
    let accepted = 0;
    const flood = () => {
      for (; accepted < 100; accepted++) store.set(`key${accepted}`, "x".repeat(1000));
    };
    expect(flood).toThrow(storageError("ERR_BACKPRESSURE", /maxPendingBytes/));
    expect(accepted).toBeGreaterThanOrEqual(8);
    expect(accepted).toBeLessThanOrEqual(11);
    expect(store.size()).toBe(accepted);

    await store.sync();
    store.set("later", "x".repeat(1000));
    await store.sync();
    expect(store.size()).toBe(accepted + 1);
  });
});
