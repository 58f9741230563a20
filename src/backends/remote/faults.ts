import { codeOf, messageOf, StorageError } from "../../api/errors.js";
import { FORMAT } from "./format.js";
import type { Server } from "./server.js";

/** The link has to start again, and nothing is wrong that needs reporting. */
export class Restart extends Error {}

/** The server has left a command unanswered for too long. */
export class Silence extends Error {}

/** The snapshot is there, but cannot be read. */
export class Unreadable extends Error {}

/** The client's error is not attached, because it may hold the command: a password, or stored values. */
export function unusable(server: Server, cause: unknown): StorageError {
  if (cause instanceof StorageError) return cause;
  const reason = (messageOf(cause) || (codeOf(cause) ?? "no reason given")).replace(/\.? script: .*|\.$/s, "");
  const remedy = server.words[server.troubleOf(cause)];
  return new StorageError("ERR_IO", `${server.name} cannot be used: ${reason}. ${remedy}`);
}

/** What can be wrong with one store on its server. */
export class Faults {
  constructor(
    private readonly server: Server,
    private readonly name: string,
  ) {}

  tooNew(format: string): StorageError {
    return this.incompatible(format, `this release reads format ${FORMAT}. Nothing was changed. Upgrade hivemap.`);
  }

  notMigrated(): StorageError {
    const problem = "the release that wrote it may still need that.";
    return this.incompatible("1", `${problem} To change it from here, run \`hivemap migrate\` first.`);
  }

  stillInUse(): StorageError {
    const problem = "members of an earlier release of hivemap still have it open.";
    return this.incompatible("1", `${problem} This one can join once they have all gone.`);
  }

  loss(outcome: string): StorageError {
    const { name, words } = this.server;
    const problem = `${name} has lost committed data of the store "${this.name}".`;
    return new StorageError("ERR_CORRUPT", `${problem} ${outcome} Look for ${words.losses}.`);
  }

  damaged(what: string): StorageError {
    const { name, words } = this.server;
    const problem = `The store "${this.name}" is damaged in ${name}: ${what}. A running member saves it again.`;
    const remedy = `If none runs, restore ${name} from a backup or delete the store's ${words.parts}.`;
    return new StorageError("ERR_CORRUPT", `${problem} ${remedy}`);
  }

  private incompatible(format: string, rest: string): StorageError {
    const problem = `The store "${this.name}" is kept in ${this.server.name} in format ${format}`;
    return new StorageError("ERR_INCOMPATIBLE", `${problem}, and ${rest}`);
  }
}
