// One process writes, waits for the acknowledgement and tells another over a socket, which reads at once.
// Neither is the manager.
import { once } from "node:events";
import net from "node:net";
import path from "node:path";
import { digits } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { own, storeJobs } from "../lib/stores.js";

const WRITES = 10_000;

export const jobs = {
  ...storeJobs,
  async answer(address) {
    const server = net.createServer((socket) =>
      socket.on("data", async () => socket.write(String(own.store ? own.store.get("n") : await own.redis.get("n")))),
    );
    await once(server.listen(address), "listening");
  },
  async countStale(address) {
    const socket = net.connect(address);
    let stale = 0;
    for (let n = 0; n < WRITES; n++) {
      own.store?.set("n", n);
      await (own.store ? own.store.sync() : own.redis.set("n", n));
      socket.write("?");
      if (String(await once(socket, "data")) !== String(n)) stale++;
    }
    socket.destroy();
    return stale;
  },
};

export function run(report) {
  return withScene(import.meta.url, async (scene) => {
    const measure = async ([, writer, reader]) => {
      const address = path.join(scene.folder(), "sock");
      await reader.answer(address);
      return writer.countStale(address);
    };
    const [stale, onRedis] = [await measure(await scene.members(4)), await measure(await scene.clients(4))];
    const percent = (count) => `${digits((100 * count) / WRITES)}%`;
    const title = "plain reads that miss a write which another process has synced and announced";
    report.bound(title, `${percent(stale)} of ${digits(WRITES)} (Redis: ${percent(onRedis)})`, "0%", stale === 0);
  });
}
