import { faults } from "../faults.js";
import { endAll, furnish, gather } from "./setting.js";

/** Faults meet `destroy()`. The store opens afterwards, and what a resolved call destroyed does not come back. */
export function destruction(machine) {
  const { random } = machine;
  const hive = furnish(machine);
  gather(hive, random.integer(1, 3));
  const [destroyer, other] = [random.pick(hive.members), random.pick(hive.members)];
  destroyer.now((store) => (store.set("secret", "hush"), destroyer.barrier(random.pick(["sync", "flush"]))));
  hive.settle();

  for (let n = random.integer(0, 2); n > 0; n--) {
    faults[random.pick(["crashMidway", "freezeMidway", "powerLossMidway", "failingCall"])](hive, random);
  }
  let destroyed = false;
  destroyer.now(() => destroyer.destroy(() => (destroyed = true)));
  if (random.chance(0.3)) other.after(random.between(0, 10), (store) => store.set("later", 1));
  hive.rest();
  endAll(hive);
  machine.heal();

  if (destroyed && machine.files.contains("hush")) machine.fail("destroy: a file still holds the data");
  hive.forgetHistory();
  hive.join();
  hive.syncAll(({ store }) => destroyed && store.has("secret") && machine.fail("destroy: the data is back"));
}
