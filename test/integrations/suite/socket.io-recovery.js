import { io as connect } from "socket.io-client";
import { expect, onTestFinished, test } from "vitest";
import { until } from "../../support/index.js";
import { listen, startServers } from "./servers.js";
import { withIo } from "./socket.io.js";

function serve(store, { recovery, ...options }, { require, state, gate }) {
  const adapter = require("hivemap/socket.io").createAdapter(store, options);
  const io = new (require("socket.io").Server)(state.server, { adapter, connectionStateRecovery: recovery ?? {} });
  state.io = io;
  io.use((socket, next) => (socket.recovered ? ((state.waiting = true), gate("admit").then(next)) : next()));
  io.on("connection", (socket) => {
    socket.on("disconnect", () => (state.left = true));
    if (socket.recovered) return;
    socket.data = { user: "ann" };
    socket.join("room");
    socket.emit("news", "welcome");
  });
}

/** A client that has been welcomed, and moves from worker to worker. */
async function client(first) {
  let worker = first;
  const socket = connect(worker.url, { forceNew: true, reconnection: false, transports: ["websocket"] });
  onTestFinished(() => void socket.disconnect());
  socket.heard = [];
  socket.on("news", (news) => socket.heard.push(news));
  socket.hear = async (news) => (await until(() => socket.heard.includes(news)), socket.heard.splice(0));
  socket.drop = async () => {
    await worker.run((store, _, { state }) => (state.left = false));
    socket.io.engine.close();
    await until(() => socket.disconnected);
    await worker.until((store, _, { state }) => state.left && store.sync().then(() => true));
  };
  socket.returnTo = async (next) => {
    worker = next;
    socket.io.uri = worker.url;
    await new Promise((resolve) => socket.once("connect", resolve).connect());
    return socket.recovered;
  };
  await socket.hear("welcome");
  return socket;
}

function tell(worker, room, ...news) {
  return worker.run(
    (store, { room, news }, { state }) => {
      for (const each of news) state.io.to(room).emit("news", each);
      return store.sync();
    },
    { room, news },
  );
}

/** How many packets the store holds. */
function kept(worker) {
  return worker.run((store) => store.sync().then(() => Object.keys(store.get(["socket.io:packets:/"]) ?? {}).length));
}

export function socketIoRecovery(environment) {
  const start = (count, options = {}) => startServers(environment, count, serve, options);

  test("a client that comes back to another worker keeps its id, rooms and data, and gets what it missed", async () => {
    const { workers } = await start(2);
    const socket = await client(workers[0]);
    const { id } = socket;
    await socket.drop();
    await tell(workers[0], "room", 1, Buffer.from([2]));
    await tell(workers[1], "elsewhere", "not for it");
    await withIo(workers[1], (io) => [io.except("room").emit("news", "nor this"), io.volatile.emit("news", "lost")]);
    await tell(workers[1], id, 3);
    expect(await socket.returnTo(workers[1])).toBe(true);
    await tell(workers[0], [], "end");
    expect([socket.id, await socket.hear("end")]).toEqual([id, [1, Buffer.from([2]), 3, "end"]]);
    const found = await withIo(workers[0], async (io) => (await io.in("room").fetchSockets()).map(({ data }) => data));
    expect(found).toEqual([{ user: "ann" }]);
  });

  test("amid broadcasts from every worker, one that keeps moving hears just what one that stays hears", async () => {
    const { hive, workers } = await start(3);
    const [mover, stayer] = [await client(workers[0]), await client(workers[1])];
    await hive.all((store, _, { state }) => {
      let count = 0;
      state.timer = setInterval(() => state.io.to("room").emit("news", `${process.pid} ${count++}`), 10);
    });
    for (let move = 1; move <= 6; move++) {
      const { length } = mover.heard;
      await until(() => mover.heard.length > length);
      await mover.drop();
      expect(await mover.returnTo(workers[move % 3])).toBe(true);
    }
    await hive.all((store, _, { state }) => (clearInterval(state.timer), store.sync()));
    await tell(workers[2], "room", "end");
    expect(await mover.hear("end")).toEqual(await stayer.hear("end"));
  });

  test("a worker that starts after all the others have closed recovers the client, in order", async () => {
    const { hive, workers } = await start(2);
    const socket = await client(workers[0]);
    await socket.drop();
    const news = Array.from({ length: 40 }, (_, n) => n);
    for (const n of news) await tell(workers[n % 2], "room", n);
    await hive.stopAll();
    const worker = await hive.spawn();
    await listen(worker);
    await worker.run(serve, {});
    expect(await socket.returnTo(worker)).toBe(true);
    expect(await socket.hear(39)).toEqual(news);
  });

  test("what is sent while the middleware runs is not lost", async () => {
    const { workers } = await start(2, { recovery: { skipMiddlewares: false } });
    const socket = await client(workers[0]);
    await socket.drop();
    await tell(workers[0], "room", 1);
    const returned = socket.returnTo(workers[1]);
    await workers[1].until((store, _, { state }) => state.waiting);
    await tell(workers[1], "room", 2);
    await workers[1].open("admit");
    expect(await returned).toBe(true);
    await tell(workers[0], "room", 3);
    expect(await socket.hear(3)).toEqual([1, 2, 3]);
  });

  test("broadcasts, joins and disconnections act in the order of their calls, here and elsewhere", async () => {
    const { workers } = await start(2);
    const sockets = [await client(workers[0]), await client(workers[1])];
    await withIo(workers[0], (io) => {
      io.to("new").emit("news", "too early");
      io.socketsJoin("new");
      io.to("new").emit("news", 1);
      io.timeout(100).emit("news", 2, () => {});
      io.emit("news", 3);
      io.disconnectSockets();
    });
    await until(() => sockets.every((socket) => socket.disconnected));
    for (const { heard } of sockets) expect(heard).toEqual([1, 2, 3]);
  });

  test.for([
    ["maxPackets", 5],
    ["maxPacketBytes", 550],
  ])("%s bounds what is kept, and a client that has missed more is not recovered", async ([option, value]) => {
    const { workers } = await start(2, { [option]: value });
    const socket = await client(workers[0]);
    const noise = Array.from({ length: 10 }, () => "x".repeat(95));
    // Its last packet is long gone, but none since was for it.
    await tell(workers[0], "elsewhere", ...noise);
    await socket.drop();
    await tell(workers[1], "room", "missed");
    expect([await socket.returnTo(workers[1]), await socket.hear("missed")]).toEqual([true, ["missed"]]);

    await socket.drop();
    for (const worker of workers) await tell(worker, "room", ...noise);
    await expect.poll(() => kept(workers[1]), { timeout: 30_000 }).toBe(5);
    expect([await socket.returnTo(workers[0]), await socket.hear("welcome")]).toEqual([false, ["welcome"]]);
  });

  test("a client of a namespace whose packets have all gone is recovered", async () => {
    const { workers } = await start(2);
    const socket = await client(workers[0]);
    await workers[0].run((store) => (store.expire(["socket.io:packets:/"], -1), store.sync()));
    await socket.drop();
    await tell(workers[1], "room", "missed");
    expect([await socket.returnTo(workers[1]), await socket.hear("missed")]).toEqual([true, ["missed"]]);
  });

  test("all that is kept expires, and the client is then a new one", async () => {
    const { workers } = await start(2, { recovery: { maxDisconnectionDuration: 300 } });
    const socket = await client(workers[0]);
    await socket.drop();
    await tell(workers[1], "room", "missed");
    await workers[1].until((store) => store.keys().join() === "socket.io:servers:/");
    expect([await socket.returnTo(workers[1]), await socket.hear("welcome")]).toEqual([false, ["welcome"]]);
  });
}
