// For tests that tell the simulator what happens, step by step.

/** Adds members one by one, so that the first is the manager. */
export function start(hive, count, options) {
  return Array.from({ length: count }, () => {
    const member = hive.join(options);
    call(member, "sync");
    return member;
  });
}

/** Starts an awaited call. The object that it returns gets its `value` or `error`. */
export function begin(member, method, ...args) {
  const outcome = { settled: false };
  const settle = (key) => (result) => Object.assign(outcome, { settled: true, [key]: result });
  member.after(0, (store) => member.await(method, store[method](...args), settle("value"), settle("error")));
  return outcome;
}

export function finish(hive, outcome) {
  hive.until("a call never settles", () => outcome.settled);
  if (outcome.error) throw outcome.error;
  return outcome.value;
}

export function call(member, method, ...args) {
  return finish(member.hive, begin(member, method, ...args));
}

/** What a new member reads once all the others are gone. */
export function readCold(hive, path) {
  hive.machine.switchOff();
  return start(hive, 1)[0].read((store) => store.get(path));
}

export function namesIn(machine, folder) {
  return [...(machine.files.find(folder)?.entries.keys() ?? [])].sort();
}

export function segmentsIn(hive) {
  return namesIn(hive.machine, hive.logFolder).filter((name) => /^log-\d+\.[\w-]+$/.test(name));
}

/** Fails the next disk call that matches. */
export function failOnce(hive, matches) {
  const { machine } = hive;
  hive.expectedErrors.add("ERR_IO");
  machine.diskFault = (call, path) => matches(call, path) && (machine.heal(), "EIO");
}
