// The line between a test and a member. It is a socket of its own, so that it is the same for a process, a cluster
// worker and a thread, and leaves the IPC channel to the store.
import v8 from "node:v8";

const HEADER_BYTES = 4;

export function send(socket, message) {
  const body = v8.serialize(message);
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt32BE(body.length);
  socket.write(Buffer.concat([header, body]));
}

export function receive(socket, listener) {
  let bodyBytes = null;
  socket.on("readable", () => {
    for (let bytes; (bytes = socket.read(bodyBytes ?? HEADER_BYTES));) {
      // The last read from a killed member can be short.
      if (bytes.length < (bodyBytes ?? HEADER_BYTES)) return;
      if (bodyBytes === null) {
        bodyBytes = bytes.readUInt32BE();
      } else {
        bodyBytes = null;
        listener(v8.deserialize(bytes));
      }
    }
  });
}
