// The primary of a test cluster. It loads nothing of the library, unless the module that it is given does.
import cluster from "node:cluster";

const { exec, serialization, primary } = JSON.parse(process.argv[2]);
cluster.setupPrimary({ exec, args: [], serialization });
if (primary) await import(primary);

process.on("message", ({ id, env }) => {
  const worker = cluster.fork(env);
  process.send({ id, pid: worker.process.pid });
  worker.on("exit", () => process.connected && process.send({ id, exited: true }));
});
process.on("disconnect", () => process.exit());
process.send({ ready: true });
