import { expect, test } from "vitest";
import { sleep } from "../support/index.js";
import { agreed, CLIENTS, describeRedis, keyOf, openHandle, startProxy, startServer } from "./support/index.js";

const SEEDS = (process.env.REDIS_SEEDS ?? "1,2").split(",").map(Number);
const ROUNDS = 25;

/** Picks from a list, in an order that the seed fixes. */
function picker(seed) {
  let state = seed;
  return (list) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return list[Math.floor((state / 2 ** 32) * list.length)];
  };
}

/** Three members write without pause, through the faults that `faultsOf` names. */
async function storm(seed, faultsOf) {
  const pick = picker(seed);
  const server = await startServer();
  const proxies = await Promise.all([0, 1, 2].map(() => startProxy(server)));
  const options = { gcInterval: 100, timeout: 40_000 };
  const open = ({ port }, n) =>
    openHandle("s", { client: CLIENTS[n % 2], port, backendOptions: { retainBytes: 0 } }, options);
  const stores = await Promise.all(proxies.map(open));

  const sums = [];
  let enough = false;
  const writing = stores.map(async (store, id) => {
    for (let n = 0; !enough; n++, await sleep(2)) {
      store.set(["shared", n % 5], [id, n]);
      sums.push(await store.increment("count"));
    }
  });
  const faults = [
    () => pick(proxies).cut(),
    () => (pick(proxies).passesReplies = false),
    () => (pick(proxies).passesRequests = false),
    () => server.call("SCRIPT", "FLUSH"),
    ...faultsOf(server, pick),
  ];
  for (let round = 0; round < ROUNDS; round++) {
    await pick(faults)();
    await sleep(pick([5, 50, 200]));
    if (round % 3 === 0) for (const proxy of proxies) if (!proxy.passesReplies || !proxy.passesRequests) proxy.cut();
  }
  enough = true;
  await Promise.all(writing);
  return { sums, data: await agreed(...stores, await open(server, 0)) };
}

describeRedis("faults at random", () => {
  test.each(SEEDS)("broken connections and trims leave a counter exact (seed %i)", async (seed) => {
    const { sums, data } = await storm(seed, () => []);
    expect(sums.toSorted((a, b) => a - b)).toEqual(Array.from({ length: data.count }, (_, n) => n + 1));
  });

  test.each(SEEDS)("with keys lost and rolled back as well, all members end alike (seed %i)", async (seed) => {
    const { data } = await storm(seed, (server, pick) => [
      () => server.call("DEL", keyOf("s", pick(["meta", "log", "snapshot", "draft", "members"]))),
      () => server.call("SAVE"),
      () => server.kill().then(() => server.start()),
    ]);
    expect(data.count).toBeGreaterThan(0);
  });
});
