// Seeded properties of the readers. HIVEMAP_TEST_FUZZ=100 runs a hundred times as many cases.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeFrame, FileFrame, FrameReader } from "../../dist/esm/backends/local/files/frame.js";
import { packTable, toBuffer } from "../../dist/esm/data/bytes.js";
import { readCopy } from "../../dist/esm/data/read.js";
import { decodeBatch, encodeBatch, Kind, operation } from "../../dist/esm/replica/operation.js";
import { Capture } from "../../dist/esm/replica/snapshot.js";
import { crashedStore, recoverEntries, withFile } from "./images.js";
import { anyOperation, applyAll, applyBatch, chunksOf, describeState, loadChunks, stateAfter } from "./states.js";

const settings = { seed: 1, numRuns: 500 * Number(process.env.HIVEMAP_TEST_FUZZ ?? 1) };
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: "max" }).map((array) => Buffer.from(array));
const place = fc.noBias(fc.nat());

/** A function that overwrites, inserts or removes bytes in a few places. */
const mutation = fc
  .array(fc.tuple(place, fc.constantFrom("overwrite", "overwrite", "splice"), fc.nat(20), bytes(3)), {
    minLength: 1,
    maxLength: 3,
  })
  .map((edits) => {
    const edit = (input, [where, how, removed, added]) => {
      const at = where % (input.length + 1);
      return Buffer.concat([
        input.subarray(0, at),
        added,
        input.subarray(at + (how === "splice" ? removed : added.length)),
      ]);
    };
    return Object.assign((input) => edits.reduce(edit, input), { toString: () => JSON.stringify(edits) });
  });

const smallOperations = fc.array(
  anyOperation.filter(({ value }) => value.end < 1000),
  { minLength: 1, maxLength: 12, size: "max" },
);

/** A state is sound if each entry can be read or says that it cannot, and a snapshot carries it unchanged. */
function expectSound(state) {
  for (const [key, root] of state.entries.roots) {
    try {
      readCopy(root, [key], () => 0);
    } catch (error) {
      expect(error.code, error.stack).toBe("ERR_CORRUPT");
    }
  }
  expect(describeState(loadChunks(chunksOf(new Capture(state))))).toEqual(describeState(state));
}

describe("the frame reader", () => {
  const frames = fc.array(
    fc.record({ head: fc.array(fc.oneof(fc.integer(), fc.string(), fc.boolean())), payload: bytes(200) }),
  );
  const streamOf = (list) => Buffer.concat(list.map(({ head, payload }) => encodeFrame(head, payload)));

  function read(stream, sizes, found) {
    const reader = new FrameReader();
    for (let at = 0, n = 0; at < stream.length; n++) {
      reader.push(stream.subarray(at, (at += sizes[n % sizes.length])), (frame) => found.push(frame));
    }
    return found;
  }
  const sizes = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });

  test("gives the same frames however the stream is cut", () => {
    fc.assert(
      fc.property(frames, sizes, (list, cuts) => void expect(read(streamOf(list), cuts, [])).toEqual(list)),
      settings,
    );
  });

  test("gives no frame that was not sent, whatever is done to the stream", () => {
    const property = fc.property(frames, sizes, mutation, (list, cuts, mutate) => {
      const found = [];
      try {
        read(mutate(streamOf(list)), cuts, found);
      } catch (error) {
        expect(error.message).toMatch(/frame|checksum/);
      }
      for (const frame of found) expect(list).toContainEqual(frame);
    });
    fc.assert(property, settings);
  });
});

describe("the log and snapshot readers", () => {
  test.each(["snapshot", "first", "middle", "last"])(
    "give the truth or ERR_CORRUPT for a mangled %s file",
    async (file) => {
      const { image, entries, names } = await crashedStore();
      const original = image.get(names[file]);
      const property = fc.asyncProperty(mutation, async (mutate) => {
        const mangled = mutate(original);
        const outcome = await recoverEntries(withFile(image, names[file], mangled)).catch((error) => error);
        if (outcome instanceof Error) {
          // Without its magic bytes a snapshot is taken for another program's file.
          const foreign = file === "snapshot" && !mangled.subarray(0, 8).equals(original.subarray(0, 8));
          expect(foreign ? ["ERR_CORRUPT", "ERR_INCOMPATIBLE"] : ["ERR_CORRUPT"]).toContain(outcome.code);
          expect(outcome.message).toContain(names[file]);
        } else {
          // A last record that has lost bytes is a torn tail.
          const torn = file === "last" && mangled.length < original.length && outcome.length < entries.length;
          expect(outcome).toEqual(torn ? entries.slice(0, -1) : entries);
        }
      });
      await fc.assert(property, settings);
    },
  );

  test("give ERR_CORRUPT for sound frames with arbitrary contents", async () => {
    const { image, names } = await crashedStore();
    const head = fc.tuple(fc.constantFrom(FileFrame.Chunk, FileFrame.Record), fc.array(fc.jsonValue({ maxDepth: 1 })));
    const property = fc.asyncProperty(
      fc.constantFrom("snapshot", "last"),
      head,
      bytes(60),
      async (file, [type, rest], payload) => {
        const original = image.get(names[file]);
        const at = file === "snapshot" ? 8 : 0;
        const start = original.subarray(0, at + 16 + original.readUInt32LE(at));
        const forged = withFile(image, names[file], Buffer.concat([start, encodeFrame([type, ...rest], payload)]));
        await expect(recoverEntries(forged)).rejects.toMatchObject({ code: "ERR_CORRUPT" });
      },
    );
    await fc.assert(property, settings);
  });

  test("refuse a mangled chunk of entries, or load a state that can be used", () => {
    const property = fc.property(smallOperations, mutation, smallOperations, (before, mutate, after) => {
      const chunks = chunksOf(new Capture(stateAfter(before)));
      let state;
      try {
        state = loadChunks(chunks.with(1, mutate(chunks[1])));
      } catch (error) {
        return void expect(error).toBeInstanceOf(Error);
      }
      if (state) expectSound(applyAll(state, after));
    });
    fc.assert(property, settings);
  });
});

describe("the batch reader", () => {
  test("gives back the operations that were encoded", () => {
    const plain = (list) => list.map((each) => ({ ...each, value: toBuffer(each.value) }));
    const property = fc.property(smallOperations, (list) => {
      expect(plain(decodeBatch(encodeBatch(list), (values) => values).operations)).toEqual(plain(list));
    });
    fc.assert(property, settings);
  });

  const number = fc.oneof(fc.integer({ min: -2, max: 50 }), fc.double());
  const path = fc.array(fc.constantFrom("k0", "k1", "a", "member", "__proto__"), { maxLength: 3 });
  const oddFields = fc.tuple(fc.nat(127), path, fc.option(number), number, bytes(6)).map(([code, ...fields]) => {
    const value = fields.pop();
    const { table, valuesAt } = packTable([0, code, ...fields, value.length], value.length);
    value.copy(table, valuesAt);
    return table;
  });

  test.each([
    ["random bytes", bytes(60)],
    ["a mangled batch", fc.tuple(smallOperations, mutation).map(([list, mutate]) => mutate(encodeBatch(list)))],
    ["operations with odd fields and values", oddFields],
  ])("applies %s alike in every replica, without throwing", (_, payload) => {
    const property = fc.property(
      smallOperations,
      fc.array(payload, { minLength: 1, maxLength: 4 }),
      (before, payloads) => {
        const state = stateAfter(before);
        const joiner = loadChunks(chunksOf(new Capture(state)));
        for (const replica of [state, joiner]) {
          for (const each of payloads) applyBatch(replica, Buffer.from(each));
          applyAll(replica, [operation(Kind.Sweep)]);
        }
        expect(describeState(joiner)).toEqual(describeState(state));
        expectSound(state);
      },
    );
    fc.assert(property, settings);
  });
});
