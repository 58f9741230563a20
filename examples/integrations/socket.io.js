// Socket.IO on two workers behind one port. @socket.io/sticky keeps each client with its worker, and the adapter
// carries broadcasts and requests between the workers.
import cluster from "node:cluster";
import { once } from "node:events";
import { createServer } from "node:http";
import { setupMaster, setupWorker } from "@socket.io/sticky";
import { Storage } from "hivemap";
import { createAdapter } from "hivemap/socket.io";
import { Server } from "socket.io";
import { io as connect } from "socket.io-client";

if (cluster.isWorker) {
  const storage = new Storage("chat-example", { persist: false });
  const io = new Server(createServer(), { adapter: createAdapter(storage) });
  setupWorker(io);
  io.on("connection", (socket) => {
    socket.data.worker = cluster.worker.id;
    socket.join("lobby");
    socket.on("say", (text) => socket.to("lobby").emit("said", text));
    socket.on("who", async (reply) => reply((await io.in("lobby").fetchSockets()).map(({ data }) => data.worker)));
  });
  process.on("SIGTERM", () => process.exit());
  await storage.sync();
  process.send("ready");
} else {
  const server = createServer();
  setupMaster(server, { loadBalancingMethod: "round-robin" });
  cluster.setupPrimary({ serialization: "advanced" });
  await Promise.all([1, 2].map(() => once(cluster.fork(), "message")));
  await once(server.listen(0, "127.0.0.1"), "listening");

  async function enter() {
    const client = connect(`http://127.0.0.1:${server.address().port}`, { forceNew: true });
    await once(client, "connect");
    return client;
  }
  const [ann, bob] = [await enter(), await enter()];
  ann.emit("say", "hello from Ann");
  console.log("Bob hears:", ...(await once(bob, "said")));
  console.log("The lobby has clients of workers", (await bob.emitWithAck("who")).sort().join(" and "));

  for (const client of [ann, bob]) client.disconnect();
  server.close();
  server.closeAllConnections();
  for (const worker of Object.values(cluster.workers)) worker.process.kill();
}
