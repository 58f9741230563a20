import type { Folder } from "../../backends/local/files/folder.js";
import { probe } from "../../platform/presence.js";
import { decodeValue } from "../../data/decode.js";
import { isLive, OBJECT, type Node } from "../../data/node.js";
import { define } from "../../data/value-format.js";
import type { Deadline, Entry } from "../../transfer/entry.js";
import { describeMember } from "../../replica/membership.js";
import type { State } from "../../replica/state.js";
import type { Member } from "../../api/types.js";
import { FileReplica } from "./file-replica.js";
import { Guest } from "./guest.js";
import { isRunning, locate } from "./locate.js";
import type { Target } from "./target.js";

/** A store at one moment. */
export interface Contents {
  readonly state: State;
  /** By the log's clock. */
  readonly now: number;
  readonly members: Member[];
}

/** The files still list the members of a run that crashed. */
export function contentsOfFiles(folder: Folder, state: State): Contents {
  const { roster } = state;
  const living = isRunning(folder, state)
    ? roster.active().filter(({ profile }) => probe(profile.presence) !== "dead")
    : [];
  return { state, now: Math.max(Date.now(), state.time), members: living.map((each) => describeMember(each, roster)) };
}

export function contentsOfGuest(guest: Guest): Contents {
  const { state, now } = guest.replica;
  return { state, now: now(), members: guest.members() };
}

export async function readContents(target: Target): Promise<Contents> {
  if (target.server) return Guest.visit(target, "observe", contentsOfGuest);
  const { folder } = locate(target);
  return contentsOfFiles(folder, (await FileReplica.read(folder)).state);
}

export function* liveRoots({ state, now }: Contents): Generator<[string, Node]> {
  for (const pair of state.entries.roots) if (isLive(pair[1], now)) yield pair;
}

export function countEntries({ state, now }: Contents): number {
  let count = 0;
  for (const root of state.entries.roots.values()) if (isLive(root, now)) count++;
  return count;
}

/** An entry with its deadlines. Unlike a handle's reads, this leaves no decoded value behind in memory. */
export function readEntry(key: string, root: Node, now: number): Entry {
  const deadlines: Deadline[] = [];
  const read = (node: Node, path: string[]): unknown => {
    const { branch, expiry } = node;
    if (expiry) deadlines.push({ path, expiresAt: expiry.deadline, staleFor: expiry.staleForMs });
    if (!branch) return decodeValue(node.span);
    const container = branch.length === OBJECT ? {} : [];
    for (const [name, child] of branch.children) {
      if (isLive(child, now)) define(container, name, read(child, [...path, name]));
    }
    if (Array.isArray(container)) container.length = branch.length;
    return container;
  };
  return { key, value: read(root, []), deadlines, tags: root.tags?.added };
}
