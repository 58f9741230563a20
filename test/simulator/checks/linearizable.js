// A search for an order of the calls on one path that explains their results and respects real time.
//
// A call is `{ began, ended, step, durable }`. `step(value)` gives the value after the call, or `undefined` if the
// call cannot have met that value. A call that never answered has `ended: Infinity`, and may be left out.

const MAX_UNANSWERED = 6;

/** The step of a call that, unanswered, has no effect. */
export const never = () => undefined;

/**
 * The values that power loss may leave after these calls, starting from any of `starts`: those since the last durable
 * call. Without `powerLost`, one value that the calls may leave. Either way none, if they are not linearizable.
 */
export function outcomes(calls, starts, powerLost) {
  const found = new Set();
  const seen = new Set();
  const done = calls.map(() => 0);
  const isDue = (call, i, deadline) =>
    // Of two unanswered calls that do the same, the earlier can always stand for the later.
    !done[i] && call.began <= deadline && !calls.some((other, j) => j < i && !done[j] && isTwin(other, call));

  /** `fallback` is the earlier value that power loss will bring back, once one is chosen. */
  function search(value, fallback) {
    const id = `${done.join("")} ${value} ${fallback}`;
    if (seen.has(id) || (!powerLost && found.size > 0)) return;
    seen.add(id);
    if (powerLost && fallback === undefined) search(value, value);
    const deadline = calls.reduce((soonest, call, i) => (done[i] ? soonest : Math.min(soonest, call.ended)), Infinity);
    if (deadline === Infinity) found.add(fallback === undefined ? value : fallback);
    // Nothing is left to explain, and nothing later survives.
    if (deadline === Infinity && (fallback !== undefined || !powerLost)) return;
    calls.forEach((call, i) => {
      const next = isDue(call, i, deadline) ? call.step(value) : undefined;
      if (next === undefined || (next === value && call.ended === Infinity)) return;
      if (call.durable && fallback !== undefined) return;
      done[i] = 1;
      search(next, fallback);
      done[i] = 0;
    });
  }

  for (const start of starts) search(start, undefined);
  return [...found];
}

function isTwin(a, b) {
  return a.step === b.step && a.ended === Infinity && b.ended === Infinity;
}

/** The awaited calls on a few paths, each holding a number or nothing. */
export class History {
  #clock = 0;
  #paths;

  constructor(machine, paths) {
    this.machine = machine;
    this.#paths = new Map(paths.map((path) => [path, { calls: [], values: [null] }]));
  }

  /** Notes a call, with what it does if it never answers. Returns the function that notes its answer. */
  begin(path, text, step) {
    const call = { text, began: ++this.#clock, ended: Infinity, step, durable: false };
    this.#paths.get(path).calls.push(call);
    return (result, step, durable) =>
      Object.assign(call, { text: `${text} -> ${result}`, ended: ++this.#clock, step, durable });
  }

  /** Whether more calls should wait. Each unanswered one can double the search. */
  get crowded() {
    const isOpen = ({ ended, step }) => ended === Infinity && step !== never;
    return [...this.#paths.values()].some(({ calls }) => calls.filter(isOpen).length >= MAX_UNANSWERED);
  }

  /** Judges the calls so far. Call at a power loss, and at the end. */
  check(powerLost) {
    for (const [path, { calls, values }] of this.#paths) {
      const next = outcomes(
        calls.filter(({ step }) => step !== never),
        values,
        powerLost,
      );
      this.#paths.set(path, { calls: [], values: next });
      if (next.length > 0) continue;
      const lines = calls.map(({ began, ended, text }) => `\n  ${began}..${ended} ${text}`);
      this.machine.fail(
        `guarantee 3: the calls on ${path}, from ${JSON.stringify(values)}, are not linearizable:${lines.join("")}`,
      );
    }
  }
}
