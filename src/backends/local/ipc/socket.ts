// The socket transport: a Unix socket in the manager's seat, or a named pipe on Windows.

import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import * as net from "node:net";
import { tmpdir } from "node:os";
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { codeOf } from "../../../api/errors.js";
import { isWindows } from "../../../platform/file-names.js";
import { quietly, type Connection, type Listener, type Network } from "../host.js";

const SOCKET = "sock";
/** A longer path would be cut short without an error, and two stores could share a socket. */
const MAX_SOCKET_PATH_BYTES = 100;
const FALLBACK_PREFIX = "hivemap-socket-";
const READ_BYTES = 64 * 1024;
let readBuffer: Buffer | undefined;

type Events = Parameters<Connection["start"]>[0];

class SocketConnection implements Connection {
  private events: Events | undefined;

  constructor(private readonly socket: net.Socket) {
    // Every error is followed by "close", which is all that the protocol needs to know.
    socket.unref().on("error", () => {});
  }

  /** A manager says nothing until it is spoken to, which is after `start`. */
  received(chunk: Buffer): void {
    this.events?.data(chunk);
  }

  get queuedBytes(): number {
    return this.socket.writableLength;
  }

  start(events: Events): void {
    this.events = events;
    this.socket.on("data", (chunk) => events.data(chunk));
    // A half-closed socket with writes queued would otherwise linger.
    this.socket.on("end", () => this.socket.destroy());
    this.socket.on("close", () => events.close());
  }

  write(bytes: Buffer): void {
    if (this.socket.writable) this.socket.write(bytes);
  }

  close(): void {
    this.socket.destroy();
  }
}

/** Whether a folder is this user's alone, so that nobody else can have put a socket in it. */
export function isPrivateFolder(path: string): boolean {
  const stats = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return false;
  const uid = process.geteuid?.();
  return uid === undefined || (stats.uid === uid && (stats.mode & 0o077) === 0);
}

function fits(path: string): boolean {
  return Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES;
}

function makeShortFolder(): string {
  const base = fits(join(tmpdir(), `${FALLBACK_PREFIX}XXXXXX`, "to", SOCKET)) ? tmpdir() : "/tmp";
  return fs.mkdtempSync(resolve(base, FALLBACK_PREFIX));
}

/** A name for a socket's path that is short enough to bind or connect to, until `release`. */
function shorten(path: string): { path: string; release: () => void } {
  if (isWindows || fits(path)) return { path, release() {} };
  const fd = fs.openSync(dirname(path), "r");
  const byDescriptor = `/proc/self/fd/${fd}`;
  if (fs.existsSync(`${byDescriptor}/.`)) return { path: join(byDescriptor, SOCKET), release: () => fs.closeSync(fd) };
  fs.closeSync(fd);
  const link = join(makeShortFolder(), "to");
  fs.symlinkSync(dirname(path), link);
  return { path: join(link, SOCKET), release: () => quietly(() => fs.rmSync(dirname(link), { recursive: true })) };
}

interface Server {
  close(): void;
}

async function serve(fullPath: string, accept: (connection: Connection) => void): Promise<Server> {
  const { path, release } = shorten(fullPath);
  const server = net.createServer((socket) => accept(new SocketConnection(socket))).unref();
  try {
    // Without `exclusive`, a cluster worker would ask the primary to listen for it.
    await new Promise<void>((resolve, reject) => server.on("error", reject).listen({ path, exclusive: true }, resolve));
  } catch (error) {
    release();
    throw error;
  }
  if (!isWindows) quietly(() => fs.chmodSync(path, 0o600));
  // Closing removes what is at `path`, so a descriptor's number must stay this folder's. A link would be left behind.
  let isHeld = path.startsWith("/proc/");
  if (!isHeld) release();
  return {
    close() {
      server.close();
      if (isHeld) release();
      isHeld = false;
    },
  };
}

class SocketListener implements Listener {
  private mending = false;
  private closed = false;

  constructor(
    readonly address: string,
    private readonly path: string,
    private server: Server,
    private readonly accept: (connection: Connection) => void,
  ) {}

  mend(): void {
    if (isWindows || this.mending || fs.existsSync(this.path)) return;
    if (isAbsolute(this.address)) {
      quietly(() => fs.mkdirSync(dirname(this.path), { mode: 0o700 }));
      if (!isPrivateFolder(dirname(this.path))) return;
    }
    this.mending = true;
    // First, because closing removes whatever is at the path.
    this.server.close();
    serve(this.path, this.accept)
      .then((server) => void (this.closed ? server.close() : (this.server = server)))
      .catch(() => {})
      .finally(() => (this.mending = false));
  }

  close(): void {
    this.closed = true;
    this.server.close();
    socketNetwork.tidy(this.address);
  }
}

async function listen(seat: string, accept: (connection: Connection) => void): Promise<Listener> {
  const at = async (address: string): Promise<Listener> => {
    const path = resolve(seat, address);
    return new SocketListener(address, path, await serve(path, accept), accept);
  };
  if (isWindows) return at(`\\\\.\\pipe\\hivemap-${randomBytes(16).toString("hex")}`);
  try {
    return await at(SOCKET);
  } catch (error) {
    // Some file systems hold no sockets.
    if (!fs.existsSync(seat)) throw Object.assign(error as Error, { code: "ENOENT" });
  }
  const address = join(makeShortFolder(), SOCKET);
  return at(address).catch((error: unknown) => {
    socketNetwork.tidy(address);
    throw error;
  });
}

async function connect(address: string, seat: string): ReturnType<Network["connect"]> {
  const fullPath = resolve(seat, address);
  if (!isWindows && isAbsolute(address) && !isPrivateFolder(dirname(fullPath))) return "missing";
  const { path, release } = shorten(fullPath);
  return connectTo(path).finally(release);
}

function connectTo(path: string): ReturnType<Network["connect"]> {
  return new Promise((done, reject) => {
    // Reading into one buffer skips the stream machinery, a good part of the cost of a small message.
    const buffer = (readBuffer ??= Buffer.allocUnsafeSlow(READ_BYTES));
    const callback = (length: number): boolean => {
      connection?.received(buffer.subarray(0, length));
      return true;
    };
    let connection: SocketConnection | undefined;
    const socket = net.connect({ path, onread: { buffer, callback } }, () =>
      done((connection = new SocketConnection(socket))),
    );
    socket.once("error", (error) => {
      const code = codeOf(error);
      if (code === "ECONNREFUSED" || code === "ENOTSOCK") done("refused");
      else if (code === "ENOENT") done(isWindows ? "refused" : "missing");
      else if (code === "EAGAIN" || code === "ECONNRESET" || code === "EPIPE") done("busy");
      else reject(error);
    });
  });
}

export const socketNetwork: Network = {
  transport: "socket",
  isUsable: true,
  ready: () => Promise.resolve(true),
  listen,
  connect,
  tidy(address) {
    const folder = dirname(address);
    if (!basename(folder).startsWith(FALLBACK_PREFIX) || !isPrivateFolder(folder)) return;
    quietly(() => fs.unlinkSync(join(folder, SOCKET)));
    quietly(() => fs.rmdirSync(folder));
  },
};
