import { copyValue, deepFreeze } from "./copy.js";
import { decodeValue, holdsBinary } from "./decode.js";
import { isLive, OBJECT, type Branch, type Expiry, type Node } from "./node.js";
import type { Segments } from "./path.js";
import { define, hasChild } from "./value-format.js";

/** Asked only where a TTL is met, because reading the clock costs more than reading a value. */
export type Now = () => number;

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

export function leafValue(leaf: Node): unknown {
  return leaf.value !== undefined ? leaf.value : (leaf.value = decodeValue(leaf.span));
}

function valueInside({ node, depth }: Spot, path: Segments): unknown {
  return inside(node.branch ? lengthOnly(node.branch) : leafValue(node), path, depth);
}

/** Where the live value at `path` is, if there is one. */
export function find(root: Node | undefined, path: Segments, now: Now): Spot | undefined {
  const spot = descend(root, path, now);
  return spot && (spot.depth === path.length || valueInside(spot, path) !== undefined) ? spot : undefined;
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
  const value = spot.depth === path.length && spot.node.branch ? undefined : valueInside(spot, path);
  return typeof value === "number" && !Number.isNaN(value) ? value : undefined;
}

/** A private copy of the value at `path`, or `undefined`. */
export function readCopy(root: Node | undefined, path: Segments, now: Now): unknown {
  const spot = descend(root, path, now);
  if (spot === undefined) return undefined;
  if (spot.depth < path.length || !spot.node.branch) return copyValue(valueInside(spot, path));
  return copyNode(spot.node, now());
}

function copyNode(node: Node, now: number): unknown {
  return node.branch ? assemble(node.branch, now, (child) => copyNode(child, now)) : copyValue(leafValue(node));
}

/** The value at `path`, frozen, or `undefined`. */
export function readFrozen(root: Node | undefined, path: Segments, now: Now): unknown {
  const spot = descend(root, path, now);
  if (spot === undefined) return undefined;
  const { node, depth } = spot;
  if (node.branch) return depth < path.length ? valueInside(spot, path) : frozenBranch(node, node.branch, now());
  if (holdsBinary(node.buffer, node.start)) return deepFreeze(copyValue(valueInside(spot, path)));
  return inside(frozenLeaf(node), path, depth);
}

function frozenLeaf(leaf: Node): unknown {
  if (leaf.frozen !== undefined) return leaf.frozen;
  const frozen = deepFreeze(decodeValue(leaf.span));
  // Bytes cannot be frozen, so a shared view of them could be changed under the next reader.
  if (!holdsBinary(leaf.buffer, leaf.start)) leaf.frozen = frozen;
  return frozen;
}

function frozenBranch(node: Node, branch: Branch, now: number): unknown {
  if (node.frozen !== undefined && now < branch.frozenUntil) return node.frozen;
  let until = Infinity;
  const frozen = assemble(branch, now, (child) => {
    const value = child.branch ? frozenBranch(child, child.branch, now) : frozenLeaf(child);
    const holdsUntil = child.frozen === undefined ? -Infinity : (child.branch?.frozenUntil ?? Infinity);
    until = Math.min(until, holdsUntil, child.expiry?.deadline ?? Infinity);
    return value;
  });
  branch.frozenUntil = until;
  return (node.frozen = Object.freeze(frozen));
}

function assemble(branch: Branch, now: number, valueOf: (child: Node) => unknown): object {
  const container = branch.length === OBJECT ? {} : [];
  for (const [key, child] of branch.children) if (isLive(child, now)) define(container, key, valueOf(child));
  if (Array.isArray(container)) container.length = branch.length;
  return container;
}
