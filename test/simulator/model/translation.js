// The package's records and states in the model's terms. Nothing here may change a replica, or warm its caches.

import { Model } from "./model.js";
import { bytesIn } from "./size.js";
import { describe, nodeOf } from "./tree.js";

export function operationsIn(build, payload) {
  return build
    .decodeBatch(payload, (values) => values)
    .operations.map(({ kind, path, value, deadline, flags, tags, seen, argument }) => ({
      kind: build.kindNames.get(kind),
      path,
      value: value.end > value.start ? build.decodeValue(value) : undefined,
      deadline,
      keepTtl: (flags & build.KEEP_TTL) !== 0,
      entryTtl: (flags & build.ENTRY_TTL) !== 0,
      tags,
      seen,
      argument,
    }));
}

function treeOf(build, { branch, expiry, tags, version, span }) {
  const ttl = expiry && { deadline: expiry.deadline, order: expiry.order };
  if (!branch) return { ...nodeOf(build.decodeValue(span), version), ttl, tags: tags?.added };
  const children = new Map(Array.from(branch.children, ([key, child]) => [key, treeOf(build, child)]));
  return {
    children,
    length: branch.length < 0 ? undefined : branch.length,
    version,
    opened: true,
    ttl,
    tags: tags?.added,
  };
}

function claimsOf(build, state) {
  return state.claims.all().map((claim) => ({ ...claim, kind: build.kindNames.get(claim.kind) }));
}

/** A model that takes a replica's word for everything. */
export function modelOf(build, state) {
  const { position, time, entries, roster } = state;
  const children = new Map(Array.from(entries.roots, ([key, root]) => [key, treeOf(build, root)]));
  const members = new Map();
  for (const [id, { active, counter, profile }] of roster.members) {
    members.set(id, { active, counter, maxSize: profile.maxSize, maxBytes: profile.maxBytes });
  }
  const rest = { version: entries.version, claims: claimsOf(build, state), adopted: new Map(state.adopted) };
  return Object.assign(new Model(), { position, time, root: { children }, members, ...rest });
}

/** How far a model or a state has come, and with whom. */
export function progressOf({ position, time }, members) {
  let text = `position ${position}, time ${time}`;
  for (const [id, { active, counter }] of members) text += `, ${id} ${active ? "at" : "suspended at"} ${counter}`;
  return text;
}

function describeClaims(claims, isGranted) {
  const standing = (claim) => (claim.spoiled ? "spoiled" : isGranted(claim) ? "granted" : "waiting");
  return claims.map((claim) => `${claim.kind} ${claim.path} by ${claim.member}, ${standing(claim)}`).join("; ");
}

/**
 * How a state differs from the model, if it does. `before` is a model that the replica matched earlier: the values of
 * entries that neither side has changed since are not compared again.
 */
export function difference(build, state, model, before) {
  const differs = (what, found, expected) => found !== expected && `${what} [${found}] and should have [${expected}]`;
  const { children } = model.root;
  const roots = new Map(state.entries.roots);
  const wrongKeys = differs("the keys", [...roots.keys()].join(), [...children.keys()].join());
  if (wrongKeys) return wrongKeys;
  for (const [key, root] of roots) {
    const node = children.get(key);
    const unchanged = node === before?.root.children.get(key) && node.version === root.version;
    if (unchanged && node.ttl?.deadline === root.expiry?.deadline) continue;
    const wrong = differs(`in ${key}`, describe(treeOf(build, root)), describe(node));
    if (wrong) return wrong;
  }
  const claims = describeClaims(claimsOf(build, state), ({ token }) => token > 0);
  const expectedClaims = describeClaims(model.claims, (claim) => model.isGranted(claim));
  return (
    differs("the bytes", state.entries.bytes, bytesIn(model.root)) ||
    differs("the claims", claims, expectedClaims) ||
    differs("the progress", progressOf(state, state.roster.members), progressOf(model, model.members))
  );
}
