// A login in one worker, a visit in another, and a logout that the next request sees.
import cluster from "node:cluster";
import { once } from "node:events";
import express from "express";
import session from "express-session";
import { Storage } from "hivemap";
import { SessionStore } from "hivemap/express-session";

if (cluster.isWorker) {
  // Without `persist: false`, sessions outlive a restart too.
  const storage = new Storage("sessions-example", { persist: false });
  const app = express();
  app.use(
    session({
      store: new SessionStore(storage),
      secret: "replace this",
      cookie: { maxAge: 60 * 60_000 },
      resave: false,
      saveUninitialized: false,
    }),
  );
  const whoAmI = (req, res) => res.send(`worker ${cluster.worker.id}: ${req.session?.user ?? "nobody"}`);
  app.get("/login", (req, res) => {
    req.session.user = "Ann";
    whoAmI(req, res);
  });
  app.get("/me", whoAmI);
  app.get("/logout", (req, res) => req.session.destroy(() => whoAmI(req, res)));
  // A port for each worker, so that the client below can choose.
  const server = app.listen({ host: "127.0.0.1", port: 0, exclusive: true }, () => process.send(server.address().port));
  process.on("disconnect", () => server.close());
} else {
  const ports = await Promise.all([1, 2].map(async () => (await once(cluster.fork(), "message"))[0]));
  let cookie = "";
  for (const [index, path] of ["/login", "/me", "/logout", "/me"].entries()) {
    const response = await fetch(`http://127.0.0.1:${ports[index % 2]}${path}`, { headers: { cookie } });
    cookie = response.headers.get("set-cookie")?.split(";")[0] ?? cookie;
    console.log(path, await response.text());
  }
  cluster.disconnect();
}
