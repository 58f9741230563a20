import { describe, expect, test } from "vitest";
import { createHive } from "../support/index.js";
import { afterBlocking, everySetup, MIB, twoSetups } from "./support.js";

const write = (member, key, value) => member.run((store, entry) => (store.set(...entry), store.sync()), [key, value]);

/** Appends 64 records of 64 KiB: four times what a read may catch up. */
const writePastBound = (member) =>
  member.run(async (store) => {
    for (let i = 0; i < 64; i++) {
      store.set(`bulk-${i}`, Buffer.alloc(64 * 1024, i));
      await store.sync();
    }
  });

describe.each(everySetup)("a plain read (%s)", (_, environment) => {
  test("sees what was acknowledged before its callback began, and runs no listener", async () => {
    const [writer, reader] = await (await createHive(environment)).start(2);
    const seen = {};
    for (const method of ["get", "view", "has", "keys", "size"]) {
      seen[method] = await afterBlocking(
        reader,
        () => write(writer, method, "fresh"),
        (store, method) => (method === "size" ? store.size() : store[method](method)),
        method,
      );
    }
    expect(seen).toEqual({ get: "fresh", view: "fresh", has: true, keys: ["keys"], size: 5 });

    await reader.run((store, _, { state }) => {
      state.heard = new Promise((resolve) => store.watch("get", ({ type }) => resolve([type, state.reading])));
      return store.sync();
    });
    const deleted = await afterBlocking(
      reader,
      () => write(writer, "get", undefined),
      (store, _, { state }) => {
        state.reading = true;
        const value = store.get("get");
        state.reading = false;
        return value;
      },
    );
    expect(deleted).toBe(null);
    expect(await reader.state("heard")).toEqual(["delete", false]);
  });
});

describe.each(twoSetups)("the bound on a read (%s)", (_, environment) => {
  test("the manager's reads are fresh too", async () => {
    const [manager, writer] = await (await createHive(environment)).start(2);
    const seen = await afterBlocking(
      manager,
      () => write(writer, "a", 1),
      (store) => store.get("a"),
    );
    expect(seen).toBe(1);
  });

  test("a read catches up half a mebibyte whole, and never much more than one", async () => {
    const [writer, reader] = await (await createHive(environment)).start(2);
    const size = (store) => store.size();
    expect(await afterBlocking(reader, () => write(writer, "half", Buffer.alloc(MIB / 2)), size)).toBe(1);

    // "half", the 16 records in a mebibyte, and one across the bound.
    expect(await afterBlocking(reader, () => writePastBound(writer), size)).toBeLessThanOrEqual(18);
    expect(await reader.run((store) => store.sync().then(() => store.size()))).toBe(65);
  });

  test("a session is not stale, within the bound or past it", async () => {
    const [writer, reader] = await (await createHive(environment)).start(2);
    await reader.run((store, _, { require, state }) => {
      state.sessions = new (require("hivemap/express-session").SessionStore)(store);
    });
    const read = (store, _, { state }) =>
      new Promise((resolve, reject) => {
        state.sessions.get("id", (error, session) => (error ? reject(error) : resolve(session?.user)));
      });
    const logIn = (user) => write(writer, "session:id", { cookie: {}, user });

    const near = await afterBlocking(reader, () => logIn("first"), read);
    const far = await afterBlocking(reader, () => writePastBound(writer).then(() => logIn("second")), read);
    expect([near, far]).toEqual(["first", "second"]);
  });
});
