import { once } from "node:events";
import net from "node:net";
import { onTestFinished } from "vitest";
import { FrameReader } from "../../dist/esm/backends/local/files/frame.js";
import { termFile } from "./helpers.js";

/** A bare connection to the manager of a store that the test has opened. `heads` are the frames that it was sent. */
export async function visit(store) {
  const socket = net.connect(termFile(store.path).socket);
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  const heads = [];
  const reader = new FrameReader();
  socket.on("data", (chunk) => reader.push(chunk, ({ head }) => heads.push(head))).on("error", () => {});
  return { socket, heads, closed: new Promise((resolve) => socket.on("close", resolve)) };
}
