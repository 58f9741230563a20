// User code never runs inside the state machine: what it is to hear is queued, in order, and delivered in a microtask.

import type { Span } from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import type { Change } from "../api/types.js";

export class Dispatcher {
  private queue: (() => unknown)[] = [];

  constructor(private readonly onThrow: (error: unknown) => void) {}

  post(task: () => unknown): void {
    // Not queueMicrotask, which fake timers replace.
    if (this.queue.push(task) === 1) void Promise.resolve().then(this.deliver);
  }

  private readonly deliver = (): void => {
    const tasks = this.queue;
    this.queue = [];
    for (const task of tasks) {
      try {
        const result = task();
        if (isThenable(result)) result.then(undefined, this.onThrow);
      } catch (error) {
        this.onThrow(error);
      }
    }
  };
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
