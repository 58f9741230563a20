// A file system that promises as little as a real one. Contents last only once their file is synced, and a change of
// names only once its folder is. Power loss keeps any subset of the unsynced changes of names, each whole.

const SECTOR_BYTES = 512;

export function systemError(code, call, path) {
  // Without a stack, which costs more than the rest of a failed call.
  return Object.assign(Object.create(Error.prototype), { message: `${code}: ${call} '${path}'`, code, syscall: call });
}

export class Directory {
  entries = new Map();
  /** As of the last boot. */
  booted = new Map();
}

let inodes = 0;

export class Inode {
  identity = ++inodes;
  /** Each is called when something is appended. */
  watchers = new Set();
  /** The part of an append that the kernel has yet to copy: `{ process, rest }`. */
  appending = undefined;
  /** Whether a power loss has left zeros in front of data that did reach the disk. */
  hasHole = false;
  size = 0;
  modifiedMs = 0;
  /** For a socket file. */
  listener = undefined;
  #buffer = Buffer.alloc(0);
  #synced = 0;
  /** What a failed sync dropped. It still reads back, until the power goes. */
  #dropped = undefined;

  get bytes() {
    return this.#buffer.subarray(0, this.size);
  }

  write(bytes, offset) {
    const end = offset + bytes.length;
    if (end > this.#buffer.length) this.#buffer = Buffer.concat([this.bytes], 2 * end);
    this.#buffer.set(bytes, offset);
    this.size = Math.max(this.size, end);
  }

  append(bytes) {
    this.write(bytes, this.size);
    for (const watcher of this.watchers) watcher();
  }

  /** No append starts before the one under way has ended, or been torn by its process's death. */
  finishAppend() {
    const { appending } = this;
    this.appending = undefined;
    if (appending?.process.alive) this.append(appending.rest);
  }

  truncate(size) {
    this.#buffer.fill(0, size);
    this.size = size;
    this.#synced = Math.min(this.#synced, size);
    this.#dropped = undefined;
  }

  /** A sync that began at this size has succeeded. */
  synced(size) {
    if (!this.#dropped?.reported) this.#dropped = undefined;
    this.#synced = Math.max(this.#synced, Math.min(size, this.size));
  }

  /** Returns the function to call once a process has had its chance to act on the failure. Later syncs then lie. */
  syncFailed() {
    const dropped = (this.#dropped ??= { from: this.#synced, to: this.size, reported: false });
    return () => (dropped.reported = true);
  }

  /** Keeps some of the unsynced end. The file may be longer than what reached the disk, with zeros for the rest. */
  losePower(random) {
    const dropped = this.#dropped;
    if (dropped) this.#buffer.fill(0, dropped.from, this.#synced > dropped.from ? dropped.to : this.size);
    this.hasHole ||= dropped !== undefined && dropped.to > dropped.from && this.#synced > dropped.from;
    const synced = this.#synced;
    const size = random.pick([synced, this.size, random.integer(synced, this.size)]);
    const sector = Math.floor(random.integer(synced, size) / SECTOR_BYTES) * SECTOR_BYTES;
    if (random.chance(0.5)) this.#buffer.fill(0, Math.max(synced, sector));
    this.truncate(size);
    this.#synced = size;
  }
}

const splitPaths = new Map();

function split(path) {
  if (splitPaths.size > 50_000) splitPaths.clear();
  if (!splitPaths.has(path)) splitPaths.set(path, path.split("/").filter(Boolean));
  return splitPaths.get(path);
}

export class FileSystem {
  #root = new Directory();
  /** The changes of names since the last boot: `{ edits: [directory, name, node][], synced }`. */
  #changes = [];

  find(path, up = 0) {
    const names = split(path);
    let node = this.#root;
    for (let i = 0; node && i < names.length - up; i++) node = node.entries?.get(names[i]);
    return node;
  }

  get(path, call, up = 0) {
    const node = this.find(path, up);
    if (!node) throw systemError("ENOENT", call, path);
    return node;
  }

  /** Whether any file matches. */
  some(matches, node = this.#root) {
    return node.entries ? [...node.entries.values()].some((each) => this.some(matches, each)) : matches(node);
  }

  /** Whether any file has this text in it. */
  contains(text) {
    return this.some(({ bytes }) => bytes.includes(text));
  }

  add(path, node, call) {
    if (this.find(path)) throw systemError("EEXIST", call, path);
    this.#change([this.#edit(path, node, call)]);
    return node;
  }

  rename(from, to) {
    this.#change([this.#edit(to, this.get(from, "rename"), "rename"), this.#edit(from, undefined, "rename")]);
  }

  /** Removes a name, if it is there, with whatever is under it. */
  unlink(path) {
    if (this.find(path)) this.#change([this.#edit(path, undefined, "unlink")]);
  }

  touch(path, timeMs) {
    if (this.find(path, 1)) (this.find(path) ?? this.add(path, new Inode(), "touch")).modifiedMs = timeMs;
  }

  /** Begins to sync a folder. Returns the function that completes it. */
  beginSync(directory) {
    const covered = this.#changes.filter(({ synced, edits }) => !synced && edits.some(([at]) => at === directory));
    return () => covered.forEach((change) => (change.synced = true));
  }

  syncAll() {
    for (const change of this.#changes) change.synced = true;
    this.some((inode) => inode.synced(inode.size));
  }

  losePower(random) {
    const survival = random.pick([0, 0.5, 0.9, 1]);
    for (const { edits } of this.#changes)
      for (const [directory] of edits) directory.entries = new Map(directory.booted);
    for (const { edits, synced } of this.#changes) if (synced || random.chance(survival)) edits.forEach(applyEdit);
    this.#changes = [];
    const boot = (node) => {
      if (node instanceof Inode) return node.losePower(random);
      node.booted = new Map(node.entries);
      node.entries.forEach(boot);
    };
    boot(this.#root);
  }

  #edit(path, node, call) {
    return [this.get(path, call, 1), split(path).at(-1), node];
  }

  #change(edits) {
    edits.forEach(applyEdit);
    this.#changes.push({ edits, synced: false });
  }
}

function applyEdit([directory, name, node]) {
  if (node) directory.entries.set(name, node);
  else directory.entries.delete(name);
}
