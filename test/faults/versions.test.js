import fs from "node:fs";
import { expect, test } from "vitest";
import { FORMAT_VERSION } from "../../dist/esm/backends/local/files/folder.js";
import { encodeFrame, FileFrame } from "../../dist/esm/backends/local/files/frame.js";
import { PROTOCOL_VERSION, Type } from "../../dist/esm/backends/local/ipc/protocol.js";
import { createHive, createStore, openStore, storageError } from "../support/index.js";
import { errorsOf, expectRefusal, termFile } from "./helpers.js";
import { crashedStore, MAGIC_BYTES, withFile } from "./images.js";
import { visit } from "./visitor.js";

test.each(["snapshot", "first", "last"])("a %s file of a newer format is refused, and left as it is", async (file) => {
  const { image, names } = await crashedStore();
  const magic = image.get(names[file]).subarray(0, file === "snapshot" ? MAGIC_BYTES : 0);
  const newer = Buffer.concat([
    magic,
    encodeFrame([FileFrame.Format, FORMAT_VERSION + 1]),
    Buffer.from("anything at all"),
  ]);
  const { message } = await expectRefusal(withFile(image, names[file], newer), "ERR_INCOMPATIBLE");
  expect(message).toContain(names[file]);
  expect(message).toMatch(/Upgrade/);
});

test("a manager refuses a member with a newer protocol, and says why", async () => {
  const store = await openStore();
  const visitor = await visit(store);
  visitor.socket.write(encodeFrame([Type.Hello, PROTOCOL_VERSION + 1, { fields: "of another shape" }]));
  await visitor.closed;
  expect(visitor.heads).toEqual([[Type.Refuse, "ERR_INCOMPATIBLE", expect.stringMatching(/protocol versions/)]]);
  expect(await store.increment("count")).toBe(1);
});

test("a member does not join a manager with a newer protocol, and takes over only when that has died", async () => {
  const hive = await createHive(undefined, { name: "test" });
  const manager = await hive.join();
  await manager.call("increment", "count");
  const { file, claim } = termFile(hive.folder);
  fs.writeFileSync(file, JSON.stringify({ ...claim, protocol: PROTOCOL_VERSION + 1 }));

  const store = createStore({ path: hive.folder });
  errorsOf(store);
  await expect(store.sync()).rejects.toThrow(storageError("ERR_INCOMPATIBLE", /protocol versions/));
  expect(await manager.call("increment", "count")).toBe(2);
  expect(await manager.call("stats")).toMatchObject({ term: 1 });

  await manager.kill();
  expect(await store.increment("count")).toBe(3);
});
