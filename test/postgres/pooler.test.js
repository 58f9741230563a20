import { Storage } from "hivemap";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parts } from "../conformance/suite/index.js";
import { storageError } from "../support/index.js";
import * as support from "./support/index.js";

const { agreed, describePostgres, openHandle, Pooler, postgresEnvironment, sharedServer, uniqueName } = support;

function behindPooler() {
  const shared = sharedServer();
  let pooler;
  beforeAll(async () => void (pooler = await Pooler.start(shared.server)));
  afterAll(() => pooler?.remove());

  test("a member polls, and shares a store with one that is connected directly", async () => {
    const name = uniqueName();
    const [pooled, direct] = [await openHandle(name, pooler), await openHandle(name, shared.server)];
    // Its heartbeats would bring the records too.
    Storage.replicaOf(pooled).log.driver.tick = () => {};
    for (const n of [1, 2, 3]) {
      const heard = new Promise((resolve) => pooled.watch(`key${n}`, ({ value }) => resolve(value)));
      direct.set(`key${n}`, n);
      expect(await heard).toBe(n);
    }
    await pooled.flush();
    expect(await agreed(pooled, direct, await openHandle(name, pooler))).toEqual({ key1: 1, key2: 2, key3: 3 });
    expect(pooled.errors).toEqual([]);
  });

  test("a wrong password rejects calls at once", async () => {
    const opening = openHandle("s", { port: pooler.port, poolOptions: { password: "mistaken" } }, { timeout: 600_000 });
    await expect(opening).rejects.toThrow(storageError("ERR_IO", /authentication failed/));
  });

  const environment = postgresEnvironment(() => ({ port: pooler.port }));
  for (const part of ["atomic", "channels"]) describe(part, () => parts[part](environment));
}

describePostgres("behind PgBouncer in transaction mode", behindPooler, ["postgresql", "pgbouncer"]);
