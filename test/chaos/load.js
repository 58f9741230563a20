// A load that can be audited. Each writer notes every acknowledgement in a file of its own, which outlives a SIGKILL.
import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { tempFolder } from "../support/index.js";

/** Runs in a member. A round is ten sets and two increments in one batch. */
function write(store, { id, file }, { require, sleep, state }) {
  const fs = require("node:fs");
  const fd = fs.openSync(file, "a");
  const note = (line) => fs.writeSync(fd, `${JSON.stringify(line)}\n`);
  const load = (state.load = { rounds: 0, running: false, firstAcknowledged: new Map() });
  store.on("error", (error) => note({ event: error.message }));

  async function run() {
    while (load.running) {
      const round = load.rounds + 1;
      store.set(`round:${id}:${round}`, round);
      for (let n = 0; n < 8; n++) store.set(`record:${(round * 8 + n) % 1000}`, { id, round, text: "x".repeat(100) });
      store.set(`last:${id}`, round);
      const [own, total] = await Promise.all([store.increment(`count:${id}`), store.increment("total")]);
      const { term } = store.stats();
      if (!load.firstAcknowledged.has(term)) load.firstAcknowledged.set(term, process.hrtime.bigint());
      note({ round, own, total });
      load.rounds = round;
      await sleep(10);
    }
  }
  load.start = () => {
    if (load.running) return;
    load.running = true;
    load.ended = run().catch((error) => note({ error: error.message }));
  };
}

/** Runs in a member. */
function summarise(store, ids, { require }) {
  const entries = store.entries().sort(([a], [b]) => (a < b ? -1 : 1));
  const rounds = Object.fromEntries(ids.map((id) => [id, 0]));
  for (const [key, round] of entries) {
    const [kind, id] = key.split(":");
    if (kind === "round" && round <= store.get(`count:${id}`)) rounds[id]++;
  }
  return {
    digest: require("node:crypto").createHash("sha256").update(JSON.stringify(entries)).digest("hex"),
    total: store.get("total"),
    writers: ids.map((id) => ({ count: store.get(`count:${id}`), last: store.get(`last:${id}`), rounds: rounds[id] })),
  };
}

/** `isExpected` picks the `error` events that are no failure, by their message. */
export function createLoad(hive, isExpected = () => false) {
  const folder = tempFolder();
  const writers = [];
  const running = () => writers.filter((member) => member.alive && !member.frozen);
  const ledger = (id) => {
    const lines = fs.readFileSync(path.join(folder, String(id)), "utf8").split("\n");
    return lines
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter(({ event }) => event === undefined || !isExpected(event));
  };

  const load = {
    /** Starts writing in these members, and in any that were stopped. */
    async add(...members) {
      for (const member of members) {
        const id = writers.push(member) - 1;
        await member.run(write, { id, file: path.join(folder, String(id)) });
      }
      await Promise.all(running().map((member) => member.run((store, _, { state }) => state.load.start())));
      await load.advance(1);
    },

    /** Waits until each running writer has had this many more rounds acknowledged. */
    advance(rounds) {
      const wait = (store, rounds, { state: { load }, until }) => {
        const goal = load.rounds + rounds;
        return Promise.race([until(() => load.rounds >= goal), load.ended]);
      };
      return Promise.all(running().map((member) => member.run(wait, rounds)));
    },

    /** When each of these members first had a write acknowledged in a term after `term`, by the host's clock. */
    acknowledgedAfter(term, members) {
      const wait = async (store, term, { state: { load }, until }) =>
        (await until(() => [...load.firstAcknowledged].find(([each]) => each > term)))[1];
      return Promise.all(members.map((member) => member.run(wait, term)));
    },

    stop() {
      return Promise.all(
        running().map((each) => each.run((_, __, { state: { load } }) => ((load.running = false), load.ended))),
      );
    },

    /** Checks the running members against the ledgers, and returns the number of acknowledged rounds. */
    async audit() {
      await load.stop();
      await hive.sync();
      const ids = writers.map((_, id) => id);
      const [store, ...others] = await hive.all(summarise, ids);
      for (const other of others) expect(other.digest, "the members hold the same").toBe(store.digest);

      const totals = [];
      for (const id of ids) {
        const lines = ledger(id);
        const { count, last, rounds } = store.writers[id];
        const wrong = lines.filter(({ own }, index) => own !== index + 1);
        expect(wrong.slice(0, 3), `writer ${id} met no error, and counted by ones`).toEqual([]);
        // A killed writer may have had one round committed that it never heard of.
        expect(writers[id].alive ? [0] : [0, 1], `writer ${id} has its rounds`).toContain(count - lines.length);
        expect({ last, rounds }, `writer ${id} has its sets`).toEqual({ last: count, rounds: count });
        for (const { total } of lines) totals.push(total);
      }
      expect(new Set(totals).size, "no two increments gave the same number").toBe(totals.length);
      expect(store.total).toBe(store.writers.reduce((sum, { count }) => sum + count, 0));
      return totals.length;
    },

    /** Audits the members, then what their files give a new process after all are killed. */
    async auditWithRestart() {
      await load.audit();
      await hive.killAll();
      await hive.join();
      return load.audit();
    },
  };
  return load;
}
