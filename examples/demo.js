// A clustered HTTP server whose workers share data, and keep it through a crash and a restart.
import assert from "node:assert/strict";
import cluster from "node:cluster";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import os from "node:os";
import path from "node:path";
import { json } from "node:stream/consumers";

const WORKERS = 3;

// The application. Only workers load the library.
async function serve() {
  const { Storage } = await import("hivemap");
  const store = new Storage("shop", { path: process.env.DATA_FOLDER });
  await store.sync();

  async function answer(request) {
    if (request.method === "POST") {
      const order = await store.increment("orders");
      store.set([`stock:${request.url.slice(1)}`], `sold in order ${order}`);
    }
    // The answer says that the write is saved.
    await store.sync();
    const stock = Object.fromEntries(store.entries("stock:").map(([key, note]) => [key.slice("stock:".length), note]));
    return { pid: process.pid, isManager: store.isManager, stock, orders: store.get("orders") };
  }

  http
    .createServer((request, response) => {
      answer(request).then(
        (result) => response.end(JSON.stringify(result)),
        (error) => response.writeHead(503).end(JSON.stringify({ error: error.message })),
      );
    })
    .listen(0, "127.0.0.1");

  process.on("disconnect", () => store.close());
}

// The rest plays the application's users and operators.
async function present() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-demo-"));
  const workers = () => Object.values(cluster.workers);
  let port;

  async function startWorkers(count) {
    const start = () => once(cluster.fork({ DATA_FOLDER: folder }), "listening");
    [[{ port }]] = await Promise.all(Array.from({ length: count }, start));
  }

  async function request(method, url) {
    // A new connection each time, so that the workers take turns.
    const outgoing = http.request({ host: "127.0.0.1", port, method, path: url, agent: false });
    const [response] = await once(outgoing.end(), "response");
    const body = await json(response);
    assert.equal(response.statusCode, 200, body.error);
    return body;
  }

  async function askEveryWorker() {
    const answers = new Map();
    while (answers.size < WORKERS) {
      const answer = await request("GET", "/");
      answers.set(answer.pid, answer);
    }
    for (const { pid, isManager, orders, stock } of answers.values()) {
      console.log(`  ${isManager ? "manager" : "worker "} ${pid}: ${JSON.stringify({ orders, ...stock })}`);
    }
    return [...answers.values()];
  }

  const stopWorkers = () => Promise.all(workers().map((worker) => once(worker.disconnect(), "exit")));

  try {
    console.log(`Starting ${WORKERS} workers and placing an order through each`);
    await startWorkers(WORKERS);
    for (const item of ["lamp", "desk", "sofa"]) {
      console.log(`  POST /${item} went to ${(await request("POST", `/${item}`)).pid}`);
    }

    console.log("\nEvery worker has all the orders");
    const { pid } = (await askEveryWorker()).find((answer) => answer.isManager);

    console.log(`\nKilling the manager, ${pid}, and respawning it`);
    const manager = workers().find((worker) => worker.process.pid === pid);
    manager.process.kill("SIGKILL");
    await Promise.all([once(manager, "exit"), once(manager, "disconnect")]);
    await startWorkers(1);
    await askEveryWorker();

    console.log("\nStopping every worker and starting new ones");
    await stopWorkers();
    await startWorkers(WORKERS);
    await askEveryWorker();
  } finally {
    await stopWorkers();
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

await (cluster.isPrimary ? present() : serve());
