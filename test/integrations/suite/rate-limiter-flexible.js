import { expect, test } from "vitest";
import { createHive, until } from "../../support/index.js";
import { awkwardKeys } from "./servers.js";

export function rateLimiterFlexible(environment) {
  /** For each worker, a function that calls its limiter and gives the outcome, with the time left in minutes. */
  async function start(count, options) {
    const hive = await createHive(environment);
    const workers = await hive.start(count);
    await hive.all((store, options, { require, state }) => {
      const { RateLimiterHivemap } = require("hivemap/rate-limiter-flexible");
      const limiter = new RateLimiterHivemap({ storeClient: store, points: 3, duration: 3600, ...options });
      const describe = (result) => {
        if (!(result instanceof require("rate-limiter-flexible").RateLimiterRes)) return result?.code ?? result;
        const { consumedPoints, remainingPoints, msBeforeNext, isFirstInDuration } = result;
        const minutes = msBeforeNext === -1 ? "for ever" : `${Math.round(msBeforeNext / 600_000) * 10} min`;
        return `${consumedPoints} used, ${remainingPoints} left, ${minutes}${isFirstInDuration ? ", first" : ""}`;
      };
      state.call = (method, ...args) =>
        limiter[method](...args).then(describe, (refusal) => `refused: ${describe(refusal)}`);
    }, options);
    return workers.map(
      (worker) =>
        (...args) =>
          worker.run((store, args, { state }) => state.call(...args), args),
    );
  }

  async function play(workers, script) {
    for (const [index, [call, outcome]] of script.entries()) {
      expect([call, await workers[index % 2](...call)]).toEqual([call, outcome]);
    }
  }

  test("25 points admit exactly 25 across workers", async () => {
    const workers = await start(3, { points: 25 });
    const outcomes = await Promise.all(Array.from({ length: 90 }, (_, n) => workers[n % 3]("consume", "client")));
    const admitted = outcomes.map((outcome) => parseInt(outcome)).filter(Boolean);
    expect(admitted.sort((a, b) => a - b)).toEqual(Array.from({ length: 25 }, (_, n) => n + 1));
  });

  test("every call sees the last, in whichever worker", async () => {
    await play(await start(2), [
      [["get", "a"], null],
      [["consume", "a"], "1 used, 2 left, 60 min, first"],
      [["penalty", "a", 2], "3 used, 0 left, 60 min"],
      [["consume", "a"], "refused: 4 used, 0 left, 60 min"],
      [["reward", "a", 3], "1 used, 2 left, 60 min"],
      [["block", "a", 7200], "4 used, 0 left, 120 min"],
      [["consume", "a"], "refused: 5 used, 0 left, 120 min"],
      [["set", "a", 2, 1200], "2 used, 0 left, 20 min"],
      [["get", "a"], "2 used, 1 left, 20 min"],
      [["block", "a", 0], "4 used, 0 left, for ever"],
      [["consume", "a"], "refused: 5 used, 0 left, for ever"],
      [["delete", "a"], true],
      [["delete", "a"], false],
      [["reward", "a", 2], "-2 used, 5 left, 60 min, first"],
      [["consume", 7, "2", { customDuration: 1200 }], "2 used, 1 left, 20 min, first"],
      [["consume", "a", "many"], "refused: ERR_INVALID_ARGUMENT"],
      ...awkwardKeys.map((key) => [["consume", `${key}.`], "1 used, 2 left, 60 min, first"]),
    ]);
  });

  test("of two deletes that race, one finds the points", async () => {
    const workers = await start(2);
    for (let round = 0; round < 10; round++) {
      for (const worker of workers) await worker("penalty", "a");
      expect((await Promise.all(workers.map((worker) => worker("delete", "a")))).sort()).toEqual([false, true]);
    }
  });

  test("blockDuration holds in every worker, and a duration of 0 never ends", async () => {
    await play(await start(2, { points: 1, duration: 0, blockDuration: 1200 }), [
      [["consume", "a"], "1 used, 0 left, for ever, first"],
      [["consume", "a"], "refused: 2 used, 0 left, 20 min"],
      [["get", "a"], "2 used, 0 left, 20 min"],
    ]);
  });

  test("the points come back when the duration ends", async () => {
    const [a, b] = await start(2, { duration: 0.2 });
    await a("consume", "client", 3);
    await until(async () => (await b("get", "client")) === null);
    expect(await b("consume", "client")).toMatch(/^1 used/);
  });
}
