// A periodic job that only the manager runs. When the manager dies, the next one carries on.
//
// A manager that was frozen may start one more run before it learns that it was replaced. Where runs must never
// overlap, wrap each in store.lock().
import cluster from "node:cluster";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Storage } from "hivemap";

const CRASH_AFTER_RUN = 3;
const LAST_RUN = 6;

if (cluster.isPrimary) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-example-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
  cluster.on("exit", (worker, code, signal) => {
    if (signal) console.log(`worker ${worker.id} was killed`);
    else process.exitCode ||= code;
  });
  for (let n = 0; n < 3; n++) cluster.fork({ DATA_FOLDER: folder });
} else {
  const store = new Storage("jobs", { path: process.env.DATA_FOLDER });
  await store.sync();

  async function sendReport() {
    const run = await store.increment("reports");
    console.log(`worker ${cluster.worker.id} sends report ${run}`);
    if (run === CRASH_AFTER_RUN) process.kill(process.pid, "SIGKILL");
  }

  // Every worker runs this loop, and the job happens in one.
  while (store.get("reports") < LAST_RUN) {
    if (store.isManager) await sendReport();
    await sleep(100);
  }

  await store.close();
  cluster.worker.disconnect();
}
