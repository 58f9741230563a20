import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { createHive, openStore, until } from "../support/index.js";
import { awkwardKeys, exactValues } from "../support/samples.js";
import { commandFor, fileWith, hivemap, stoppedStore } from "./support.js";

const HOUR = 3_600_000;
const fixture = path.join(import.meta.dirname, "fixtures", "export-1.txt");

/** A handle on a new store into which `contents` was imported. */
async function imported(contents, ...flags) {
  const cli = commandFor();
  await cli.text("import", fileWith(contents), ...flags);
  return openStore(cli.store);
}

async function roundTrip(entries) {
  const source = await stoppedStore((store) => entries.forEach(([key, value]) => store.set([key], value)));
  const text = await source.text("export");
  expect(JSON.parse(text).entries).toHaveLength(entries.length);
  return (await imported(text)).entries();
}

describe("export, then import", () => {
  test("keeps every type, odd string and odd key", async () => {
    const entries = [...Object.entries(exactValues), ...awkwardKeys.map((key, index) => [key, { [key]: index }])];
    expect(await roundTrip(entries)).toStrictEqual(entries);
  });

  test("keeps tags, which invalidate then finds", async () => {
    const source = await stoppedStore(async (store) => {
      store.set("plain", 1);
      store.set("tagged", 2, { tags: ["a", "\ud800"] });
      await store.getOrSet("loaded", () => 3, { ttl: HOUR, staleFor: HOUR, tags: "b" });
    });
    const cli = commandFor();
    const text = await source.text("export");
    expect(JSON.parse(text).entries.map(({ tags }) => tags)).toEqual([undefined, ["a", "\ud800"], ["b"]]);
    await cli.text("import", fileWith(text));
    expect(await cli.text("invalidate", "a", "b", "none")).toBe("Deleted 2 entries.\n");
    expect(await cli.json("invalidate", "a")).toEqual({ tags: ["a"], deleted: 0 });
    expect(await cli.text("keys")).toBe("plain\n");
    const refused = await cli("import", fileWith(text.replace('["b"]', "[5]")));
    expect(refused.stderr).toMatch(/"tags" of the entry loaded must be an array of strings/);
  });

  test("keeps data that looks like a type tag", async () => {
    const lookalikes = [
      { $date: "2024-02-29T12:00:00.000Z" },
      { $$date: 1 },
      { $: 1, $$: 2 },
      { $set: [{ $bigint: "1" }] },
    ];
    const entries = [
      ["$hivemap", lookalikes],
      ["in a Map", new Map([[{ $map: [] }, new Set(lookalikes)]])],
    ];
    expect(await roundTrip(entries)).toStrictEqual(entries);
  });

  test("keeps generated values", async () => {
    const kinds = { withBigInt: true, withDate: true, withMap: true, withSet: true, withTypedArray: true };
    const key = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("$date", "$$map", "$", "length", "__proto__"));
    const values = fc.anything({ ...kinds, withSparseArray: true, key, stringUnit: "binary" });
    const store = await openStore();
    fc.sample(values, { seed: 8, numRuns: 1000 }).forEach((value, index) => store.set([index], [value]));
    await store.sync();
    expect((await imported(await commandFor(store).text("export"))).entries()).toStrictEqual(store.entries());
  });

  test("keeps values that are written in pieces", async () => {
    const text = `a${"😀\n".repeat(1_000_000)}`;
    const bytes = Buffer.alloc(7_000_000, "some bytes");
    const [[, copy]] = await roundTrip([["large", { text, list: [bytes, {}, []] }]]);
    expect(copy.text === text && copy.list[0].equals(bytes)).toBe(true);
    expect(copy.list.slice(1)).toEqual([{}, []]);
  });

  test("keeps deadlines to the millisecond, nested ones and stale periods too", async () => {
    const source = await stoppedStore(async (store) => {
      store.set("user", { name: "Ann", list: [1, 2, 3] }, 3 * HOUR);
      store.set("user.token", "t0", HOUR);
      store.expire("user.list[1]", 2 * HOUR);
      store.set("user.gone", 1, -1);
      await store.getOrSet("page", () => ({ etag: 1 }), { ttl: 1, staleFor: HOUR });
      store.expire("page.etag", HOUR / 2);
    });
    const text = await source.text("export");
    const { entries } = JSON.parse(text);
    const expiresAt = expect.any(Number);
    expect(entries).toEqual([
      {
        key: "user",
        value: { name: "Ann", list: [1, 2, 3], token: "t0" },
        expiresAt,
        nested: [
          { path: ["list", "1"], expiresAt },
          { path: ["token"], expiresAt },
        ],
      },
      { key: "page", value: { etag: 1 }, expiresAt, staleFor: HOUR, nested: [{ path: ["etag"], expiresAt }] },
    ]);
    const copy = await imported(text);
    expect(JSON.parse(await commandFor(copy).text("export")).entries).toEqual(entries);
    expect(Math.round(copy.ttl("user.token") / HOUR)).toBe(1);
    expect(await copy.getOrSet("page", () => "fresh", { ttl: HOUR, staleFor: HOUR })).toEqual({ etag: 1 });
    await until(() => copy.get("page") === "fresh");
  });

  test("an empty store makes a file that imports", async () => {
    expect(await roundTrip([])).toEqual([]);
  });
});

describe("import", () => {
  test("reads version 1 of the export format", async () => {
    const cli = commandFor();
    expect(await cli.json("import", fixture)).toEqual({ format: "export", imported: 6, expired: 1, evicted: 0 });
    const store = await openStore(cli.store);
    expect(Object.fromEntries(store.entries())).toStrictEqual({
      user: { name: "Åse", token: "t0" },
      "ann@mail.test": ["a\ud83d", NaN, -Infinity, -0, 2n ** 80n, new Date("2024-02-29T12:00:00Z"), new Date(NaN)],
      containers: [new Map([[1, new Set(["a"])]]), Object.assign(new Array(3), { 1: "b" })],
      binary: [Buffer.from("hello"), Float32Array.of(1.5)],
      lookalike: { $date: "not a date", $$: 1 },
      page: "<p>",
    });
    expect(Date.now() + store.ttl("user")).toBeCloseTo(7_258_118_400_000, -4);
    expect(Date.now() + store.ttl("user.token")).toBeCloseTo(4_102_444_800_000, -4);
  });

  test("reads an export whose keys an editor has put in another order", async () => {
    const store = await imported('{"entries": [{"value": {"$bigint": "1"}, "key": "a"}], "store": "x", "$hivemap": 1}');
    expect(store.entries()).toEqual([["a", 1n]]);
  });

  test("takes a plain object's keys and values literally", async () => {
    const text = '{"a.b": {"$date": "x"}, "__proto__": {"admin": true}, "n": [1e3, -0.5, 9223372036854776000]}';
    expect((await imported(text)).entries()).toStrictEqual(Object.entries(JSON.parse(text)));
  });

  test("reads JSON as JSON.parse does, wherever the pieces of the file end", async () => {
    const values = fc.sample(fc.jsonValue({ stringUnit: "binary" }), { seed: 3, numRuns: 3000 });
    const object = { ...values, escapes: '\u0001é😀"\\'.repeat(70_000), numbers: Array(70_000).fill(-1.25e-7) };
    const text = JSON.stringify(object, null, 1);
    expect(JSON.stringify(Object.fromEntries((await imported(text)).entries()))).toBe(JSON.stringify(object));
  });

  const legacy = {
    data: { name: "Åse 😀", user: { token: "t0", old: 1 }, "a.b": 1, gone: 1 },
    lives: { "user.token": Date.now() + HOUR, "user.old": 1, "a.b": Date.now() + HOUR, gone: 1, deleted: 5, name: 0 },
  };
  const crlf = `${JSON.stringify(legacy, null, 2).replaceAll("\n", "\r\n")}\r\n`;

  test.each(
    Object.entries({
      "as it is written": JSON.stringify({ lives: legacy.lives, data: legacy.data }),
      "with a byte-order mark and CRLF": `\ufeff${crlf}`,
      "in UTF-16": Buffer.from(`\ufeff${crlf}`, "utf16le"),
      "in big-endian UTF-16": Buffer.from(`\ufeff${crlf}`, "utf16le").swap16(),
      "in UTF-16 without a mark": Buffer.from(crlf, "utf16le"),
    }),
  )("reads a cluster-storage file %s", async (_, contents) => {
    const store = await imported(contents);
    expect(Object.fromEntries(store.entries())).toEqual({ name: "Åse 😀", user: { token: "t0" }, "a.b": 1 });
    const hours = ["name", "user", "user.token", ["a.b"]].map((at) => Math.round(store.ttl(at) / HOUR));
    expect(hours).toEqual([Infinity, Infinity, 1, 1]);
  });

  test("--format overrides what a file looks like", async () => {
    expect((await imported('{"lives": {}, "data": {"a": 1}}', "--format", "plain")).keys()).toEqual(["lives", "data"]);
    expect((await imported('{"lives": 9, "data": {"a": 1}}')).keys()).toEqual(["lives", "data"]);
  });

  test("reads standard input", async () => {
    const cli = commandFor();
    expect(await hivemap(cli.args("import", "-"), { input: '{"a": 1}' })).toMatchObject({
      stdout: "Imported 1 entry.\n",
    });
    expect(await cli.json("get", "a")).toBe(1);
  });

  test("adds to a running store, within the application's bounds and without its default TTL", async () => {
    const hive = await createHive(undefined, { maxSize: 3, ttl: HOUR });
    const app = await hive.join();
    await app.run((store) => (store.set("old", 1), store.set("a", { x: 1 }), store.set("kept", 1), store.sync()));
    const result = await commandFor(hive).json("import", fileWith('{"a": {"y": 2}, "b": 3}'));
    expect(result).toMatchObject({ imported: 2, evicted: 1 });
    expect(Object.fromEntries(await app.call("entries"))).toEqual({ a: { y: 2 }, b: 3, kept: 1 });
    expect(await app.call("ttl", "a")).toBe(Infinity);
  });

  test("has no limit of its own on a value's size", async () => {
    const store = await imported(`{"large": "${"x".repeat(65 * 1024 * 1024)}"}`);
    expect(store.get("large").length).toBe(65 * 1024 * 1024);
  });

  test("says how far it came when it is interrupted", async () => {
    const store = await openStore();
    const object = Object.fromEntries(Array.from({ length: 50_000 }, (_, index) => [`k${index}`, "x".repeat(200)]));
    const run = commandFor(store).start("import", fileWith(JSON.stringify(object)));
    const stop = store.watch("k0", () => (stop(), run.child.kill("SIGINT")));
    const { code, stderr } = await run.result;
    expect(code).toBe(130);
    expect(store.size()).toBeLessThan(50_000);
    expect(stderr).toContain(`stopped after ${store.size().toLocaleString("en-US")} entries`);
  });
});

describe("a bad file names the place and imports nothing", () => {
  const exportOf = (entry) => `{"$hivemap": 1, "entries": [\n{"key": "good", "value": 1},\n${entry}\n]}`;
  const valueOf = (json) => exportOf(`{"key": "a", "value": {"b": [${json}]}}`);

  test.each(
    [
      ["", "line 1, column 1: expected an object, but found the end of the file"],
      ["[1]", "line 1, column 1: expected an object, but found '['"],
      ['{\r\n"a": 1,\r\n\r\n  "b": oops}', 'line 4, column 8: expected a value, but found the bare word "oops"'],
      ['{"a": 1,\n}', "line 2, column 1: JSON allows no comma before '}'"],
      ['{"a": 1 // note\n}', "line 1, column 9: expected ',' or '}', but found '/' (JSON has no comments)"],
      ['{"a": 1, "b": "cut', "line 1, column 19: the file ends inside a string"],
      ['{"a": "one\ntwo"}', "line 1, column 11: the line ends inside a string"],
      ['{"a": "C:\\data"}', "line 1, column 10: \\d is no escape"],
      ['{"a": 1}\n{"b": 2}', "line 2, column 1: expected the end of the file"],
      ['{"a": 01}', 'line 1, column 7: expected a value, but found the bare word "01"'],
      ['{"id": 12345678901234567891}', "line 1, column 8: the number 12345678901234567891 would become"],
      ['{"a": 1e999}', "would become Infinity"],
      [`{"a": "${"é".repeat(100_000)}", "b": ?}`, "line 1, column 100016: expected a value"],
      [Buffer.from('{"a": 1,\n "b": "caf\xe9"}', "latin1"), "line 2, column 11: the byte 0xe9 is not UTF-8"],
      [
        Buffer.from('{"a": 1}', "utf16le").subarray(0, 9),
        "line 1, column 5: the file ends in the middle of a character",
      ],
      [Buffer.from("1f8b0800", "hex"), "the file is compressed"],
      [
        `{"a": 1, "deep": ${"[".repeat(300)}${"]".repeat(300)}}`,
        "line 1, column 18: at deep: The value nests past 256",
      ],
      [`{"deep": ${"[".repeat(100_000)}`, "the value nests too deep"],
      ['{"$hivemap": 2, "entries": []}', "version 2, and this hivemap reads 1. Upgrade hivemap"],
      ['{"$hivemap": 1}', 'an export needs "entries"'],
      [exportOf('{"key": "a"}'), 'line 3, column 1: entries[1]: the entry a has no "value"'],
      [exportOf('{"key": 1, "value": 1}'), 'needs a "key" that is a string'],
      [exportOf('{"key": "a", "value": 1, "expires": 5}'), 'the unknown field "expires"'],
      [exportOf('{"key": "a", "value": 1, "expiresAt": "soon"}'), '"expiresAt" of a must be a number'],
      [exportOf('{"key": "a", "value": {}, "nested": [{"path": ["b"], "expiresAt": 5}]}'), "a.b has a deadline but no"],
      [
        valueOf('{"$date": "2023-02-30T00:00:00Z"}'),
        'line 3, column 1: entries[1]: at a.b[0], "$date" must hold a time',
      ],
      [valueOf('{"$binary": ["Buffer", "not base64"]}'), '"$binary" must hold'],
      [valueOf('{"$binary": ["Float32Array", "AA=="]}'), '"$binary" must hold'],
      [valueOf('{"$sparse": {"5": 1, "length": 2}}'), '"$sparse" must hold'],
      [valueOf('{"$ref": 1}'), 'As an ordinary key, write "$$ref"'],
    ].map((row) => row.toReversed()),
  )("%s", async (message, contents) => {
    const cli = commandFor();
    const file = fileWith(contents);
    const { code, stderr } = await cli("import", file);
    expect(stderr).toContain(message);
    expect(stderr).toMatch(/^hivemap: .*input\.json, line \d+, column \d+: .*\. Nothing was imported\.\n$/);
    expect(code).toBe(1);
    expect(fs.readdirSync(cli.store.path)).toEqual([]);
  });

  test("a file that is missing, or a folder", async () => {
    const cli = commandFor();
    expect(await cli("import", "missing.json")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("no such file"),
    });
    expect(await cli("import", cli.store.path)).toMatchObject({ code: 1, stderr: expect.stringContaining("a folder") });
  });
});
