// Changes to one entry's tree. The committed state and the drafts of pending writes both go through here, so what a
// writer reads at once is what everyone reads later. Each function returns the entry's new root.

import { EMPTY_SPAN, type Span } from "./bytes.js";
import { decodeValue } from "./decode.js";
import { encodeValue } from "./encode.js";
import { ERROR_SHELL } from "./errors.js";
import { Layout } from "./layout.js";
import { expiriesIn, leafOf, OBJECT, weight, type Branch, type Expiry, type Node } from "./node.js";
import { PackedChildren } from "./packed-children.js";
import { toIndex, type Segments } from "./path.js";
import { findOwn } from "./read.js";
import { TAGGED } from "./value-format.js";

/** How the nodes being changed are owned and accounted for. */
export interface Editor {
  /** The version that changed nodes get. */
  readonly version: number;
  /** Format 1 decoded a container to open it, which merged those items of a `Set` or `Map` that were stored alike. */
  readonly reencodes?: boolean;
  /** This node, or a stand-in for it, free to be changed. */
  own(node: Node): Node;
  /** Moves scratch bytes to where they last. */
  keep(bytes: Span): Span;
  track(expiry: Expiry): void;
  untrack(expiry: Expiry): void;
}

/** An index further than this past an array's end makes it an object. */
const MAX_GAP = 1024;

/** A container with more children than this keeps them in its bytes. */
const FEW_CHILDREN = 32;

function open(node: Node, firstKey: string, editor: Editor): Branch {
  if (node.branch) return node.branch;
  const { version } = node;
  const span = editor.reencodes && node.buffer[node.start] === TAGGED ? reencode(node.span, editor) : node.span;
  const layout = Layout.of(span);
  if (layout === undefined) return node.toBranch(toIndex(firstKey) < 0 ? OBJECT : 0);
  const isWide = layout.count > FEW_CHILDREN;
  const branch = node.toBranch(layout.length, isWide ? new PackedChildren(span, layout, version) : undefined);
  node.size = layout.size;
  const shell = layout.errorShell(span);
  if (shell) branch.children.set(ERROR_SHELL, leafOf(editor.keep(shell), version));
  if (shell) node.size += ERROR_SHELL.length + shell.end - shell.start;
  for (let child = 0; !isWide && child < layout.count; child++) {
    const bytes = layout.valueAt(span, child);
    branch.children.set(
      layout.keyAt(span, child),
      leafOf(bytes.buffer === span.buffer ? bytes : editor.keep(bytes), version),
    );
  }
  return branch;
}

/** Applying must not throw, or replicas would part ways. */
function reencode(span: Span, editor: Editor): Span {
  try {
    return editor.keep(encodeValue(decodeValue(span)));
  } catch {
    return EMPTY_SPAN;
  }
}

type Change = (old: Node | undefined) => Node | undefined;

/** Replaces the node at `path` by what `change` makes of it, opening or making the containers on the way. */
function edit(
  old: Node | undefined,
  path: Segments,
  depth: number,
  editor: Editor,
  change: Change,
  isNews = true,
): Node | undefined {
  if (depth === path.length) return change(old);
  const key = path[depth]!;
  const node = old ? editor.own(old) : leafOf(EMPTY_SPAN, editor.version);
  const branch = open(node, key, editor);
  const before = branch.children.get(key);
  node.size -= weight(key, before);
  const after = edit(before, path, depth + 1, editor, change, isNews);
  node.size += weight(key, after);
  if (isNews) node.version = editor.version;
  node.frozen = undefined;

  if (after === undefined) branch.children.delete(key);
  else branch.children.set(key, after);
  if (after !== undefined && branch.length !== OBJECT) {
    const index = toIndex(key);
    branch.length = index < 0 || index - branch.length > MAX_GAP ? OBJECT : Math.max(branch.length, index + 1);
  }
  return node;
}

function discard(node: Node | undefined, editor: Editor): undefined {
  if (node?.branch) for (const expiry of expiriesIn(node)) editor.untrack(expiry);
  else if (node?.expiry) editor.untrack(node.expiry);
}

/** Puts a value at `path`, in place of all that was at and below it, TTLs included. */
export function put(root: Node | undefined, path: Segments, bytes: Span, editor: Editor): Node {
  const leaf = leafOf(bytes, editor.version);
  if (path.length === 1) return discard(root, editor) ?? leaf;
  return edit(root, path, 1, editor, (old) => discard(old, editor) ?? leaf)!;
}

/** Like `put`, but the TTLs at and below `path` that outlast `time` stay, where the new value has their paths. */
export function putKeepingTtls(root: Node, path: Segments, bytes: Span, time: number, editor: Editor): Node {
  const spot = findOwn(root, path, () => time);
  const kept = spot?.depth === path.length ? expiriesIn(spot.node) : [];
  root = put(root, path, bytes, editor);
  for (const expiry of kept) {
    if (expiry.deadline > time && findOwn(root, expiry.path, () => time)) {
      root = setExpiry(root, expiry.path, expiry, editor);
    }
  }
  return root;
}

/** Removes what is at `path`, which must be there. Unless that `isNews`, the nodes above keep their versions. */
export function remove(root: Node, path: Segments, editor: Editor, isNews = true): Node | undefined {
  return edit(root, path, 1, editor, (old) => discard(old, editor), isNews);
}

/** Gives what is at `path`, which must be there, this TTL or none. */
export function setExpiry(root: Node, path: Segments, expiry: Expiry | undefined, editor: Editor): Node {
  return edit(root, path, 1, editor, (old) => {
    const node = editor.own(old!);
    if (node.expiry) editor.untrack(node.expiry);
    node.expiry = expiry;
    if (expiry) editor.track(expiry);
    return node;
  })!;
}

/** The highest node at or above `path` that had expired by `time`. */
export function expiredOnPath(root: Node | undefined, path: Segments, time: number): Expiry | undefined {
  for (let node = root, depth = 1; node !== undefined; node = node.branch?.children.get(path[depth++]!)) {
    if (node.expiry !== undefined && node.expiry.deadline <= time) return node.expiry;
    if (depth === path.length) break;
  }
  return undefined;
}
