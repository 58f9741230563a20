// The data file of the package cluster-storage: {"lives": {"<path>": <deadline>}, "data": {...}}.

import { encodeValue } from "../data/encode.js";
import { parsePath, type Segments } from "../data/path.js";
import { isPlainObject } from "../data/value-format.js";
import { Machine } from "../replica/machine.js";
import { BatchBuilder, Kind, operation, type Operation } from "../replica/operation.js";
import { emptyState } from "../replica/snapshot.js";
import type { State } from "../replica/state.js";

export interface ClusterStorageFile {
  readonly lives: Record<string, unknown>;
  readonly data: Record<string, unknown>;
}

export function isClusterStorageFile(json: unknown): json is ClusterStorageFile {
  return isPlainObject(json) && Object.keys(json).length === 2 && isPlainObject(json.lives) && isPlainObject(json.data);
}

/** The paths that have a deadline, in epoch milliseconds. */
export function* deadlinesOf({ lives, data }: ClusterStorageFile): Generator<[Segments, number]> {
  for (const [path, life] of Object.entries(lives)) {
    // It reads a path as lodash does, which first tries it as a key; and it takes a falsy deadline for none.
    if (life && Number.isFinite(Number(life)))
      yield [Object.hasOwn(data, path) ? [path] : parsePath(path), Number(life)];
  }
}

function* operationsOf(file: ClusterStorageFile): Generator<Operation> {
  for (const [key, value] of Object.entries(file.data)) yield operation(Kind.Set, [key], 0, encodeValue(value));
  for (const [path, deadline] of deadlinesOf(file))
    yield operation(Kind.Expire, path, 0, undefined, { flags: 0, deadline });
}

const BATCH_BYTES = 256 * 1024;

/** A new store's state with the file's contents, made in steps. What has expired is hidden, and the first sweep removes it. */
export function* stateFrom(file: ClusterStorageFile, origin: string): Generator<void, State> {
  const machine = new Machine(emptyState(origin));
  let batch = new BatchBuilder();
  const apply = (): void => {
    machine.apply({ position: 0, term: 0, time: -Infinity, member: "", counter: 0, payload: batch.encode(0) });
    batch = new BatchBuilder();
  };
  for (const op of operationsOf(file)) {
    batch.add(op);
    if (batch.bytes < BATCH_BYTES) continue;
    apply();
    yield;
  }
  apply();
  return machine.state;
}
