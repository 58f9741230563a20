import { io as connect } from "socket.io-client";
import { expect, onTestFinished, test } from "vitest";
import { until } from "../../support/index.js";
import { startServers } from "./servers.js";

function serve(store, _, { require, state }) {
  const { createAdapter } = require("hivemap/socket.io");
  const { Server } = require("socket.io");
  // So long that no test can pass by the heartbeat.
  const adapter = createAdapter(store, { heartbeatInterval: 300_000, heartbeatTimeout: 600_000 });
  const io = (state.io = new Server(state.server, { adapter }));
  io.of("/other");
  io.on("connection", (socket) => {
    socket.data = { pid: process.pid };
    if (socket.handshake.auth.room) socket.join(socket.handshake.auth.room);
  });
  state.told = [];
  io.on("tell", (...args) => state.told.push(args));
  io.on("ask", (reply) => (state.mute ? (state.asked = true) : reply(process.pid)));
}

/** A connected client that notes what it hears, and answers "question" with its id and some bytes. */
async function client(worker, { room, namespace = "" } = {}) {
  const socket = connect(worker.url + namespace, {
    auth: { room },
    forceNew: true,
    reconnection: false,
    transports: ["websocket"],
  });
  onTestFinished(() => void socket.disconnect());
  socket.heard = [];
  socket.on("news", (...args) => socket.heard.push(...args));
  socket.on("question", (reply) => reply({ id: socket.id, bytes: Buffer.from([7]) }));
  await new Promise((resolve, reject) => socket.on("connect", resolve).on("connect_error", reject));
  return socket;
}

/** Runs `fn(io, argument)` in the worker. */
export function withIo(worker, fn, argument) {
  return worker.run((store, { source, argument }, { state }) => (0, eval)(source)(state.io, argument), {
    source: String(fn),
    argument,
  });
}

/** What each client has heard, once all that the worker sent has arrived. */
async function heardFrom(worker, clients) {
  await withIo(worker, (io) => [io.emit("news", "end"), io.of("/other").emit("news", "end")]);
  await until(() => clients.every(({ heard }) => heard.includes("end")));
  return clients.map(({ heard }) => heard.splice(0).slice(0, -1));
}

function serverCount(worker, count) {
  return until(async () => (await withIo(worker, (io) => io.of("/").adapter.serverCount())) === count);
}

export function socketIo(environment) {
  async function start(count) {
    const started = await startServers(environment, count, serve);
    for (const worker of started.workers) await serverCount(worker, count);
    return started;
  }

  test("a broadcast reaches its rooms and its namespace in every worker, once and in order", async () => {
    const { workers } = await start(3);
    const clients = await Promise.all([
      client(workers[0], { room: "a.b" }),
      client(workers[1], { room: "a.b" }),
      client(workers[2]),
      client(workers[2], { namespace: "/other" }),
    ]);
    await withIo(workers[1], (io) => {
      io.local.emit("news", "local");
      io.emit("news", "all");
      io.to("a.b").emit("news", "room");
      io.except("a.b").emit("news", "outside");
      io.of("/other").emit("news", "other");
    });
    expect(await heardFrom(workers[1], clients)).toEqual([
      ["all", "room"],
      ["local", "all", "room"],
      ["all", "outside"],
      ["other"],
    ]);
  });

  test("a client of another worker gets the same binary packets as one of this worker", async () => {
    const { workers } = await start(2);
    const clients = await Promise.all(workers.map((worker) => client(worker)));
    await withIo(workers[0], (io) => {
      const bytes = () => Uint8Array.of(0, 255);
      io.emit("news", Buffer.from(bytes()), bytes(), { deep: [bytes().buffer], at: new Date(0) });
    });
    const bytes = Buffer.from([0, 255]);
    const expected = [bytes, bytes, { deep: [bytes], at: "1970-01-01T00:00:00.000Z" }];
    expect(await heardFrom(workers[0], clients)).toEqual([expected, expected]);
  });

  test("a broadcast collects the acknowledgements of every worker's clients", async () => {
    const { workers } = await start(3);
    const clients = await Promise.all([0, 1, 1].map((index) => client(workers[index])));
    const answers = await withIo(workers[2], (io) => io.timeout(30_000).emitWithAck("question"));
    expect(answers).toHaveLength(3);
    for (const { id } of clients) expect(answers).toContainEqual({ id, bytes: Buffer.from([7]) });
  });

  test("fetchSockets, socketsJoin, socketsLeave and disconnectSockets act in every worker", async () => {
    const { workers } = await start(2);
    const [near, far, other] = await Promise.all([
      client(workers[0], { room: "old" }),
      client(workers[1], { room: "old" }),
      client(workers[1]),
    ]);
    const fetchRoom = (room) =>
      withIo(
        workers[0],
        async (io, room) => (await io.in(room).fetchSockets()).map(({ id, data }) => ({ id, ...data })),
        room,
      );
    const both = [
      { id: near.id, pid: workers[0].pid },
      { id: far.id, pid: workers[1].pid },
    ];
    expect(await fetchRoom("old")).toEqual(both);
    await withIo(workers[0], (io) => io.in("old").socketsJoin("new"));
    await withIo(workers[0], (io) => io.socketsLeave("old"));
    expect([await fetchRoom("old"), await fetchRoom("new")]).toEqual([[], both]);

    await withIo(workers[0], (io) => io.in("new").disconnectSockets());
    await until(() => near.disconnected && far.disconnected);
    expect(await fetchRoom([])).toEqual([{ id: other.id, pid: workers[1].pid }]);
  });

  test("a server's very first calls reach every other server", async () => {
    const { hive, workers } = await start(2);
    const clients = await Promise.all(workers.map((worker) => client(worker)));
    const [ids, pids, answers] = await (
      await hive.spawn()
    ).run((store, _, { require }) => {
      const adapter = require("hivemap/socket.io").createAdapter(store);
      const io = new (require("socket.io").Server)({ adapter });
      const ids = io.fetchSockets().then((sockets) => sockets.map(({ id }) => id));
      return Promise.all([ids, io.serverSideEmitWithAck("ask"), io.timeout(30_000).emitWithAck("question")]);
    });
    expect(ids.sort()).toEqual(clients.map(({ id }) => id).sort());
    expect(pids.sort()).toEqual(workers.map(({ pid }) => pid).sort());
    expect(answers).toHaveLength(2);
  });

  test("a new server waits for none that was killed before it", async () => {
    const { hive, workers } = await start(2);
    await workers[1].kill();
    await workers[0].until((store) => store.members().length === 1);
    const count = await (
      await hive.spawn()
    ).run((store, _, { require }) => {
      const adapter = require("hivemap/socket.io").createAdapter(store);
      return new (require("socket.io").Server)({ adapter }).of("/").adapter.serverCount();
    });
    expect(count).toBe(2);
  });

  test("serverSideEmit reaches the other workers, and brings back their answers", async () => {
    const { hive, workers } = await start(3);
    await withIo(workers[1], (io) => io.serverSideEmit("tell", 1, { two: 2 }));
    const pids = await withIo(workers[1], (io) => io.serverSideEmitWithAck("ask"));
    expect(pids.sort()).toEqual([workers[0].pid, workers[2].pid].sort());
    expect(await hive.all((store, _, { state }) => state.told.length)).toEqual(
      hive.running.map((member) => (member === workers[1] ? 0 : 1)),
    );
    expect(await workers[2].state("told")).toEqual([[1, { two: 2 }]]);
  });

  test.for([
    ["manager", 0],
    ["worker", 2],
  ])("a killed %s does not hang the requests of the others", async ([, index]) => {
    const { workers } = await start(3);
    const [asker, victim, survivor] = [workers[1], workers[index], workers[2 - index]];
    const { id } = await client(survivor);
    await client(victim);
    await victim.run((store, _, { state }) => (state.mute = true));
    const asking = withIo(asker, (io) => io.serverSideEmitWithAck("ask"));
    await victim.until((store, _, { state }) => state.asked);
    await victim.kill();

    const fetching = withIo(asker, async (io) => (await io.timeout(30_000).fetchSockets()).map(({ id }) => id));
    expect(await asking).toEqual([survivor.pid]);
    expect(await fetching).toEqual([id]);
    expect(await withIo(asker, (io) => io.timeout(30_000).emitWithAck("question"))).toMatchObject([{ id }]);
  });

  test("a closed server is no longer counted, and leaves no listener on its handle", async () => {
    const { workers } = await start(2);
    await withIo(workers[1], (io) => io.close());
    await serverCount(workers[0], 1);
    expect(await workers[1].call("eventNames")).toEqual([]);
  });

  test("a listener that throws is an uncaught exception", async () => {
    const { workers } = await start(2);
    await workers[0].run((store, _, { state }) => {
      process.once("uncaughtException", (error) => (state.uncaught = error.message));
      state.io.on("fail", () => JSON.parse("{"));
    });
    await withIo(workers[1], (io) => io.serverSideEmit("fail"));
    expect(await workers[0].until((store, _, { state }) => state.uncaught)).toMatch(/JSON/);
  });

  test("a message that cannot be sent is reported", async () => {
    const { workers } = await start(1);
    const code = await workers[0].run(async (store, _, { state }) => {
      const reported = new Promise((resolve) => store.once("error", resolve));
      const cycle = {};
      state.io.serverSideEmit("tell", Object.assign(cycle, { cycle }));
      return (await reported).code;
    });
    expect(code).toBe("ERR_INVALID_VALUE");
  });
}
