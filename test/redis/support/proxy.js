import { once } from "node:events";
import net from "node:net";
import { onTestFinished } from "vitest";
import { HOST } from "./server.js";

/** Stands between members and one of the test's servers, to lose, hold or redirect what passes. Ends with the test. */
export async function startProxy(server) {
  const sockets = new Set();
  const proxy = {
    /** Where new connections go. Without one they are refused. */
    target: server,
    /** While false, requests or replies vanish. */
    passesRequests: true,
    passesReplies: true,
    /** If set, gives what passes in the place of each piece of a request. */
    alter: undefined,
    /** Closes the connections, and lets everything through again. */
    cut() {
      for (const socket of sockets) socket.destroy();
      proxy.passesRequests = proxy.passesReplies = true;
    },
    /** Sends the members to another server, or to none. */
    switchTo(target) {
      proxy.target = target;
      proxy.cut();
    },
  };

  function forward(from, to, passes, alter = (bytes) => bytes) {
    sockets.add(from.setNoDelay());
    from.on("data", (bytes) => passes() && to.write(alter(bytes)));
    from.on("error", () => {});
    from.on("close", () => (sockets.delete(from), to.destroy()));
  }

  const listener = net.createServer((member) => {
    if (!proxy.target) return member.destroy();
    const redis = net.connect(proxy.target.port, HOST);
    forward(
      member,
      redis,
      () => proxy.passesRequests,
      (bytes) => proxy.alter?.(bytes) ?? bytes,
    );
    forward(redis, member, () => proxy.passesReplies);
  });
  await once(listener.listen(0, HOST), "listening");
  onTestFinished(() => (listener.close(), proxy.cut()));
  return Object.assign(proxy, { port: listener.address().port });
}
