import { processes } from "../support/index.js";

/** Members get `env` as it is when they start. hide.js says what `HIDE` does. */
export function environmentWith(env) {
  const launcher = processes({ execArgv: ["--import", new URL("hide.js", import.meta.url).href] });
  return { launcher: (cwd) => (more) => launcher(cwd)({ HIDE: "", ...env, ...more }) };
}
