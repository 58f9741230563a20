import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { createHive, createStore, openStore, storageError, until } from "../support/index.js";
import { entriesAfterCrash, errorsOf, expectRefusal, MiB } from "./helpers.js";
import {
  crashedStore,
  flipped,
  frameOffsets,
  HEADER_BYTES,
  readImage,
  recordOffsets,
  recoverEntries,
  SNAPSHOT,
  withFile,
  writeImage,
} from "./images.js";

const outcomeOf = (image) => recoverEntries(image).catch((error) => error);
const blames = (outcome, name) => outcome.code === "ERR_CORRUPT" && outcome.message.startsWith(name);

async function expectCorrupt(image, name) {
  const { message } = await expectRefusal(image, "ERR_CORRUPT");
  expect(message).toContain(`${name} is damaged`);
  expect(message, "the way out").toMatch(/backup|repair/);
}

describe("a torn log tail", () => {
  test("cut at any byte, loses only the records that were not whole", async () => {
    const { image, entries, names } = await crashedStore();
    const bytes = image.get(names.last);
    const offsets = recordOffsets(bytes);
    for (let length = offsets[1]; length <= bytes.length; length++) {
      const lost = offsets.slice(-3).filter((end) => end > length).length;
      const torn = withFile(image, names.last, bytes.subarray(0, length));
      expect(await recoverEntries(torn)).toEqual(entries.slice(0, entries.length - lost));
    }
  });

  test.each([
    ["half a header", (bytes, at) => bytes.subarray(0, at + 7)],
    ["half a body", (bytes) => bytes.subarray(0, -5)],
    ["zeros, as after power loss", (bytes, at) => Buffer.concat([bytes.subarray(0, at), Buffer.alloc(5000)])],
  ])("of %s is dropped without an error, and the log goes on", async (_, tear) => {
    const { image, entries, names } = await crashedStore();
    const bytes = image.get(names.last);
    const store = createStore({
      path: writeImage(withFile(image, names.last, tear(bytes, recordOffsets(bytes).at(-2)))),
    });
    const errors = errorsOf(store);
    store.set("later", true);
    await store.sync();
    const expected = { ...Object.fromEntries(entries.slice(0, -1)), later: true };
    expect(Object.fromEntries(store.entries())).toEqual(expected);
    expect(await entriesAfterCrash(store.path)).toEqual(expected);
    expect(errors).toEqual([]);
  });
});

describe("with no member left", () => {
  const files = ["snapshot", "first", "middle", "last"];

  test("the undamaged files give everything", async () => {
    const { image, entries } = await crashedStore();
    expect(image.size).toBe(files.length);
    expect((await openStore({ path: writeImage(image) })).entries()).toEqual(entries);
  });

  test.each(files)("every single flipped bit in the %s file is found", async (file) => {
    const { image, names } = await crashedStore();
    const bytes = image.get(names[file]);
    const missed = [];
    for (let bit = 0; bit < 8 * bytes.length; bit++) {
      const outcome = await outcomeOf(withFile(image, names[file], flipped(bytes, bit >> 3, bit & 7)));
      if (!blames(outcome, names[file])) missed.push(bit);
    }
    expect(missed).toEqual([]);
  });

  test("a flipped bit in a last record that ends in zeros is not taken for a torn tail", async () => {
    const store = await openStore();
    store.set("key", Buffer.concat([Buffer.from("marker"), Buffer.alloc(2000)]));
    await store.sync();
    const image = readImage(store.path);
    const [name, bytes] = [...image].at(-1);
    await expectCorrupt(withFile(image, name, flipped(bytes, bytes.indexOf("marker"))), name);
  });

  test.each(["snapshot", "first", "middle"])("every truncation of the %s file is found", async (file) => {
    const { image, names } = await crashedStore();
    const bytes = image.get(names[file]);
    const missed = [];
    for (let length = 0; length < bytes.length; length++) {
      if (!blames(await outcomeOf(withFile(image, names[file], bytes.subarray(0, length))), names[file]))
        missed.push(length);
    }
    expect(missed).toEqual([]);
  });

  const offsetsOf = (file) => (file === "snapshot" ? frameOffsets : recordOffsets);
  const damages = {
    "a flipped bit in its first byte": (bytes) => flipped(bytes, 0),
    "a flipped bit in a length": (bytes, offsets) => flipped(bytes, offsets.at(-2) + 2),
    "a flipped bit in a frame's head": (bytes, offsets) => flipped(bytes, offsets.at(-2) + HEADER_BYTES + 1),
    "a flipped bit in a value": (bytes) => flipped(bytes, bytes.indexOf("value ")),
    "no bytes": () => Buffer.alloc(0),
    "nothing but zeros": (bytes) => Buffer.alloc(bytes.length),
    "zeros in the middle": (bytes, offsets) => Buffer.from(bytes).fill(0, offsets[1], offsets[2]),
    "a frame missing": (bytes, offsets) => Buffer.concat([bytes.subarray(0, offsets[2]), bytes.subarray(offsets[3])]),
    "a frame twice": (bytes, offsets) => Buffer.concat([bytes.subarray(0, offsets[3]), bytes.subarray(offsets[2])]),
  };
  describe.each(["snapshot", "middle", "last"])("the %s file gives ERR_CORRUPT, and stays as it is, with", (file) => {
    test.each(Object.keys(damages))("%s", async (damage) => {
      const { image, names } = await crashedStore();
      const bytes = image.get(names[file]);
      const damaged = damages[damage](bytes, offsetsOf(file)(bytes));
      await expectCorrupt(withFile(image, names[file], damaged), names[file]);
    });
  });

  test("bytes after the snapshot's end give ERR_CORRUPT", async () => {
    const { image } = await crashedStore();
    await expectCorrupt(withFile(image, SNAPSHOT, Buffer.concat([image.get(SNAPSHOT), Buffer.of(0)])), SNAPSHOT);
  });

  test.each([
    ["snapshot", "snapshot"],
    ["first", "middle"],
    ["middle", "middle"],
    ["last", "last"],
  ])("a missing %s file gives ERR_CORRUPT, naming the %s", async (missing, named) => {
    const { image, names } = await crashedStore();
    await expectCorrupt(withFile(image, names[missing]), names[named]);
  });

  test("another store's snapshot is not mixed with this log", async () => {
    const { image, names } = await crashedStore();
    const other = await openStore();
    other.set("other", true);
    await other.close();
    await expectCorrupt(withFile(image, SNAPSHOT, fs.readFileSync(other.filename)), names.first);
  });

  test.each(["", "{", "\0\0\0\0", '{"seat":"../..","address":"sock"}'])(
    "a term file of %j loses nothing",
    async (text) => {
      const { image, entries } = await crashedStore();
      const folder = writeImage(withFile(image, path.join("test.hivemap", "term-3"), Buffer.from(text)));
      expect((await openStore({ path: folder })).entries()).toEqual(entries);
    },
  );

  test("a handle that was refused gets in, with its writes, once a backup is in place", async () => {
    const { image, entries } = await crashedStore();
    const store = createStore({ path: writeImage(withFile(image, SNAPSHOT, Buffer.alloc(0))) });
    errorsOf(store);
    store.set("waiting", true);
    await expect(store.sync()).rejects.toThrow(storageError("ERR_CORRUPT"));
    fs.writeFileSync(store.filename, image.get(SNAPSHOT));
    await until(() => store.connected);
    await store.sync();
    expect(store.entries()).toEqual([...entries, ["waiting", true]]);
  });
});

describe("while a member holds the data", () => {
  const damages = {
    "an emptied snapshot": (image) => [SNAPSHOT, image.get(SNAPSHOT).subarray(0, 0)],
    "a truncated snapshot": (image) => [SNAPSHOT, image.get(SNAPSHOT).subarray(0, -30)],
    "a flipped bit in the snapshot": (image) => [
      SNAPSHOT,
      flipped(image.get(SNAPSHOT), image.get(SNAPSHOT).indexOf("saved value")),
    ],
    "an emptied log": (image) => [[...image.keys()].at(-1), Buffer.alloc(0)],
    "a flipped bit in the log": (image) => {
      const [name, bytes] = [...image].at(-1);
      return [name, flipped(bytes, bytes.indexOf("logged value"))];
    },
  };
  const expected = { saved: "saved value", logged: "logged value", later: true };

  async function fill(call) {
    await call("set", "saved", "saved value");
    await call("flush");
    await call("set", "logged", "logged value");
    await call("sync");
  }

  function damage(folder, how) {
    const [name, bytes] = damages[how](readImage(folder));
    fs.writeFileSync(path.join(folder, name), bytes);
    return { name, bytes };
  }

  test.each(["an emptied snapshot", "a truncated snapshot", "an emptied log", "a flipped bit in the log"])(
    "the next manager reports %s, keeps the damaged file, and saves everything again",
    async (how) => {
      const hive = await createHive(undefined, { name: "test" });
      const [manager, heir] = await hive.start(2);
      await heir.run(
        (store, _, { state }) => void store.on("error", ({ code, message }) => (state.error = { code, message })),
      );
      await fill((...args) => heir.call(...args));
      manager.freeze();
      const { name, bytes } = damage(hive.folder, how);
      await manager.kill();
      await heir.call("set", "later", true);
      await heir.call("flush");

      expect(await heir.state("error")).toEqual({ code: "ERR_CORRUPT", message: expect.stringContaining(name) });
      // Members may have appended to it before anyone looked.
      const kept = fs.readFileSync(path.join(hive.folder, `${name}.damaged-2`));
      expect(kept.subarray(0, bytes.length)).toEqual(bytes);
      await heir.kill();
      expect(await entriesAfterCrash(hive.folder)).toEqual(expected);
    },
  );

  test.each(["an emptied snapshot", "a truncated snapshot", "an emptied log"])(
    "the manager notices %s by itself, and saves everything again",
    async (how) => {
      const store = await openStore();
      const errors = errorsOf(store);
      await fill((method, ...args) => store[method](...args));
      const { name } = damage(store.path, how);
      store.set("later", true);
      await until(() => errors.length > 0);
      expect(errors).toEqual([storageError("ERR_CORRUPT", name)]);
      expect(fs.existsSync(path.join(store.path, `${name}.damaged-1`))).toBe(true);
      // Writes wait for the new snapshot.
      await store.setIfAbsent("later", true);
      expect(await entriesAfterCrash(store.path)).toEqual(expected);
    },
  );

  test.each(Object.keys(damages))("flush() after %s leaves files that hold everything", async (how) => {
    const store = await openStore();
    errorsOf(store);
    await fill((method, ...args) => store[method](...args));
    damage(store.path, how);
    store.set("later", true);
    await store.flush();
    expect(await entriesAfterCrash(store.path)).toEqual(expected);
  });

  test.each(["flush", "close"])(
    "%s() does not vouch for a truncated snapshot, though nothing changed",
    async (method) => {
      const store = await openStore();
      errorsOf(store);
      store.set("large", "x".repeat(5 * MiB));
      await store.flush();
      fs.truncateSync(store.filename, MiB);
      await store[method]();
      expect((await entriesAfterCrash(store.path)).large).toHaveLength(5 * MiB);
    },
  );
});
