// Express in a node:cluster, with express-rate-limit and express-session. Each request is a logged-in user's, so it
// counts a hit, reads the session and renews it. The in-memory stores share nothing, and show the limit.
import cluster from "node:cluster";
import { once } from "node:events";
import net from "node:net";
import { interleave, now, perSecond } from "./measure.js";
import { jobMain, withScene } from "./scene.js";
import { importHivemap, own, storeJobs } from "./stores.js";

const USERS = 64;
const RUN_MS = 700;
/** For each worker. Many workers on few cores take long to compile their hot code. */
const WARM_UP_MS = 3000;
/** Ends every body. express-session holds a response's last byte back until the session is stored. */
const LAST_BYTE = "!";

const stores = {
  async hivemap({ path }) {
    await storeJobs.open({ path });
    const { SessionStore } = await importHivemap("integrations/express-session.js");
    const { RateLimitStore } = await importHivemap("integrations/express-rate-limit.js");
    return { sessions: new SessionStore(own.store), hits: new RateLimitStore(own.store) };
  },
  async Redis({ socket }) {
    const [redis, forSessions, forHits] = await Promise.all(
      ["redis", "connect-redis", "rate-limit-redis"].map((name) => import(name)),
    );
    // connect-redis needs this client, which pipelines by itself. A timer for each command would only slow it.
    const client = await redis.createClient({ socket: { path: socket }, commandOptions: { timeout: 0 } }).connect();
    // Redis ends with the scene, a moment before the workers do.
    client.on("error", () => process.exit(1));
    return {
      sessions: new forSessions.RedisStore({ client }),
      hits: new forHits.RedisStore({ sendCommand: (...command) => client.sendCommand(command) }),
    };
  },
  "in-memory stores": () => ({}),
};

/** One kept-alive connection, and so one worker: the in-memory stores know a user nowhere else. */
function connect(port, user) {
  const socket = net.connect(port, "127.0.0.1").setEncoding("latin1");
  let text = "";
  let call;
  socket.on("error", (error) => call.reject(error));
  socket.on("end", () => call.reject(new Error("a worker ended")));
  socket.on("data", (more) => {
    text += more;
    if (!text.startsWith("HTTP/1.1 200")) call.reject(new Error(`a request failed: ${text}`));
    else if (text.endsWith(LAST_BYTE)) call.resolve(text);
  });
  const ask = (path, headers = "") =>
    new Promise((resolve, reject) => {
      [text, call] = ["", { resolve, reject }];
      socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\nX-User: ${user}\r\n${headers}\r\n`);
    });
  return { ask, close: () => socket.destroy() };
}

export const jobs = {
  async primary(workers, ...args) {
    cluster.setupPrimary({ exec: jobMain });
    const ports = Array.from({ length: workers }, async () => {
      const worker = cluster.fork();
      await once(worker, "message");
      worker.send({ id: 1, job: "serve", args });
      const [{ value, error }] = await once(worker, "message");
      if (error) throw new Error(error);
      return value;
    });
    return (await Promise.all(ports))[0];
  },
  async serve(name, where) {
    const [{ default: express }, { default: session }, { rateLimit }] = await Promise.all(
      ["express", "express-session", "express-rate-limit"].map((module) => import(module)),
    );
    const { sessions, hits } = await stores[name](where);
    const cookie = { maxAge: 3_600_000 };
    const server = express()
      .use(rateLimit({ store: hits, windowMs: 60_000, limit: 1e9, keyGenerator: (request) => request.get("X-User") }))
      .use(session({ store: sessions, secret: "bench", resave: false, saveUninitialized: false, cookie }))
      .get("/login", (request, response) => {
        request.session.user = { name: request.get("X-User"), roles: ["reader"] };
        response.send(`welcome${LAST_BYTE}`);
      })
      .get("/", ({ session: { user } }, response) => response.status(user ? 200 : 401).send(user?.name + LAST_BYTE))
      .listen(0, "127.0.0.1");
    await once(server, "listening");
    return server.address().port;
  },
  async load(port, ms) {
    const logIn = async (_, i) => {
      const connection = connect(port, `user-${i}`);
      const [, cookie] = /set-cookie: ([^;]+)/i.exec(await connection.ask("/login"));
      return { ...connection, headers: `Cookie: ${cookie}\r\n` };
    };
    const users = await Promise.all(Array.from({ length: USERS }, logIn));
    const start = now();
    let answered = 0;
    const browse = async ({ ask, close, headers }) => {
      for (; now() - start < ms; answered++) await ask("/", headers);
      close();
    };
    await Promise.all(users.map(browse));
    return (answered / (now() - start)) * 1000;
  },
};

export function compareExpress(report, workers) {
  return withScene(import.meta.url, async (scene) => {
    const where = { path: scene.folder(), socket: await scene.redis() };
    const client = await scene.process();
    const contenders = {};
    for (const name of Object.keys(stores)) {
      const port = await (await scene.process()).primary(workers, name, where);
      await client.load(port, workers * WARM_UP_MS);
      contenders[name] = () => client.load(port, RUN_MS);
    }
    const result = await interleave(contenders, { warmUp: false });
    const shown = { peers: Object.keys(stores).slice(1), target: workers > 2 ? 1.1 : 1, format: perSecond };
    report.compare(`Express with a session and a rate limit, ${workers} workers`, result, shown);
  });
}
