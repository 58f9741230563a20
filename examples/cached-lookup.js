// Four workers want the same user 25 times each, and the database is asked once.
import cluster from "node:cluster";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Storage } from "hivemap";

async function queryUser(id) {
  console.log(`worker ${cluster.worker.id} queries the database for user ${id}`);
  await sleep(200);
  return { id, name: "Ann" };
}

if (cluster.isPrimary) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-example-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
  cluster.on("exit", (worker, code) => (process.exitCode ||= code));
  for (let n = 0; n < 4; n++) cluster.fork({ DATA_FOLDER: folder });
} else {
  const cache = new Storage("users", { path: process.env.DATA_FOLDER, maxSize: 10_000 });

  // Fresh for a minute. For ten more, callers get the old value at once while one worker refreshes it.
  const findUser = (id) => cache.getOrSet([`user:${id}`], () => queryUser(id), { ttl: 60_000, staleFor: 600_000 });

  const users = await Promise.all(Array.from({ length: 25 }, () => findUser(7)));
  console.log(`worker ${cluster.worker.id} answered ${users.length} requests with ${users[0].name}`);

  await cache.close();
  cluster.worker.disconnect();
}
