// Promises whose microtasks belong to one simulated process.
//
// Node has one queue, which drains only once the stack is empty. With a queue each, a process can stop in the middle
// of a synchronous disk call, its stack and its microtasks held, while the others take whole turns.

/** The turn in progress. */
let current;

/** Runs `task` and then the microtasks that follow from it. Throws what it throws, or an unhandled rejection. */
export function runTurn(task) {
  const outer = current;
  const turn = (current = { microtasks: [], rejected: [] });
  try {
    task();
    for (let i = 0; i < turn.microtasks.length; i++) turn.microtasks[i]();
  } finally {
    current = outer;
  }
  for (const promise of turn.rejected) if (!promise.handled) throw promise.value;
}

/** The part of `Promise` that the store uses, with the same order of events. */
export class TurnPromise {
  handled = false;
  value = undefined;
  #state = "pending";
  #reactions = [];

  constructor(executor) {
    if (executor) this.#resolveBy(executor);
  }

  static resolve(value) {
    if (value instanceof TurnPromise) return value;
    const promise = new TurnPromise();
    promise.#resolve(value);
    return promise;
  }

  static reject(error) {
    return new TurnPromise((_, reject) => reject(error));
  }

  static all(items) {
    return new TurnPromise((resolve, reject) => {
      const values = [...items];
      let left = values.length;
      if (left === 0) resolve(values);
      const keep = (i, value) => ((values[i] = value), --left === 0 && resolve(values));
      values.forEach((item, i) => TurnPromise.resolve(item).then((value) => keep(i, value), reject));
    });
  }

  then(onFulfilled, onRejected) {
    const next = new TurnPromise();
    const react = () => {
      const handler = this.#state === "fulfilled" ? onFulfilled : onRejected;
      if (typeof handler !== "function") return next.#settle(this.#state, this.value);
      try {
        next.#resolve(handler(this.value));
      } catch (error) {
        next.#settle("rejected", error);
      }
    };
    this.handled = true;
    (this.#state === "pending" ? this.#reactions : current.microtasks).push(react);
    return next;
  }

  catch(onRejected) {
    return this.then(undefined, onRejected);
  }

  finally(action) {
    const after = () => TurnPromise.resolve(action());
    const rethrow = (error) => () => {
      throw error;
    };
    return this.then(
      (value) => after().then(() => value),
      (error) => after().then(rethrow(error)),
    );
  }

  #resolveBy(executor) {
    let open = true;
    const resolve = (value) => void (open && ((open = false), this.#resolve(value)));
    const reject = (error) => void (open && ((open = false), this.#settle("rejected", error)));
    try {
      executor(resolve, reject);
    } catch (error) {
      reject(error);
    }
  }

  #resolve(value) {
    if (typeof value?.then !== "function") return this.#settle("fulfilled", value);
    current.microtasks.push(() => this.#resolveBy((resolve, reject) => value.then(resolve, reject)));
  }

  #settle(state, value) {
    this.#state = state;
    this.value = value;
    for (const react of this.#reactions) current.microtasks.push(react);
    if (state === "rejected") current.rejected.push(this);
  }
}
