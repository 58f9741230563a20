// Services that find each other by role, with no registry to run. The oldest web service is asked to shut down.
import { fork } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { Storage } from "hivemap";

async function runService(folder, role, name) {
  // To register is to open the store. A service that closes it, or dies, drops out of the list.
  const store = new Storage("services", { path: folder, metadata: { role, name } });
  store.subscribe("shutdown", async ({ pid }) => {
    if (pid !== process.pid) return;
    console.log(`${name} shuts down`);
    await store.close();
    process.exit();
  });
  await store.sync();

  // A real service would now listen on a port. This one tells its parent, and waits.
  process.on("disconnect", () => process.exit());
  process.send("ready");
}

async function runOperator() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-example-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
  const store = new Storage("services", { path: folder, metadata: { role: "operator" } });

  const withRole = (role) => store.members().filter(({ metadata }) => metadata.role === role);
  function list() {
    for (const role of ["web", "mailer"]) {
      const names = withRole(role).map(({ metadata }) => metadata.name);
      console.log(`${role}: ${names.join(", ")}`);
    }
  }

  const exits = [];
  for (const [role, name] of [
    ["web", "web-1"],
    ["mailer", "mailer-1"],
    ["web", "web-2"],
  ]) {
    const service = fork(fileURLToPath(import.meta.url), [folder, role, name]);
    exits.push(once(service, "exit"));
    await once(service, "message");
  }
  await store.sync();
  list();

  const [oldest] = withRole("web").sort((a, b) => a.joinedAt - b.joinedAt);
  store.publish("shutdown", { pid: oldest.pid });
  const [left] = await once(store, "leave");
  console.log(`${left.metadata.name} has left`);
  list();

  for (const { pid } of [...withRole("web"), ...withRole("mailer")]) store.publish("shutdown", { pid });
  await Promise.all(exits);
  await store.close();
}

const serviceArguments = process.argv.slice(2);
await (serviceArguments.length > 0 ? runService(...serviceArguments) : runOperator());
