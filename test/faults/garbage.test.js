import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeFrame } from "../../dist/esm/backends/local/files/frame.js";
import { PROTOCOL_VERSION, Type } from "../../dist/esm/backends/local/ipc/protocol.js";
import { openPeer, openStore, until } from "../support/index.js";
import { entriesAfterCrash, errorsOf, MiB } from "./helpers.js";
import { flipped } from "./images.js";
import { visit } from "./visitor.js";

const hello = () => encodeFrame([Type.Hello, PROTOCOL_VERSION, "visitor", false]);

/** A header with a valid check, as docs/formats.md has it, whatever its lengths. */
function header(bodyBytes, headBytes = 1) {
  const bytes = Buffer.alloc(16);
  bytes.writeUInt32LE(bodyBytes, 0);
  bytes.writeUInt32LE(headBytes, 4);
  bytes.writeUInt32LE((bodyBytes ^ ((headBytes << 11) | (headBytes >>> 21)) ^ 0x6d766968) >>> 0, 12);
  return bytes;
}

/** A manager and a member, and a check that neither has noticed anything. */
async function bystanders() {
  const manager = await openStore();
  const member = await openPeer(manager);
  await manager.sync();
  await until(() => member.connected);
  const events = [];
  for (const store of [manager, member]) {
    for (const name of ["error", "disconnect", "join", "leave"])
      store.on(name, (detail) => events.push([name, detail]));
  }
  async function expectUndisturbed() {
    expect([await member.increment("count"), await manager.increment("count")]).toEqual([1, 2]);
    expect(await entriesAfterCrash(manager.path)).toEqual({ count: 2 });
    expect(events).toEqual([]);
  }
  return { manager, member, expectUndisturbed };
}

/** Sends bytes and then keeps talking, so that only they can be why the manager hangs up. */
async function expectHangUp(visitor, bytes) {
  visitor.socket.write(bytes);
  await until(() => visitor.socket.destroyed, 5000);
}

const garbage = {
  "an HTTP request": Buffer.from("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
  zeros: Buffer.alloc(1000),
  "a megabyte of ones": Buffer.alloc(MiB, 0xff),
  "a length of 4 GiB": header(2 ** 32 - 1),
  "a head longer than its body": header(10, 11),
  "an empty frame": header(0, 0),
  "a wrong checksum": flipped(encodeFrame([Type.Heartbeat, false]), 17),
  "a head that is no array": encodeFrame({ type: Type.Nudge }),
  "an unknown type": encodeFrame([99]),
  "a frame that only a manager sends": encodeFrame([Type.Records, "instance", 0]),
  "a request without an id": encodeFrame([Type.Request, "one", 0]),
  "a request with an unknown goal": encodeFrame([Type.Request, 1, 99]),
};

describe.each(["before", "after"])("%s a hello, only that connection is closed for", (moment) => {
  test.each(Object.keys(garbage))("%s", async (kind) => {
    const { manager, expectUndisturbed } = await bystanders();
    const visitor = await visit(manager);
    if (moment === "after") {
      visitor.socket.write(hello());
      await until(() => visitor.heads.some(([type]) => type === Type.Heartbeat));
    }
    await expectHangUp(visitor, garbage[kind]);
    await expectUndisturbed();
  });
});

test("a long frame is refused before a hello, and after one takes no memory until it comes", async () => {
  const { manager, expectUndisturbed } = await bystanders();
  await expectHangUp(await visit(manager), header(MiB));

  const before = process.memoryUsage().arrayBuffers;
  const visitor = await visit(manager);
  visitor.socket.write(Buffer.concat([hello(), header(60 * MiB), Buffer.alloc(100)]));
  await until(() => visitor.heads.some(([type]) => type === Type.Heartbeat));
  expect(visitor.socket.destroyed).toBe(false);
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(30 * MiB);
  await expectUndisturbed();
});

test("a connection that says nothing is closed in the end", async () => {
  const { manager, expectUndisturbed } = await bystanders();
  await (
    await visit(manager)
  ).closed;
  await expectUndisturbed();
});

test("well-formed frames with arbitrary fields and payloads stop nobody, and leave the files readable", async () => {
  const manager = await openStore();
  const member = await openPeer(manager);
  const errors = [errorsOf(manager), errorsOf(member)];
  let disconnects = 0;
  member.on("disconnect", () => disconnects++);

  const field = fc.oneof(fc.integer({ min: -2, max: 5 }), fc.double(), fc.jsonValue({ maxDepth: 1 }));
  const type = fc.constantFrom(Type.Nudge, Type.Status, Type.Heartbeat, Type.Hint, Type.Records);
  const frame = fc.tuple(type, field, field, fc.uint8Array({ maxLength: 40 }));
  const frames = fc.sample(fc.tuple(field, field, fc.array(frame, { minLength: 1, maxLength: 5 })), {
    seed: 1,
    numRuns: 200,
  });
  for (const [index, [id, isGuest, rest]] of frames.entries()) {
    const visitor = await visit(manager);
    const first = index % 2 ? hello() : encodeFrame([Type.Hello, PROTOCOL_VERSION, id, isGuest]);
    visitor.socket.end(
      Buffer.concat([first, ...rest.map(([t, a, b, bytes]) => encodeFrame([t, a, b], Buffer.from(bytes)))]),
    );
    await visitor.closed;
    expect(await member.increment("count")).toBe(index + 1);
  }
  expect(disconnects).toBe(0);
  expect(errors.flat()).toEqual([]);
  await member.flush();
  expect(await entriesAfterCrash(manager.path)).toEqual({ count: 200 });
});
