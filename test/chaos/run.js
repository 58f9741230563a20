// The long form of chaos.test.js. An argument picks scenarios by name: npm run chaos -- "under load"
import os from "node:os";
import { fileURLToPath } from "node:url";
import { startVitest } from "vitest/node";

const machine = `${os.availableParallelism()} cores (${os.cpus()[0]?.model}), load average ${os.loadavg()[0].toFixed(1)}`;
console.log(`Node ${process.version}, ${os.type()}, ${machine}`);

await startVitest("test", ["test/chaos/chaos.test.js"], {
  root: fileURLToPath(new URL("../..", import.meta.url)),
  watch: false,
  reporters: ["verbose"],
  provide: { long: true },
  disableConsoleIntercept: true,
  testNamePattern: process.argv[2],
});
