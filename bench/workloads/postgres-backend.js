// The same API with Postgres ordering the log, beside plain pg. The server has its default settings, fsync included.
// Plain pg uses prepared statements, on ten connections for upserts and four for one hot row.
import { digits, interleave, median, now, perSecond, quantile, sleep } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { keyOf, own, postgresPool, recordOf } from "../lib/stores.js";
import { incrementRate, jobs as counterJobs } from "./counters.js";
import { compareReads } from "./reads.js";
import { jobs as writerJobs, timed } from "./writes.js";

const UPSERT = "ON CONFLICT (key) DO UPDATE SET value = excluded.value";
const SINGLE_UPSERTS = 10_000;
const BATCHED = { records: 200_000, size: 1000 };
const SAMPLES = 300;
let pool;
let delays = [];

const lanes = (count, lane) => Promise.all(Array.from({ length: count }, lane));
const prepared = (name, text, values) => pool.query({ name, text, values });

export const jobs = {
  ...writerJobs,
  count: counterJobs.count,
  async connect(settings, max) {
    pool = await postgresPool({ ...settings, max });
    await pool.query(`CREATE TABLE IF NOT EXISTS records (key text PRIMARY KEY, value json);
      CREATE TABLE IF NOT EXISTS counters AS SELECT 0::bigint AS n`);
  },
  /** Upserts a second, `size` in each statement. */
  async upsert(count, size) {
    await pool.query("TRUNCATE records");
    const records = Array.from({ length: count }, (_, i) => recordOf(i));
    const start = now();
    let next = 0;
    await lanes(pool.options.max, async () => {
      while (next < count) {
        const some = records.slice(next, (next += size));
        const [keys, values] = [some.map(({ id }) => keyOf(id)), some.map((each) => JSON.stringify(each))];
        if (size === 1) await prepared("one", `INSERT INTO records VALUES ($1, $2) ${UPSERT}`, [keys[0], values[0]]);
        else
          await prepared("many", `INSERT INTO records SELECT * FROM unnest($1::text[], $2::json[]) ${UPSERT}`, [
            keys,
            values,
          ]);
      }
    });
    return (count / (now() - start)) * 1000;
  },
  async updateRate(inFlight, ms) {
    const start = now();
    let done = 0;
    await lanes(inFlight, async () => {
      for (; now() - start < ms; done++) await prepared("add", "UPDATE counters SET n = n + 1 RETURNING n");
    });
    return (done / (now() - start)) * 1000;
  },
  async listen() {
    if (own.store) return void own.store.watch("sent", ({ value }) => delays.push(now() - value));
    const client = await pool.connect();
    client.on("notification", ({ payload }) => delays.push(now() - payload));
    await client.query("LISTEN sent");
  },
  /** Far enough apart that each finds the processes asleep. */
  async send() {
    for (let i = 0; i < SAMPLES; i++, await sleep(2)) {
      if (own.store) await (own.store.set("sent", now()), own.store.sync());
      else await prepared("notify", "SELECT pg_notify('sent', $1)", [now()]);
    }
  },
  async delays() {
    while (delays.length < SAMPLES) await sleep(10);
    const all = delays;
    delays = [];
    return all;
  },
};

function withPostgres(play) {
  return withScene(import.meta.url, async (scene) => {
    const postgres = await scene.postgres();
    const client = async (connections) => {
      const each = await scene.process();
      await each.connect(postgres, connections);
      return each;
    };
    return play((count) => scene.members(count, { postgres }), client);
  });
}

async function compareSets(members, client) {
  const [all, plain] = [await members(4), await client(10)];
  return interleave({
    hivemap: () => timed(all, "write", "seen"),
    "single upserts": () => plain.upsert(SINGLE_UPSERTS, 1),
    "upserts of 1,000": () => plain.upsert(BATCHED.records, BATCHED.size),
  });
}

const compareIncrements = (inFlight, open) => async (members, client) => {
  const [[, member], plain] = [await members(open), await client(4)];
  return interleave({
    hivemap: () => incrementRate([member], inFlight, 1000),
    "`UPDATE … RETURNING`": () => plain.updateRate(inFlight, 1000),
  });
};

async function comparePropagation(members, client) {
  const tails = {};
  const measure = async (name, [from, to]) => {
    await to.listen();
    return async () => {
      await from.send();
      const all = await to.delays();
      (tails[name] ??= []).push(quantile(all, 0.99));
      return median(all);
    };
  };
  const result = await interleave({
    hivemap: await measure("hivemap", await members(2)),
    notify: await measure("notify", [await client(1), await client(1)]),
  });
  const row = (title, name) => [
    title,
    ...[result.of(name), median(tails[name])].map((ms) => `${digits(ms * 1000)} µs`),
  ];
  return [row("`set` to another member's `watch`", "hivemap"), row("a bare `NOTIFY`, which stores nothing", "notify")];
}

export async function run(report) {
  const compare = (title, result, peers, target) =>
    report.compare(`Postgres backend: ${title}`, result, { peers, target, format: perSecond });
  const stores = async (scene) => ({ hivemap: { postgres: await scene.postgres() }, "the local backend": {} });
  compare(
    "`get` of a record",
    await compareReads({ method: "get", records: true }, [], stores),
    ["the local backend"],
    0.95,
  );
  compare(
    "200,000 record `set`s, four processes",
    await withPostgres(compareSets),
    ["single upserts", "upserts of 1,000"],
    5,
  );
  const peer = "`UPDATE … RETURNING`";
  compare("`increment`, 64 in flight", await withPostgres(compareIncrements(64, 4)), [peer], 5);

  const rows = [];
  for (const open of [2, 32]) {
    const result = await withPostgres(compareIncrements(1, open));
    rows.push([String(open), ...["hivemap", peer].map((name) => `${digits(1e6 / result.of(name))} µs`)]);
  }
  report.table("postgres-members", ["members", "one `increment`", `one ${peer}`], rows);
  report.table(
    "postgres-propagation",
    ["from one process to another", "median", "p99"],
    await withPostgres(comparePropagation),
  );
}
