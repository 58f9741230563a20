// The model's values. A node is `{ value }` or `{ children, length }`, with a `version` and perhaps a `ttl`. Only an
// array has a `length`, and only an entry `tags`.
// Nodes never change, so the states of all log positions share them.

const MAX_GAP = 1024;

const isIndex = (key) => /^(0|[1-9]\d*)$/.test(key);

export const isDue = (node, time) => node.ttl !== undefined && node.ttl.deadline <= time;

export function nodeOf(value, version) {
  if (!Array.isArray(value) && value?.constructor !== Object) return { value, version };
  const children = new Map(Object.entries(value).map(([key, item]) => [key, nodeOf(item, version)]));
  return { children, length: Array.isArray(value) ? value.length : undefined, version };
}

/** What a node reads as at `time`. */
export function valueOf({ value, children, length }, time) {
  if (!children) return value;
  const container = length === undefined ? {} : new Array(length);
  for (const [key, child] of children) if (!isDue(child, time)) container[key] = valueOf(child, time);
  return container;
}

/** The nodes that a path leads through, as far as there are any. */
export function along(root, path) {
  const nodes = [];
  for (let node = root; nodes.length < path.length && (node = node.children?.get(path[nodes.length]));)
    nodes.push(node);
  return nodes;
}

/** The node at `path`, unless it or one above it has expired by `time`. */
export function find(root, path, time) {
  const nodes = along(root, path);
  return nodes.some((node) => isDue(node, time)) ? undefined : nodes[path.length - 1];
}

/**
 * A tree like `parent` with `node`, or nothing, at `path`. What is in the way becomes a container, and is `opened`.
 * Without a `version`, the containers keep theirs.
 */
export function replace(parent, [key, ...rest], node, version) {
  const child = rest.length > 0 ? replace(parent?.children?.get(key), rest, node, version) : node;
  const children = new Map(parent?.children);
  let length = parent?.children ? parent.length : 0;
  if (child) children.set(key, child);
  else children.delete(key);
  if (child && length !== undefined) {
    length = isIndex(key) && key - length <= MAX_GAP ? Math.max(length, Number(key) + 1) : undefined;
  }
  return { children, length, version: version ?? parent.version, opened: true, ttl: parent?.ttl, tags: parent?.tags };
}

/** The TTLs at and below a node, parents first. */
export function ttlsIn(node, path, found = []) {
  if (node.ttl) found.push({ path, ttl: node.ttl });
  for (const [key, child] of node.children ?? []) ttlsIn(child, [...path, key], found);
  return found;
}

/** The TTLs that a plain write at `time` leaves in force. */
export function ttlsKept(root, { path, keepTtl }, time) {
  const old = keepTtl && find(root, path, time);
  const above = path.slice(1).map((_, i) => path.slice(0, i + 1));
  const kept = above
    .map((each) => ({ path: each, ttl: find(root, each, time)?.ttl }))
    .concat(old ? ttlsIn(old, path) : []);
  return kept
    .filter((each) => each.ttl && !isDue(each, time))
    .map((each) => ({ path: each.path, deadline: each.ttl.deadline }));
}

/** Text that is equal for equal nodes. */
export function describe(node) {
  const until = (node.ttl ? ` until ${node.ttl.deadline}` : "") + (node.tags?.length ? ` #${node.tags}` : "");
  if (!node.children) return `${JSON.stringify(node.value)} v${node.version}${until}`;
  const inside = Array.from(node.children, ([key, child]) => `${key}: ${describe(child)}`).join(", ");
  return `${node.length === undefined ? "" : `array of ${node.length} `}{${inside}} v${node.version}${until}`;
}
