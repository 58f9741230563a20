import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { createHive, tempFolder, until } from "../../support/index.js";
import { createLoad } from "../load.js";

/** As `rm -rf` would, which gives up on a folder that a member refills under it. */
function remove(target) {
  try {
    fs.rmSync(target, { recursive: true, force: true });
  } catch (error) {
    if (error.code !== "ENOTEMPTY") throw error;
  }
}

function named(data, pattern) {
  const folder = path.join(data, "test.hivemap");
  return fs
    .readdirSync(folder)
    .filter((name) => pattern.test(name))
    .map((name) => path.join(folder, name));
}

function socketOf(data) {
  const { seat, address } = JSON.parse(fs.readFileSync(named(data, /^term-/)[0], "utf8"));
  return path.resolve(data, "test.hivemap", seat, address);
}

const targets = {
  "the socket file": (data) => [socketOf(data)],
  "the snapshot": (data) => [path.join(data, "test.db")],
  "the log": (data) => named(data, /^log-/),
  "the term file": (data) => named(data, /^term-/),
  "the folder beside the snapshot": (data) => [path.join(data, "test.hivemap")],
  "the whole data folder": (data) => [data],
};

async function startHive(folderName = "data") {
  const data = path.join(tempFolder(), folderName);
  const hive = await createHive(undefined, { name: "test", path: data });
  return { data, hive, members: await hive.start(3) };
}

/** Whether a snapshot and a log are there, and a manager can be found. */
function isWhole(data) {
  try {
    return (
      fs.existsSync(path.join(data, "test.db")) && named(data, /^log-/).length > 0 && fs.existsSync(socketOf(data))
    );
  } catch {
    return false;
  }
}

export function removals({ long }) {
  const rounds = long ? 10 : 1;

  async function survive({ data, hive, members }, pick) {
    const load = createLoad(hive);
    await load.add(...members);
    for (let round = 0; round < rounds; round++) {
      const paths = pick(data);
      expect(paths.filter((each) => fs.existsSync(each))).not.toEqual([]);
      paths.forEach(remove);
      await load.advance(5);
      await until(() => isWhole(data));
      const joiner = await hive.join();
      expect(await joiner.run((store) => store.members().length)).toBe(4);
      await joiner.stop();
    }
    await load.auditWithRestart();
  }

  test.each(Object.keys(targets))("%s: the members stay one store, and save again", async (target) => {
    await survive(await startHive(), targets[target]);
  });

  test("the socket's folder under the temporary directory: the members stay one store", async () => {
    await survive(await startHive("long".repeat(30)), (data) => [path.dirname(socketOf(data))]);
  });

  test.each(["the socket file", "the snapshot", "the log", "the whole data folder"])(
    "%s, and the manager dies before it notices: the others save what they hold",
    async (target) => {
      const { data, hive, members } = await startHive();
      const [manager, ...others] = members;
      await manager.call("set", "early", true);
      const load = createLoad(hive);
      await load.add(...members);
      await load.stop();
      await hive.sync();
      manager.freeze();
      targets[target](data).forEach(remove);
      await manager.kill();
      await Promise.all(others.map((member) => member.call("increment", "late")));
      // Writes do not wait for the next manager, which is the one that saves.
      await until(() => isWhole(data));
      await load.auditWithRestart();
      expect(await hive.all((store) => [store.get("early"), store.get("late")])).toEqual([[true, 2]]);
    },
  );

  test("the whole data folder, and a newcomer starts afresh first: the members join it, and bring their entries", async () => {
    const { data, hive, members } = await startHive();
    await members[1].run((store) => {
      store.on("error", (error) => store.set("reported", error.code));
      store.set("old", { kept: true, brief: 1 });
      store.expire("old.brief", 3_600_000);
      store.set("both", "old");
    });
    for (const member of [members[0], members[2]]) await member.run((store) => void store.on("error", () => {}));
    await hive.sync();
    for (const member of members) member.freeze();
    remove(data);
    const newcomer = await hive.join();
    await newcomer.run((store) => (store.set("both", "new"), store.sync()));
    for (const member of members) member.thaw();

    await newcomer.until((store) => store.members().length === 4 && store.has("old") && store.has("reported"));
    await hive.sync();
    const view = (store) => [Object.fromEntries(store.entries()), store.ttl("old.brief") < Infinity];
    const expected = [{ old: { kept: true, brief: 1 }, both: "new", reported: "ERR_CORRUPT" }, true];
    expect(await hive.all(view)).toEqual(Array(4).fill(expected));
    await hive.killAll();
    expect(await (await hive.join()).run(view)).toEqual(expected);
  });
}
