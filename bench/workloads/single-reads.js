// One `get` in each callback, so that each pays for a look at the end of the log. The least that can cost is one read
// at the end of a file. What an empty callback takes is subtracted from both.
import fs from "node:fs";
import path from "node:path";
import { digits, interleave, now } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { keyOf, own, storeJobs } from "../lib/stores.js";

const KEYS = 1000;
const CALLBACKS = 100_000;
const keys = Array.from({ length: KEYS }, (_, i) => keyOf(i));
let work = () => {};

export const jobs = {
  ...storeJobs,
  async useStore() {
    for (const key of keys) own.store.set(key, `value of ${key}`);
    await own.store.sync();
    work = (i) => {
      if (!own.store.get(keys[i % KEYS])) throw new Error("a miss");
    };
  },
  useFile(file) {
    const bytes = Buffer.alloc(4096);
    fs.writeFileSync(file, bytes);
    const fd = fs.openSync(file, "r");
    work = () => fs.readSync(fd, bytes, 0, bytes.length, bytes.length);
  },
  microseconds: () =>
    new Promise((resolve) => {
      const start = now();
      let done = 0;
      setImmediate(function next() {
        work(done);
        if (++done < CALLBACKS) setImmediate(next);
        else resolve(((now() - start) * 1000) / CALLBACKS);
      });
    }),
};

export function run(report) {
  return withScene(import.meta.url, async (scene) => {
    const [, member] = await scene.members(2);
    const [reader, idle] = await scene.processes(2);
    await member.useStore();
    await reader.useFile(path.join(scene.folder(), "file"));
    const net = (child) => async () => (await child.microseconds()) - (await idle.microseconds());
    const result = await interleave({ hivemap: net(member), "a bare `fs.readSync`": net(reader) });
    const shown = {
      peers: ["a bare `fs.readSync`"],
      target: 2,
      lowerIsBetter: true,
      format: (us) => `${digits(us)} µs`,
    };
    report.compare("one `get` in each callback", result, shown);
  });
}
