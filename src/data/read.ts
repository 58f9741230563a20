import { copyValue, deepFreeze } from "./copy.js";
import { decodeValue, holdsBinary } from "./decode.js";
import { ERROR_SHELL, shellOf } from "./errors.js";
import { Layout } from "./layout.js";
import { isLive, leafOf, OBJECT, type Branch, type Expiry, type Node } from "./node.js";
import { PackedChildren } from "./packed-children.js";
import type { Segments } from "./path.js";
import { define, hasChild } from "./value-format.js";

/** Asked only where a TTL is met, because reading the clock costs more than reading a value. */
export type Now = () => number;

/** Says which nodes may keep what was just decoded from them. */
export interface Keeper {
  admits(node: Node): boolean;
}

const KEEP_ALL: Keeper = { admits: () => true };
const KEEP_NONE: Keeper = { admits: () => false };

/** Gives what is at `path`, or `undefined`. */
export type Reader<T = unknown> = (root: Node | undefined, path: Segments, now: Now, keeper?: Keeper) => T | undefined;

/** How far the nodes follow a path. The segments from `depth` on lie inside the node's value. */
export interface Spot {
  readonly node: Node;
  readonly depth: number;
  /** The first to end of the TTLs on the way. */
  readonly expiry: Expiry | undefined;
}

function descend(root: Node | undefined, path: Segments, now: Now): Spot | undefined {
  let expiry: Expiry | undefined;
  for (let node = root, depth = 1; node !== undefined; node = node.branch.children.get(path[depth++]!)) {
    if (node.expiry !== undefined && (expiry === undefined || node.expiry.deadline < expiry.deadline)) {
      expiry = node.expiry;
    }
    if (depth === path.length || !node.branch || (node.branch.length !== OBJECT && path[depth] === "length")) {
      return expiry !== undefined && expiry.deadline <= now() ? undefined : { node, depth, expiry };
    }
  }
  return undefined;
}

/** What stands for an array branch when a path asks for its length. */
function lengthOnly(branch: Branch): unknown {
  return { length: branch.length };
}

function inside(value: unknown, path: Segments, depth: number): unknown {
  for (; depth < path.length; depth++) {
    if (!hasChild(value, path[depth]!)) return undefined;
    value = value[path[depth]!];
  }
  return value;
}

export function leafValue(leaf: Node, keeper = KEEP_ALL): unknown {
  if (leaf.value !== undefined) return leaf.value;
  const value = decodeValue(leaf.span);
  return keeper.admits(leaf) ? (leaf.value = value) : value;
}

function valueInside({ node, depth }: Spot, path: Segments, keeper = KEEP_ALL): unknown {
  return inside(node.branch ? lengthOnly(node.branch) : leafValue(node, keeper), path, depth);
}

/** A write looks inside a larger leaf without decoding it. */
const DECODED_BYTES = 1024;

/** Follows a path on into a large leaf, with nodes made for the occasion. */
function narrow(spot: Spot | undefined, path: Segments): Spot | undefined {
  if (spot === undefined || spot.depth === path.length) return spot;
  const { node, depth, expiry } = spot;
  if (node.branch || node.value !== undefined || node.size <= DECODED_BYTES) return spot;
  const { span, version } = node;
  const layout = Layout.of(span);
  if (layout === undefined) return undefined;
  if (layout.length !== OBJECT && path[depth] === "length") {
    const array = leafOf(span, version);
    array.toBranch(layout.length);
    return { node: array, depth, expiry };
  }
  const child = layout.find(span, path[depth]!);
  return child < 0
    ? undefined
    : narrow({ node: leafOf(layout.valueAt(span, child), version), depth: depth + 1, expiry }, path);
}

/** Where the live value at `path` is, if there is one. Only a read has a `keeper`. */
export function find(root: Node | undefined, path: Segments, now: Now, keeper?: Keeper): Spot | undefined {
  const spot = keeper ? descend(root, path, now) : narrow(descend(root, path, now), path);
  return spot && (spot.depth === path.length || valueInside(spot, path, keeper) !== undefined) ? spot : undefined;
}

/** Like `find`, for what can be deleted or given a TTL: not an array's length. */
export function findOwn(root: Node | undefined, path: Segments, now: Now): Spot | undefined {
  const spot = find(root, path, now);
  if (!spot || spot.depth === path.length || path.at(-1) !== "length") return spot;
  const { node, depth } = spot;
  return node.branch || Array.isArray(inside(leafValue(node), path.slice(0, -1) as never, depth)) ? undefined : spot;
}

/** The number at a spot, if it is one. */
export function numberAt(spot: Spot, path: Segments): number | undefined {
  const { node, depth } = spot;
  const value =
    depth === path.length && (node.branch || node.size > DECODED_BYTES) ? undefined : valueInside(spot, path);
  return typeof value === "number" && !Number.isNaN(value) ? value : undefined;
}

/** A private copy of the value at `path`, or `undefined`. */
export function readCopy(root: Node | undefined, path: Segments, now: Now, keeper = KEEP_ALL): unknown {
  const spot = descend(root, path, now);
  if (spot === undefined) return undefined;
  const { node, depth } = spot;
  return depth === path.length && node.branch
    ? copyNode(node, now(), keeper)
    : unshared(node, valueInside(spot, path, keeper));
}

function copyNode(node: Node, now: number, keeper: Keeper): unknown {
  if (!node.branch) return unshared(node, leafValue(node, keeper));
  const copy = (child: Node): unknown => copyNode(child, now, keeper);
  return decodeAndMend(node.branch, now, copy) ?? assemble(node.branch, now, copy);
}

/** Decodes a vast container in one go, which is many times quicker than child by child. */
function decodeAndMend({ children, length }: Branch, now: number, valueOf: (child: Node) => unknown): unknown {
  if (!(children instanceof PackedChildren) || !children.isVast || children.written.has(ERROR_SHELL)) return undefined;
  const { span, holes } = children.pack();
  const container = decodeValue(span) as Record<string, unknown>;
  if (Array.isArray(container) !== (length !== OBJECT)) return undefined;
  for (const hole of holes) delete container[hole];
  for (const [key, child] of children.written) {
    if (isLive(child, now)) define(container, key, valueOf(child));
    else delete container[key];
  }
  if (length !== OBJECT) container.length = length;
  return container;
}

/** What a leaf has not kept needs no copying. */
function unshared(leaf: Node, part: unknown): unknown {
  return leaf.value === undefined ? part : copyValue(part);
}

/** The value at `path`, frozen, or `undefined`. */
export function readFrozen(root: Node | undefined, path: Segments, now: Now, keeper = KEEP_ALL): unknown {
  const spot = descend(root, path, now);
  if (spot === undefined) return undefined;
  const { node, depth } = spot;
  if (node.branch) return depth < path.length ? valueInside(spot, path) : frozenBranch(node, now(), keeper);
  if (holdsBinary(node.buffer, node.start)) return deepFreeze(unshared(node, valueInside(spot, path, keeper)));
  return inside(frozenLeaf(node, keeper), path, depth);
}

function frozenLeaf(leaf: Node, keeper: Keeper): unknown {
  if (leaf.frozen !== undefined) return leaf.frozen;
  const frozen = deepFreeze(decodeValue(leaf.span));
  // Bytes cannot be frozen, so a shared view of them could be changed under the next reader.
  if (!holdsBinary(leaf.buffer, leaf.start) && keeper.admits(leaf)) leaf.frozen = frozen;
  return frozen;
}

function frozenBranch(node: Node, now: number, keeper: Keeper): unknown {
  const branch = node.branch!;
  if (node.frozen !== undefined && now < branch.frozenUntil) return node.frozen;
  // A view holds all that is below it, so that is kept as a whole or not at all.
  const below = keeper.admits(node) ? KEEP_ALL : KEEP_NONE;
  let until = Infinity;
  const frozen = assemble(branch, now, (child) => {
    const value = child.branch ? frozenBranch(child, now, below) : frozenLeaf(child, below);
    const holdsUntil = child.frozen === undefined ? -Infinity : (child.branch?.frozenUntil ?? Infinity);
    until = Math.min(until, holdsUntil, child.expiry?.deadline ?? Infinity);
    return value;
  });
  branch.frozenUntil = until;
  node.frozen = below === KEEP_ALL ? frozen : undefined;
  return Object.freeze(frozen);
}

function assemble(branch: Branch, now: number, valueOf: (child: Node) => unknown): object {
  let container = branch.length === OBJECT ? {} : [];
  for (const [key, child] of branch.children) {
    if (!isLive(child, now)) continue;
    const value = valueOf(child);
    if (key === ERROR_SHELL && value instanceof Error) container = Object.assign(shellOf(value), container);
    else define(container, key, value);
  }
  if (Array.isArray(container)) container.length = branch.length;
  return container;
}
