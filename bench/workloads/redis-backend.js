// The same API with Redis ordering the log.
import { interleave, perSecond } from "../lib/measure.js";
import { byMembers, MEMBERS_HEADER, tabulate } from "./growth.js";
import { compareReads } from "./reads.js";
import { hivemapSets, redisSets, withWriters } from "./writes.js";

export async function run(report) {
  const stores = async (scene) => ({ hivemap: { redis: await scene.redis() }, "the local backend": {} });
  const reads = await compareReads({ method: "get", records: true }, [], stores);
  report.compare("Redis backend: `get` of a record", reads, {
    peers: ["the local backend"],
    target: 0.95,
    format: perSecond,
  });

  const sets = await withWriters(async (scene) =>
    interleave({ hivemap: await hivemapSets(scene, { onRedis: true }), "plain `SET`s": await redisSets(scene) }),
  );
  report.compare("Redis backend: 200,000 record `set`s, four processes", sets, {
    peers: ["plain `SET`s"],
    target: 2,
    format: perSecond,
  });

  report.table("redis-members", MEMBERS_HEADER, await tabulate([2, 8, 32], (members) => byMembers(members, true)));
}
