import { randomBytes } from "node:crypto";
import path from "node:path";
import { onTestFinished } from "vitest";
import { tempFolder } from "./folders.js";
import { processes } from "./launchers.js";
import { Member } from "./member.js";
import { until } from "./until.js";

/**
 * An environment says how members are started and how they reach each other. Every field is optional.
 *
 * - `launcher`: one from launchers.js; unrelated processes by default.
 * - `options`: plain store options for every member, such as `{ transport: "cluster" }`.
 * - `configure`: the URL of a module that each member imports. Its default export, `(options, settings) => options`,
 *   may be async, and adds what cannot be sent to a process, such as a `backend`.
 * - `settings()`: called in the test, once for each hive, for the second argument of `configure`: a server's port, say.
 */
export const socketEnvironment = { launcher: processes() };

/**
 * One store with a name and folder of its own, and the members that the test starts on it. All end with the test.
 * `options` are store options for every member, and may hold `name`.
 */
export async function createHive(environment = socketEnvironment, options = {}) {
  const { name = `test-${randomBytes(6).toString("hex")}`, ...storeOptions } = options;
  const folder = tempFolder();
  const controlFolder = tempFolder();
  const settings = await environment.settings?.();
  const launch = await (environment.launcher ?? processes())(folder);
  const children = [];
  const members = [];
  let launched = 0;

  onTestFinished(async () => {
    for (const child of children) if (!child.ended) child.signal("SIGKILL");
    await Promise.all(children.map((child) => child.exited));
  });

  async function launchTracked(env) {
    const child = await launch(env);
    children.push(child);
    void child.exited.then(() => (child.ended = true));
    return child;
  }

  const hive = {
    name,
    /** The members' working folder, and the store's `path` unless the options name another. */
    folder,

    /** The members that can answer. */
    get running() {
      return members.filter((member) => member.alive && !member.frozen);
    },

    /** Starts a member that has not opened the store yet: its first `run` does. */
    async spawn(more) {
      const member = await Member.start(launchTracked, path.join(controlFolder, `${launched++}.sock`), {
        name,
        options: { path: folder, ...environment.options, ...storeOptions, ...more },
        configure: environment.configure?.toString(),
        settings,
      });
      members.push(member);
      return member;
    },

    /** Starts a member and waits until it has synced. */
    async join(more) {
      const member = await hive.spawn(more);
      await member.call("sync");
      return member;
    },

    /** Starts `count` members that know of each other. The first of the result is the manager. */
    async start(count, more) {
      const started = await Promise.all(Array.from({ length: count }, () => hive.join(more)));
      const manager = await hive.manager();
      await hive.all((store) => store.sync());
      return started.sort((a, b) => (b === manager) - (a === manager));
    },

    /** Runs `fn` in every running member at once. */
    all(fn, argument) {
      return Promise.all(hive.running.map((member) => member.run(fn, argument)));
    },

    /** Gives every running member every write made so far: one round commits, the next collects. */
    async sync() {
      await hive.all((store) => store.sync());
      await hive.all((store) => store.sync());
    },

    /** Waits until exactly one running member is the manager. */
    manager() {
      return until(async () => {
        const { running } = hive;
        const roles = await Promise.all(running.map((member) => member.run((store) => store.isManager)));
        const managers = running.filter((_, index) => roles[index]);
        return managers.length === 1 && managers[0];
      });
    },

    async killManager() {
      const manager = await hive.manager();
      await manager.kill();
      return manager;
    },

    async killAll() {
      await Promise.all(members.map((member) => member.kill()));
    },

    async stopAll() {
      await Promise.all(hive.running.map((member) => member.stop()));
    },
  };
  return hive;
}
