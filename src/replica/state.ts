import { Claims } from "./claims.js";
import { Entries } from "./entries.js";
import { Roster } from "./roster.js";

/** Where in which history a state stands. */
export interface Mark {
  /** Names the history: made when the store is created, "" before anything is loaded. */
  readonly origin: string;
  /** How many records have been applied. */
  readonly position: number;
  /** The latest manager's term. */
  readonly term: number;
}

/** All that the log determines. Replicas at the same position hold equal states, and a snapshot is one written out. */
export class State implements Mark {
  origin = "";
  position = 0;
  term = 0;
  /** The last commit time. It never goes back. */
  time = 0;
  readonly entries = new Entries();
  readonly roster = new Roster();
  readonly claims = new Claims();
  /** The latest lost histories, each with the member that restores it. */
  adopted: [origin: string, member: string][] = [];
}
