// A deployment with no one to direct it: start the new workers, and the old ones leave by themselves.
import { fork } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { Storage } from "hivemap";

async function runWorker(folder, version) {
  // Open the store once the worker can serve, since to join is to send the older ones away.
  const store = new Storage("app", { path: folder, metadata: { version } });
  const isOutdated = () => store.members().some(({ metadata }) => metadata.version > version);
  await store.sync();
  if (!isOutdated()) console.log(`version ${version} serves, as start ${await store.increment("starts")}`);
  process.on("disconnect", () => process.exit());
  process.send("ready");

  // Look before waiting: an old worker that is started again finds the newer one already there.
  while (!isOutdated()) await new Promise((resolve) => store.once("join", resolve));
  // A real worker would now stop listening, and finish its requests.
  console.log(`version ${version} leaves`);
  await store.close();
  process.disconnect();
}

async function deploy() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-example-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));

  async function start(version) {
    const child = fork(fileURLToPath(import.meta.url), [folder, version]);
    const exited = once(child, "exit");
    await once(child, "message");
    return { child, exited };
  }

  const old = [await start(1), await start(1)];
  const newer = await start(2);
  await Promise.all(old.map(({ exited }) => exited));
  const latecomer = await start(1);
  await latecomer.exited;
  newer.child.disconnect();
  await newer.exited;
}

const [folder, version] = process.argv.slice(2);
await (folder ? runWorker(folder, Number(version)) : deploy());
