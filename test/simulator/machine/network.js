import { Inode } from "./file-system.js";
import { TurnPromise } from "./microtasks.js";

/** One end of a Unix socket. */
class Socket {
  peer = undefined;
  #events = undefined;
  /** Written by the peer and not yet read. What exceeds the kernel's buffer is still in the peer's memory. */
  #inbox = [];
  #inboxBytes = 0;
  #ended = false;
  #closed = false;
  #scheduled = false;
  #exit = () => this.close();

  constructor(process) {
    this.process = process;
    process.onExit.add(this.#exit);
    process.machine.sockets.add(this);
  }

  get queuedBytes() {
    return Math.max(0, this.peer.#inboxBytes - this.process.machine.socketBufferBytes);
  }

  start(events) {
    this.#events = events;
    this.#schedule();
  }

  write(bytes) {
    const { peer } = this;
    if (!this.process.step("send", peer.process.name) || this.#closed || peer.#closed || peer.#ended) return;
    peer.#inbox.push(Buffer.from(bytes));
    peer.#inboxBytes += bytes.length;
    peer.#schedule();
  }

  close() {
    if (this.#closed) return;
    this.#closed = true;
    this.#inboxBytes = 0;
    this.process.onExit.delete(this.#exit);
    this.process.machine.sockets.delete(this);
    this.peer.#end(this.process.machine.socketBufferBytes);
  }

  /** Breaks the connection, losing some of what is on its way in each direction. */
  cut() {
    const { machine } = this.process;
    machine.note?.(this.process.name, `is cut off from ${this.peer.process.name}`);
    for (const end of [this, this.peer]) end.#end(machine.random.integer(0, end.#inboxBytes));
  }

  #end(keptBytes) {
    this.#inboxBytes = Math.min(this.#inboxBytes, keptBytes);
    this.#inbox = [Buffer.concat(this.#inbox, this.#inboxBytes)];
    this.#ended = true;
    this.#schedule();
  }

  #schedule() {
    if (this.#scheduled || this.#closed || !this.#events || (this.#inboxBytes === 0 && !this.#ended)) return;
    this.#scheduled = true;
    this.process.after(this.process.machine.delay("network"), () => this.#deliver());
  }

  #deliver() {
    const { random, socketBufferBytes } = this.process.machine;
    this.#scheduled = false;
    if (this.#closed) return;
    if (this.#inboxBytes === 0) {
      this.close();
      return this.#events.close();
    }
    const all = this.#inbox.length === 1 ? this.#inbox[0] : Buffer.concat(this.#inbox);
    const length = Math.min(socketBufferBytes, random.chance(0.1) ? random.integer(1, all.length) : all.length);
    this.#inbox = length < all.length ? [all.subarray(length)] : [];
    this.#inboxBytes -= length;
    this.#schedule();
    this.#events.data(length < all.length ? all.subarray(0, length) : all);
  }
}

/** The host's `Network` for one process. A listener is a file in the seat, as a real one is. */
export function networkOf(process) {
  const { machine } = process;
  const { files } = machine;
  const answer = (call, path, result) =>
    new TurnPromise((resolve) => {
      if (!process.step(call, path)) return;
      const value = result();
      process.after(machine.delay("network"), () => resolve(value));
    });

  function listen(path, accept) {
    const listener = { process, accept, open: true };
    const bind = () => (files.add(path, new Inode(), "listen").listener = listener);
    bind();
    return {
      address: "sock",
      mend: () => process.alive && listener.open && !files.find(path) && files.find(path, 1) && bind(),
      close() {
        listener.open = false;
        if (process.alive) files.unlink(path);
      },
    };
  }

  function connect(path) {
    const listener = files.find(path)?.listener;
    if (!listener) return "missing";
    if (!listener.open || !listener.process.alive) return "refused";
    const near = new Socket(process);
    const far = (near.peer = new Socket(listener.process));
    far.peer = near;
    far.process.after(machine.delay("network"), () => (listener.open ? listener.accept(far) : far.close()));
    return near;
  }

  return {
    transport: "socket",
    isUsable: true,
    ready: () => TurnPromise.resolve(true),
    listen: (seat, accept) => answer("listen", seat, () => listen(`${seat}/sock`, accept)),
    connect: (address, seat) => answer("connect", seat, () => connect(`${seat}/${address}`)),
    tidy() {},
  };
}
