// A counter that loses nothing to a reload, a change of scale or a killed instance. PM2 ends it, not it itself:
//
//     PORT=3000 pm2 start examples/integrations/pm2-app.js --name counter -i 2 --wait-ready
//     curl -X POST http://127.0.0.1:3000
//     pm2 reload counter
import { createServer } from "node:http";
import { Storage } from "hivemap";

const store = new Storage("counter");
await store.sync();

const server = createServer(async (request, response) => {
  try {
    const count = await store.increment("count", request.method === "POST" ? 1 : 0);
    response.end(JSON.stringify({ count, pid: process.pid, manager: store.members().find((m) => m.isManager)?.pid }));
  } catch (error) {
    response.writeHead(503).end(error.message);
  }
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => process.send?.("ready"));

// PM2 asks with SIGINT, and kills after its kill_timeout.
process.once("SIGINT", () => server.close(() => store.close().finally(() => process.exit())));
