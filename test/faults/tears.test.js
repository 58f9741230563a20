// The rules for records, on one segment that the test writes byte by byte.
import fc from "fast-check";
import { expect, test } from "vitest";
import { Folder } from "../../dist/esm/backends/local/files/folder.js";
import { encodeRecord, markerOf, RecordKind } from "../../dist/esm/backends/local/files/record.js";
import { encodeHead, Segment } from "../../dist/esm/backends/local/files/segment.js";
import { flipped } from "./images.js";

const instance = "aaaaaaaaaaaa";
const marker = markerOf(instance);
const head = encodeHead({ origin: "origin", instance, isEnd: false });

/** A reader of the file that `bytes()` gives. */
function open(bytes) {
  const read = (at, length) => Buffer.from(bytes().subarray(at, at + length));
  const disk = { open: () => ({ size: () => bytes().length, identity() {}, read }) };
  return Segment.open(disk, new Folder(".", "test"), { number: 1, id: instance, made: true }, false);
}

function readOn(segment) {
  const payloads = [];
  segment.look();
  for (let record; (record = segment.next());) payloads.push(record.payload);
  return payloads;
}

const payload = fc
  .array(fc.oneof(fc.uint8Array({ maxLength: 9 }), fc.constantFrom(marker, marker.subarray(0, 3), Buffer.alloc(5))))
  .map((parts) => Buffer.concat(parts));
/** Appends, each whole or cut after so many bytes: often inside the marker. */
const appends = fc.array(fc.record({ payload, cut: fc.oneof(fc.constant(Infinity), fc.nat(8), fc.nat(120)) }), {
  maxLength: 12,
  size: "max",
});

/** The file after these appends and a last whole one, with the payloads and places of those that were whole. */
function write(list) {
  let bytes = head;
  const writer = open(() => bytes);
  const whole = [];
  for (const { payload, cut } of [...list, { payload: Buffer.from("last"), cut: Infinity }]) {
    readOn(writer);
    const record = encodeRecord(marker, writer, { kind: RecordKind.Batch, time: 1, member: "m", counter: 1, payload });
    if (cut >= record.length) whole.push({ payload, at: bytes.length, length: record.length });
    bytes = Buffer.concat([bytes, record.subarray(0, cut)]);
  }
  return { bytes, whole };
}

const settings = { seed: 1, numRuns: 500 * Number(process.env.HIVEMAP_TEST_FUZZ ?? 1) };

test("every reader finds the whole records and no others, however much it saw of appends in flight", () => {
  const property = fc.property(appends, fc.integer({ min: 1, max: 90 }), (list, step) => {
    const { bytes, whole } = write(list);
    const expected = whole.map(({ payload }) => payload);
    expect(readOn(open(() => bytes))).toEqual(expected);

    let visible = head.length;
    const follower = open(() => bytes.subarray(0, visible));
    const found = [];
    while (visible < bytes.length) {
      visible += step;
      found.push(...readOn(follower));
    }
    expect(found).toEqual(expected);
  });
  fc.assert(property, settings);
});

test("a flipped bit in a whole record is damage, whatever is torn around it", () => {
  const property = fc.property(appends, fc.nat(), fc.noBias(fc.nat()), (list, which, bit) => {
    const { bytes, whole } = write(list);
    const { at, length } = whole[which % whole.length];
    const damaged = flipped(bytes, at + ((bit >> 3) % length), bit & 7);
    expect(() => readOn(open(() => damaged))).toThrow(/wrong|something else|blanked/);
  });
  fc.assert(property, settings);
});

test("records that have each lost bytes are not taken for a run of tears", () => {
  const { bytes, whole } = write([{ payload: Buffer.from("first"), cut: Infinity }]);
  const shortened = whole.map(({ at, length }) => bytes.subarray(at, at + length - 2));
  expect(() => readOn(open(() => Buffer.concat([head, ...shortened])))).toThrow(/something else/);
});
