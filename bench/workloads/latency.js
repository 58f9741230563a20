// From `set` in one member to the `watch` listener of another, against the least that two hops can cost.
import { once } from "node:events";
import net from "node:net";
import path from "node:path";
import { digits, interleave, median, now, quantile } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { own, storeJobs } from "../lib/stores.js";

const SAMPLES = 1000;
let send;
let delays = [];
let onFull;

function arrived(sentAt) {
  if (delays.push(now() - sentAt) === SAMPLES) onFull?.();
}

export const jobs = {
  ...storeJobs,
  async relay(address) {
    const sockets = [];
    const server = net.createServer((socket) => {
      sockets.push(socket);
      socket.on("data", (bytes) => sockets.forEach((other) => other !== socket && other.write(bytes)));
    });
    await once(server.listen(address), "listening");
  },
  async dial(address) {
    const socket = net.connect(address);
    await once(socket, "connect");
    send = () => socket.write(Buffer.from(Float64Array.of(now()).buffer));
    socket.on("data", (bytes) => {
      for (let at = 0; at < bytes.length; at += 8) arrived(bytes.readDoubleLE(at));
    });
  },
  watch() {
    own.store.watch("sent", ({ value }) => arrived(value));
  },
  /** One message a millisecond, so that each finds the processes asleep. */
  async send() {
    for (let i = 0; i < SAMPLES; i++) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      if (send) send();
      else own.store.set("sent", now());
    }
  },
  async delays() {
    if (delays.length < SAMPLES) await new Promise((resolve) => (onFull = resolve));
    const all = delays;
    delays = [];
    return all;
  },
};

export function run(report) {
  return withScene(import.meta.url, async (scene) => {
    const [, writer, watcher] = await scene.members(3);
    await watcher.watch();
    const [relay, sender, receiver] = await scene.processes(3);
    const address = path.join(scene.folder(), "sock");
    await relay.relay(address);
    await receiver.dial(address);
    await sender.dial(address);

    const tails = { hivemap: [], "a bare socket relay": [] };
    const measure = (name, from, to) => async () => {
      await from.send();
      const all = await to.delays();
      tails[name].push(quantile(all, 0.99));
      return median(all);
    };
    const result = await interleave({
      hivemap: measure("hivemap", writer, watcher),
      "a bare socket relay": measure("a bare socket relay", sender, receiver),
    });
    const format = (ms, name) => `${digits(ms * 1000)} µs (p99 ${digits(median(tails[name]) * 1000)})`;
    const title = "`set` to another member's `watch`, median";
    report.compare(title, result, { peers: ["a bare socket relay"], target: 1.5, lowerIsBetter: true, format });
  });
}
