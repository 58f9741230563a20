// User code never runs inside the state machine: what it is to hear is queued, in order, and delivered in a microtask.

import type { Span } from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import { isLive } from "../data/node.js";
import type { Roots } from "../data/roots.js";
import type { Change } from "../api/types.js";

type Task = () => unknown;

/** A series of tasks lets the event loop turn after this many. */
const SERIES_TASKS = 4096;

export class Dispatcher {
  private queue: (Task | Iterator<Task, void>)[] = [];

  constructor(
    private readonly onThrow: (error: unknown) => void,
    private readonly soon: (callback: () => void) => void,
  ) {}

  /** A series is drawn as it is delivered, and all that is posted later waits for its end. */
  post(task: Task | Iterator<Task, void>): void {
    // Not queueMicrotask, which fake timers replace.
    if (this.queue.push(task) === 1) void Promise.resolve().then(this.deliver);
  }

  private readonly deliver = (): void => {
    const tasks = this.queue;
    const { length } = tasks;
    let done = 0;
    for (let drawn = 0; done < length && drawn < SERIES_TASKS;) {
      const task = tasks[done]!;
      const next = typeof task === "function" ? undefined : task.next();
      if (next === undefined) this.run(task as Task);
      else if (!next.done) this.run(next.value);
      if (next?.done === false) drawn++;
      else done++;
    }
    this.queue = tasks.slice(done);
    if (done < length) this.soon(this.deliver);
    else if (this.queue.length > 0) void Promise.resolve().then(this.deliver);
  };

  private run(task: Task): void {
    try {
      const result = task();
      if (isThenable(result)) result.then(undefined, this.onThrow);
    } catch (error) {
      this.onThrow(error);
    }
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

interface Subscription<T> {
  readonly listener: (argument: T) => unknown;
  stopped: boolean;
}

/** Listeners by path, as a tree, so that a change meets only those it concerns. */
class Tree<T> {
  readonly here = new Set<Subscription<T>>();
  readonly below = new Map<string, Tree<T>>();

  get isEmpty(): boolean {
    return this.here.size === 0 && this.below.size === 0;
  }

  /** Returns the function that removes it. */
  add(path: readonly string[], listener: (argument: T) => unknown): () => void {
    const subscription = { listener, stopped: false };
    this.update(path, (here) => here.add(subscription));
    return () => {
      subscription.stopped = true;
      this.update(path, (here) => here.delete(subscription));
    };
  }

  visit(path: string[], visit: (subscription: Subscription<T>, path: string[]) => void): void {
    for (const subscription of this.here) visit(subscription, path);
    for (const [key, tree] of this.below) tree.visit([...path, key], visit);
  }

  private update([key, ...rest]: readonly string[], change: (here: Set<Subscription<T>>) => void): void {
    if (key === undefined) return change(this.here);
    const tree = this.below.get(key) ?? new Tree<T>();
    tree.update(rest, change);
    if (tree.isEmpty) this.below.delete(key);
    else this.below.set(key, tree);
  }
}

/** The listeners of `watch` and `subscribe`. Each gets a copy of its own. */
export class Listeners {
  readonly watchers = new Tree<Change>();
  readonly subscribers = new Tree<unknown>();

  constructor(private readonly dispatcher: Dispatcher) {}

  isWatched(key: string): boolean {
    return this.watchers.here.size > 0 || this.watchers.below.has(key);
  }

  changed(type: Change["type"], path: readonly string[], bytes: Span | undefined, local: boolean): void {
    if (this.watchers.isEmpty) return;
    const tell = (watcher: Subscription<Change>): void =>
      this.post(watcher, () => ({ type, path: [...path], value: bytes ? decodeValue(bytes) : null, local }));
    let tree: Tree<Change> | undefined = this.watchers;
    for (let depth = 0; tree && depth < path.length; tree = tree.below.get(path[depth++]!)) tree.here.forEach(tell);
    tree?.visit([], tell);
  }

  /** These entries, which change no more, have all gone at `time`. */
  emptied(roots: Roots, time: number, local: boolean): void {
    const { here, below } = this.watchers;
    const ofAll = [...here];
    const ofEntry = new Map<string, Subscription<Change>[]>();
    for (const [key, tree] of below)
      tree.visit([], (watcher) => ofEntry.get(key)?.push(watcher) ?? ofEntry.set(key, [watcher]));
    const entries =
      ofAll.length > 0 ? roots : roots.inOrder([...ofEntry.keys()]).map((key) => [key, roots.get(key)] as const);
    function* tasks(): Generator<Task, void> {
      for (const [key, root] of entries) {
        const type = isLive(root, time) ? "delete" : "expire";
        for (const watcher of ofAll.concat(ofEntry.get(key) ?? [])) {
          yield () =>
            watcher.stopped || watcher.listener({ type, path: [key], value: null, local: local && type === "delete" });
        }
      }
    }
    if (!this.watchers.isEmpty) this.dispatcher.post(tasks());
  }

  resynced(read: (path: string[]) => unknown): void {
    this.watchers.visit([], (watcher, path) => {
      const value = read(path) ?? null;
      this.post<Change>(watcher, () => ({ type: "resync", path: [...path], value, local: false }));
    });
  }

  published(channel: string, message: Span): void {
    for (const each of this.subscribers.below.get(channel)?.here ?? []) this.post(each, () => decodeValue(message));
  }

  private post<T>(subscription: Subscription<T>, make: () => T): void {
    this.dispatcher.post(() => subscription.stopped || subscription.listener(make()));
  }
}
