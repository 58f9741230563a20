// A node:cluster HTTP server with two workers. Each request reads one of 10,000 records and sends it as JSON.
import cluster from "node:cluster";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { digits, interleave, now } from "../lib/measure.js";
import { jobMain, withScene } from "../lib/scene.js";
import { keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const KEYS = 10_000;
const CONNECTIONS = 64;
const RUN_MS = 1500;
const record = recordOf(1234);

const sources = {
  hivemap: (key) => own.store.get(key),
  Redis: async (key) => JSON.parse(await own.redis.get(key)),
  nothing: () => record,
};

export const jobs = {
  ...storeJobs,
  async fillRedis() {
    await Promise.all(Array.from({ length: KEYS }, (_, i) => own.redis.set(keyOf(i), JSON.stringify(recordOf(i)))));
  },
  async primary(...args) {
    cluster.setupPrimary({ exec: jobMain });
    const ports = [0, 1].map(async () => {
      const worker = cluster.fork();
      await once(worker, "message");
      worker.send({ id: 1, job: "serve", args });
      return (await once(worker, "listening"))[0].port;
    });
    return (await Promise.all(ports))[0];
  },
  async serve(source, { path, socket }) {
    if (source === "hivemap") await storeJobs.open({ path });
    if (source === "Redis") await storeJobs.connect(socket);
    const handle = async (request, response) => {
      const found = await sources[source](request.url.slice(1));
      response.statusCode = found ? 200 : 404;
      response.end(JSON.stringify(found));
    };
    http.createServer(handle).listen(0, "127.0.0.1");
  },
  /** Raw sockets, so that the client takes as little as it can of the cores that it shares with the server. */
  async load(port) {
    const start = now();
    let answered = 0;
    const lane = async () => {
      const socket = net.connect(port, "127.0.0.1");
      const ask = () => socket.write(`GET /${keyOf(answered % KEYS)} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
      socket.on("data", (bytes) => {
        if (bytes.latin1Slice(9, 12) !== "200") socket.destroy(new Error("a request failed"));
        else if (++answered && now() - start < RUN_MS) ask();
        else socket.destroy();
      });
      ask();
      await once(socket, "close");
    };
    await Promise.all(Array.from({ length: CONNECTIONS }, lane));
    return (answered / (now() - start)) * 1000;
  },
};

export function run(report) {
  return withScene(import.meta.url, async (scene) => {
    const where = { path: scene.folder(), socket: await scene.redis() };
    const client = await scene.process();
    await client.open({ path: where.path });
    await client.fill(KEYS);
    await client.close();
    await client.connect(where.socket);
    await client.fillRedis();
    const contenders = {};
    for (const source of Object.keys(sources)) {
      const port = await (await scene.process()).primary(source, where);
      contenders[source] = () => client.load(port);
    }
    const result = await interleave(contenders);
    const rows = Object.keys(sources).map((name) => [
      name,
      digits(result.of(name)),
      `${digits(100 * result.ratio(name, "nothing"), 2)}%`,
    ]);
    report.table("http", ["the record comes from", "requests a second", "of the bare server"], rows);
  });
}
