import { Storage } from "hivemap";
import { expect, test, vi } from "vitest";
import { createGate, until } from "../support/index.js";
import { describeRedis, openHandle, startServer } from "./support/index.js";

describeRedis("a run of writes", () => {
  test("reaches an idle member in groups, and at once one that syncs or watches", async () => {
    const { port } = await startServer();
    const [writer, other] = [await openHandle("s", { port }), await openHandle("s", { port })];
    const { driver } = Storage.replicaOf(other).log;
    const { tail, context } = driver.link;
    // From here on a rest lasts until something ends it, and no heartbeat does.
    driver.tick = () => {};
    const sleep = tail.rest.sleep.bind(tail.rest);
    const rests = vi.spyOn(tail.rest, "sleep").mockImplementation(() => sleep(Infinity));
    await until(() => writer.increment("warm").then(() => rests.mock.calls.length > 0 && tail.rest.sleepers.size > 0));

    const reads = vi.spyOn(context.channel, "wait");
    for (let n = 0; n < 10; n++) await writer.increment("count");
    expect([other.get("count"), reads.mock.calls.length]).toEqual([null, 0]);
    await other.sync();
    expect(other.get("count")).toBe(10);
    expect(reads.mock.calls.length).toBeLessThan(5);

    let heard;
    other.watch("count", ({ value }) => heard.open(value));
    for (const n of [11, 12, 13]) {
      heard = createGate();
      writer.set("count", n);
      expect(await heard).toBe(n);
    }
  });
});
