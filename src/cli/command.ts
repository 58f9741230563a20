import type { OptionName, Options } from "./options.js";
import type { Target } from "./store/target.js";

export interface Call {
  readonly target: Target;
  /** What follows the store's name. All that the command requires is there. */
  readonly operands: string[];
  readonly options: Options;
}

export interface Command {
  /** After the store's name: `<required>`, `[optional]`, or last `<repeated>...`. */
  readonly operands: string[];
  readonly options?: OptionName[];
  readonly summary: string;
  /** Resolves to the exit code, where that is not 0. */
  run(call: Call): Promise<number | void>;
}
