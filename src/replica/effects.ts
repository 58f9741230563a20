// What a write does to its entry, for committed state and drafts alike. Whatever had expired on the path by `time`
// is already gone.

import type { Span } from "../data/bytes.js";
import { put, putKeepingTtls, setExpiry, type Editor } from "../data/edit.js";
import type { Expiry, Node } from "../data/node.js";
import { ancestor, type Segments } from "../data/path.js";
import { findOwn } from "../data/read.js";
import { Tags } from "../data/tags.js";
import { ENTRY_TTL, KEEP_TTL, Kind, type Operation } from "./operation.js";

function expiryOf(path: Segments, { kind, deadline, argument }: Operation, editor: Editor): Expiry | undefined {
  if (deadline === Infinity) return undefined;
  return { deadline, order: editor.version, slot: -1, path, staleForMs: kind === Kind.Fill ? argument : 0 };
}

export function applyWrite(old: Node | undefined, op: Operation, value: Span, time: number, editor: Editor): Node {
  const root = putWithTtl(old, op, value, time, editor);
  if (op.tags?.length) (root.tags ??= new Tags()).add(op.tags);
  // These two change what they read, and so keep its tags unless they name others.
  const keepsTags = op.tags === undefined && (op.kind === Kind.Swap || op.kind === Kind.Increment);
  if (keepsTags && old?.tags) root.tags = old.tags;
  return root;
}

function putWithTtl(root: Node | undefined, op: Operation, value: Span, time: number, editor: Editor): Node {
  if (op.flags & KEEP_TTL && root && findOwn(root, op.path, () => time)) {
    return putKeepingTtls(root, op.path, value, time, editor);
  }
  root = put(root, op.path, value, editor);
  if (op.deadline === Infinity) return root;
  const path = op.flags & ENTRY_TTL ? ancestor(op.path, 1) : op.path;
  return setExpiry(root, path, expiryOf(path, op, editor), editor);
}

export function applyExpire(root: Node | undefined, op: Operation, time: number, editor: Editor): Node | undefined {
  if (!root || !findOwn(root, op.path, () => time)) return root;
  return setExpiry(root, op.path, expiryOf(op.path, op, editor), editor);
}

export function replacesEntry({ kind, path, flags }: Operation): boolean {
  return path.length === 1 && kind !== Kind.Expire && !(flags & KEEP_TTL);
}

/** Whether a `Set` needs the time of its call. One that replaces a whole entry does not care what was there. */
export function needsCallTime(path: Segments, flags: number): boolean {
  return path.length > 1 || (flags & KEEP_TTL) !== 0;
}
