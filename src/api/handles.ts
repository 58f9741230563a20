// The handles that this thread has open, by store. The record hangs on `globalThis`, because a hot reload or a bundler
// loads this module again. Other releases of the package use it too, so its shape may only grow.

import { realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { foldCase } from "../platform/file-names.js";
import type { Settings } from "./options.js";
import type { StorageOptions } from "./types.js";
import { warnings } from "./warnings.js";

const RECORD = Symbol.for("hivemap.handles");
/** A server's bundles, or a test, may well open a few. */
const MANY_HANDLES = 5;

interface Handle {
  readonly closed: boolean;
}

interface Handles {
  readonly open: Map<string, number>;
  readonly shared: Map<string, { handle: Handle; settings: Settings }>;
  /** The names of the stores that a pile was reported for. */
  readonly reported: Set<string>;
}

function handles(): Handles {
  if (!(RECORD in globalThis)) {
    const value: Handles = { open: new Map(), shared: new Map(), reported: new Set() };
    Object.defineProperty(globalThis, RECORD, { value, configurable: true });
  }
  return Reflect.get(globalThis, RECORD) as Handles;
}

/** The same before and after the folder is made. */
function realFolder(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(realFolder(dirname(path)), basename(path));
  }
}

function storeId({ name, path, persist, backend }: Settings): string {
  const kind = backend?.kind ?? "local";
  if (kind === "local") return JSON.stringify([foldCase(name), persist, kind, foldCase(realFolder(path))]);
  return JSON.stringify([name, persist, kind, backend?.location ?? ""]);
}

/** Counts a new handle, and returns the function to call when it closes. */
export function countHandle(settings: Settings): () => void {
  const { open, shared, reported } = handles();
  const id = storeId(settings);
  const count = (open.get(id) ?? 0) + 1;
  open.set(id, count);
  // Backends that do not say where they lead may each have a store of this name.
  const isOneStore = settings.backend === undefined || settings.backend.location !== undefined;
  if (count >= MANY_HANDLES && isOneStore && !reported.has(settings.name)) {
    reported.add(settings.name);
    const problem = `This process has ${count} handles open on the store "${settings.name}", each with a copy of its data.`;
    const advice = "Use Storage.shared(name), which keeps one through hot reloads, or close those you are done with.";
    warnings.once("HIVEMAP_MANY_HANDLES", `${problem} ${advice}`, settings.name);
  }
  return () => {
    if (open.get(id) === 1) open.delete(id);
    else open.set(id, open.get(id)! - 1);
    if (shared.get(id)?.handle.closed) shared.delete(id);
  };
}

/** `given` is what `settings` was made from: an option that a later call leaves out does not differ. */
export function sharedHandle<T extends Handle>(settings: Settings, given: StorageOptions, open: () => T): T {
  const { shared } = handles();
  const id = storeId(settings);
  if (!shared.has(id)) shared.set(id, { handle: open(), settings });
  const first = shared.get(id)!;
  for (const option of Object.keys(settings) as (keyof Settings & keyof StorageOptions)[]) {
    if (option === "path" || option === "backend" || given[option] == null) continue;
    if (isDeepStrictEqual(settings[option], first.settings[option])) continue;
    const problem = `Storage.shared("${settings.name}") is open with another "${option}", and the first options win.`;
    const advice = "Pass the same ones everywhere. To change them, close the handle or restart the process.";
    warnings.once("HIVEMAP_SHARED_OPTIONS", `${problem} ${advice}`, `${settings.name} ${option}`);
  }
  return first.handle as T;
}
