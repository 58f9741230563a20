// A job that one worker runs on a schedule. When that worker dies, another takes over and keeps to the schedule.
//
// Every worker waits for the lock, and its holder is the scheduler. The time of the next run is in the store, so
// neither a takeover nor a restart brings a run forward. A run that a crash cuts short is not repeated; to repeat it,
// store the next time after the run instead.
import cluster from "node:cluster";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Storage } from "hivemap";

const EVERY_MS = 200;
const CRASH_IN_RUN = 2;
const LAST_RUN = 4;

if (cluster.isPrimary) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-example-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
  cluster.on("exit", (worker, code) => (process.exitCode ||= code ?? 0));
  for (let n = 0; n < 3; n++) cluster.fork({ DATA_FOLDER: folder });
} else {
  const store = new Storage("schedule", { path: process.env.DATA_FOLDER });
  const next = () => store.get("cleanup") ?? { run: 1, at: 0 };

  function cleanUp(run) {
    console.log(`worker ${cluster.worker.id} does run ${run}`);
    if (run === CRASH_IN_RUN) process.kill(process.pid, "SIGKILL");
  }

  // A holder that was frozen for several seconds loses the lock. Its signal then aborts, and it queues again.
  async function schedule({ signal }) {
    while (next().run <= LAST_RUN) {
      const { run, at } = next();
      await sleep(Math.max(0, at - Date.now()));
      if (signal.aborted) return;
      store.set("cleanup", { run: run + 1, at: Date.now() + EVERY_MS });
      await store.sync();
      cleanUp(run);
    }
  }

  // A real application would loop for ever.
  while (next().run <= LAST_RUN) await store.lock("cleanup", schedule, { timeout: Infinity });

  await store.close();
  cluster.worker.disconnect();
}
