// Finds keys by their beginning. Keys share a bucket until it overflows, and it then splits by the first character in
// which they differ: a burst trie.

import { detach } from "./bytes.js";

const BUCKET_KEYS = 48;
/** Stands for the character after a key's last. */
const END = -1;

class Fork {
  readonly children = new Map<number, Fork | string[]>();

  /** Every key below starts with `shared`, and the next character picks the child. */
  constructor(readonly shared: string) {}

  choice(key: string): number {
    return key.length > this.shared.length ? key.charCodeAt(this.shared.length) : END;
  }
}

/** How far two strings agree, given that they do up to `from`. */
function agreement(a: string, b: string, from: number): number {
  const limit = Math.min(a.length, b.length);
  while (from < limit && a.charCodeAt(from) === b.charCodeAt(from)) from++;
  return from;
}

function burst(keys: string[], from: number): Fork {
  const length = Math.min(...keys.map((key) => agreement(key, keys[0]!, from)));
  const fork = new Fork(detach(keys[0]!.slice(0, length)));
  for (const key of keys) {
    const bucket = fork.children.get(fork.choice(key)) as string[] | undefined;
    if (bucket) bucket.push(key);
    else fork.children.set(fork.choice(key), [key]);
  }
  return fork;
}

export class PrefixIndex {
  private readonly root = new Fork("");

  constructor(keys: Iterable<string>) {
    for (const key of keys) this.add(key);
  }

  /** The key must be new. */
  add(key: string): void {
    for (let fork = this.root; ;) {
      const choice = fork.choice(key);
      let child = fork.children.get(choice);
      if (child === undefined) return void fork.children.set(choice, [key]);
      if (Array.isArray(child)) {
        if (child.push(key) > BUCKET_KEYS) fork.children.set(choice, burst(child, fork.shared.length));
        return;
      }
      const length = agreement(key, child.shared, fork.shared.length + 1);
      if (length < child.shared.length) {
        const above = new Fork(detach(key.slice(0, length)));
        above.children.set(above.choice(child.shared), child);
        fork.children.set(choice, (child = above));
      }
      fork = child;
    }
  }

  /** The key must be here. */
  delete(key: string): void {
    let parent: Fork | undefined;
    let fork = this.root;
    let child = fork.children.get(fork.choice(key))!;
    while (child instanceof Fork) {
      parent = fork;
      fork = child;
      child = fork.children.get(fork.choice(key))!;
    }
    child[child.indexOf(key)] = child.at(-1)!;
    if (--child.length > 0) return;
    fork.children.delete(fork.choice(key));
    if (parent && fork.children.size === 1) parent.children.set(parent.choice(key), [...fork.children.values()][0]!);
  }

  /** In no order. */
  under(prefix: string): string[] {
    let top: Fork | string[] | undefined = this.root;
    while (top instanceof Fork && top.shared.length < prefix.length) top = top.children.get(top.choice(prefix));
    if (!(top instanceof Fork)) return top?.filter((key) => key.startsWith(prefix)) ?? [];
    const keys: string[] = [];
    for (const forks = top.shared.startsWith(prefix) ? [top] : []; forks.length > 0;) {
      for (const child of forks.pop()!.children.values()) {
        if (child instanceof Fork) forks.push(child);
        else keys.push(...child);
      }
    }
    return keys;
  }
}
