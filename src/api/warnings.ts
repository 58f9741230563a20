/** What was accepted, but is probably not what its caller meant. The monitoring page of the manual lists them. */
export type WarningCode =
  | "HIVEMAP_CROWDED_ENTRY"
  | "HIVEMAP_MANY_HANDLES"
  | "HIVEMAP_NOT_DATA"
  | "HIVEMAP_NOT_LOADED"
  | "HIVEMAP_SHARED_OPTIONS"
  | "HIVEMAP_SLOW_LOAD"
  | "HIVEMAP_UNKNOWN_OPTION";

/** A kind can be a name that the caller chose, so there may be no end to them. */
const MAX_KINDS = 100;

/** Gives each kind of process warning once. */
export class Warnings {
  private readonly given = new Map<WarningCode, Set<string>>();

  /** `message` says what to do instead. Returns whether it was given. */
  once(code: WarningCode, message: string, kind = ""): boolean {
    const kinds = this.given.get(code) ?? new Set();
    if (kinds.has(kind) || kinds.size >= MAX_KINDS) return false;
    this.given.set(code, kinds.add(kind));
    process.emitWarning(message, { code });
    return true;
  }
}

/** For mistakes in the program. What concerns the data of one store has a `Warnings` of its own. */
export const warnings = new Warnings();
