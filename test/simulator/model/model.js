// What the log means, said as plainly as it can be and with none of the package's code. An operation is
// `{ kind, path, value, deadline, keepTtl, entryTtl, tags, seen, argument }`, its kind by name.
//
// Left out, since no run meets them: a path to an array's `length`, and a sweep that reaches its limit.

import { bytesIn } from "./size.js";
import { along, find, isDue, nodeOf, replace, ttlsIn } from "./tree.js";

const ANY_VERSION = -1;

const overlap = (a, b) => a.every((key, i) => i >= b.length || key === b[i]);

/** The store at one log position. */
export class Model {
  position = 0;
  time = 0;
  /** Counts the changes. Swaps and evictions name the version that their writer saw. */
  version = 0;
  /** Its children are the entries. */
  root = nodeOf({}, 0);
  /** By id: `{ active, counter, maxSize, maxBytes }`. */
  members = new Map();
  /** `{ member, number, kind, path, tags, spoiled }`, oldest first. */
  claims = [];
  /** Who restores each lost history. */
  adopted = new Map();
  /** `{ kind, path, result }` for each awaited call of the last record. Missing if that was void. */
  answers = undefined;

  /** The model after one more record. `isActive(id)` says how a suspension went, which is for the backend to judge. */
  after({ position, time, member: author, counter }, operations, isActive) {
    const next = Object.assign(new Model(), this, { position, time: Math.max(time, this.time), answers: undefined });
    if (counter > 0 && counter - 1 !== this.members.get(author)?.counter) return next;
    if (counter > 0) next.#setMember(author, { counter });
    const batch = { author, now: next.time, sweptTo: this.version, restored: undefined, isActive };
    next.answers = [];
    for (const op of operations) {
      if (op.kind === "Adopt" && !next.#adopt(op.path[0], author)) break;
      const result = next.#run(op, batch);
      if (result !== undefined) next.answers.push({ kind: op.kind, path: op.path, result });
    }
    return next;
  }

  /** The tree that a handle reads while these writes of its own are pending. */
  rootWith(writes) {
    const draft = Object.assign(new Model(), this);
    for (const op of writes) {
      if (op.kind === "Evict") draft.#put(op.path, undefined);
      else draft.#run(op, { now: op.argument, isPending: true });
    }
    return draft.root;
  }

  /** A claim is granted once no older one is in its way. */
  isGranted(claim) {
    return this.#queue(claim.kind, claim.path)[0] === claim;
  }

  /** Returns the result of an awaited call, and nothing for other operations. */
  #run(op, batch) {
    const { kind, path, argument } = op;
    const { author, now } = batch;
    switch (kind) {
      case "Set":
        return path.length > 1 || op.keepTtl ? this.#setInside(op, batch) : this.#write(op, op.value, now);
      case "Delete":
        this.#spoil((load) => overlap(load.path, path));
        return void (this.#look(path, this.#calledAt(op, batch)) && this.#remove(path));
      case "Expire":
        return this.#expire(op, this.#calledAt(op, batch));
      case "Clear":
        this.#spoil((load) => load.path[0].startsWith(path[0]));
        for (const key of this.root.children.keys()) if (key.startsWith(path[0])) this.#remove([key]);
        return;
      case "Invalidate":
        return this.#invalidate(op, now);
      case "Evict":
        return this.#evict(op, batch);
      case "Sweep":
        return this.#removeAll(this.#due(now));
      case "Increment": {
        const { value } = this.#look(path, now) ?? { value: 0 };
        if (typeof value !== "number") return null;
        this.#write(op, value + argument, now);
        return value + argument;
      }
      case "SetIfAbsent":
        return this.#setIfAbsent(op, now);
      case "Swap":
        return this.#swap(op, batch);
      case "Fill":
        return this.#fill(op, batch);
      case "Lock":
      case "Reserve":
      case "Load":
        if (!this.members.get(author)?.active) return false;
        if (this.claims.some(({ member, number }) => member === author && number === argument)) return false;
        this.claims = [...this.claims, { member: author, number: argument, kind, path, tags: op.tags, spoiled: false }];
        return true;
      case "Release":
        return this.#release(({ member, number }) => member === author && number === argument);
      case "Join": {
        const counter = Math.max(argument, this.members.get(author)?.counter ?? 0);
        return this.#setMember(author, {
          active: true,
          counter,
          maxSize: op.value.maxSize,
          maxBytes: op.value.maxBytes,
        });
      }
      case "Suspend":
        if (!this.members.has(path[0]) || batch.isActive(path[0])) return;
        this.#setMember(path[0], { active: false });
        return this.#release(({ member }) => member === path[0]);
      case "Leave":
        this.members = new Map([...this.members].filter(([id]) => id !== path[0]));
        return this.#release(({ member }) => member === path[0]);
      case "Restore":
        return void (batch.restored = this.#setIfAbsent(op, now) ? path[0] : undefined);
      case "RestoreTtl":
        return void (batch.restored === path[0] && this.#expire(op, now));
      case "Clock":
        return void Object.assign(batch, { now: argument, sweptTo: undefined });
      case "Nothing":
      case "Publish":
      case "Lead":
      case "Adopt":
      case "Renew":
        return;
      default:
        throw new Error(`The model does not know the operation ${kind}.`);
    }
  }

  #put(path, node) {
    this.root = replace(this.root, path, node, this.version);
  }

  #remove(path) {
    this.version++;
    this.#put(path, undefined);
  }

  /** Expiry changes no node's version. */
  #end(path) {
    this.version++;
    this.root = replace(this.root, path, undefined, undefined);
  }

  /** A plain write is judged by the time of its call, as if a sweep had come just before its batch. */
  #calledAt({ path, argument, keepTtl }, { now, sweptTo }) {
    if (argument >= now) return now;
    const nodes = along(this.root, path);
    const met = nodes.map(({ ttl }, depth) => ({ path: path.slice(0, depth + 1), ttl }));
    if (keepTtl && nodes.length === path.length) met.push(...ttlsIn(nodes.at(-1), path));
    this.#removeAll(met.filter((each) => isDue(each, now) && each.ttl.order <= sweptTo));
    return argument;
  }

  /** A TTL that its writer saw, and that has taken its value away since, takes this one too. */
  #setInside(op, batch) {
    const time = this.#calledAt(op, batch);
    const hasEnded = ({ path, deadline }) => (batch.isPending || deadline <= batch.now) && !find(this.root, path, time);
    const ended = op.seen?.filter(hasEnded) ?? [];
    this.#write(op, op.value, time);
    for (const ttl of ended) this.#expire(ttl, time);
  }

  /** The node at `path`, once what had expired on the way there is removed. */
  #look(path, time) {
    const depth = along(this.root, path).findIndex((node) => isDue(node, time));
    if (depth >= 0) this.#end(path.slice(0, depth + 1));
    return find(this.root, path, time);
  }

  #setTtl(path, ttl, time) {
    const node = find(this.root, path, time);
    if (node) this.#put(path, { ...node, ttl });
  }

  #ttlOf({ deadline }) {
    return deadline === Infinity ? undefined : { deadline, order: this.version };
  }

  #write(op, value, time) {
    const { path } = op;
    const old = this.#look(path, time);
    const keepsTags = path.length > 1 || (!op.tags && (op.kind === "Swap" || op.kind === "Increment"));
    const tags = new Set([...((keepsTags && this.root.children.get(path[0])?.tags) || []), ...(op.tags ?? [])]);
    this.#put(path, nodeOf(value, ++this.version));
    this.#put([path[0]], { ...this.root.children.get(path[0]), tags: [...tags] });
    if (old && op.keepTtl) {
      for (const kept of ttlsIn(old, path)) if (!isDue(kept, time)) this.#setTtl(kept.path, kept.ttl, time);
    } else if (op.deadline !== Infinity) {
      this.#setTtl(op.entryTtl ? [path[0]] : path, this.#ttlOf(op), time);
    }
    this.#spoil((load) => overlap(load.path, path));
  }

  #invalidate(op, now) {
    const isNamed = ({ tags }) => tags?.some((tag) => op.tags.includes(tag));
    this.#spoil(isNamed);
    for (const [key, entry] of this.root.children) {
      if (!isNamed(entry)) continue;
      if (!isDue(entry, now)) this.#spoil((load) => load.path[0] === key);
      this.#remove([key]);
    }
  }

  #expire(op, time) {
    this.#look(op.path, time);
    this.version++;
    this.#setTtl(op.path, this.#ttlOf(op), time);
  }

  #evict({ path, argument }, { now, sweptTo }) {
    const entry = this.#look(path, now);
    if (!entry || (argument !== ANY_VERSION && argument !== entry.version)) return;
    for (const each of sweptTo === undefined ? [] : this.#due(now)) if (this.#isOverBound()) this.#removeAll([each]);
    if (this.#isOverBound()) this.#remove(path);
  }

  #isOverBound() {
    const [size, bytes] = [this.root.children.size, bytesIn(this.root)];
    return [...this.members.values()].some((each) => each.active && (size > each.maxSize || bytes > each.maxBytes));
  }

  #due(now) {
    const due = ttlsIn(this.root, []).filter((each) => isDue(each, now));
    return due.sort((a, b) => a.ttl.deadline - b.ttl.deadline || a.ttl.order - b.ttl.order);
  }

  /** One may go with its parent before its own turn comes. */
  #removeAll(places) {
    for (const { path } of places) if (find(this.root, path, -Infinity)) this.#end(path);
  }

  #setIfAbsent(op, now) {
    if (this.#look(op.path, now)) return false;
    this.#write(op, op.value, now);
    return true;
  }

  #swap(op, { author, now }) {
    const { path, value } = op;
    const node = this.#look(path, now);
    if (node) this.#removeAll(ttlsIn(node, path).filter((each) => isDue(each, now)));
    if (op.seen?.some(({ deadline }) => deadline <= now)) return false;
    if ((find(this.root, path, now)?.version ?? 0) !== op.argument) return false;
    if (value === undefined) return true;
    const [first] = this.#queue("Reserve", path);
    if (first && (first.member !== author || first.path.length !== path.length)) return false;
    this.#write(op, value, now);
    return true;
  }

  /** A load that was not spoiled writes its value, which also answers those that wait behind it. */
  #fill(op, { author, now }) {
    const queue = this.#queue("Load", op.path);
    if (queue[0]?.member !== author) return false;
    const { spoiled } = queue[0];
    this.#release((claim) => (spoiled ? claim === queue[0] : queue.includes(claim)));
    if (!spoiled) this.#write(op, op.value, now);
    return !spoiled;
  }

  /** Reservations also wait for those above and below them. */
  #queue(kind, path) {
    const meets = (other) => overlap(other, path) && (kind === "Reserve" || other.length === path.length);
    return this.claims.filter((claim) => claim.kind === kind && meets(claim.path));
  }

  #spoil(matches) {
    const isHit = (claim) => claim.kind === "Load" && matches(claim) && this.isGranted(claim);
    this.claims = this.claims.map((claim) => (isHit(claim) ? { ...claim, spoiled: true } : claim));
  }

  #release(matches) {
    this.claims = this.claims.filter((claim) => !matches(claim));
  }

  #setMember(id, fields) {
    this.members = new Map(this.members).set(id, { ...this.members.get(id), ...fields });
  }

  #adopt(origin, author) {
    if (!this.adopted.has(origin)) this.adopted = new Map(this.adopted).set(origin, author);
    return this.adopted.get(origin) === author;
  }
}
