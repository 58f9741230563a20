/** Checks that a lock has one holder whose signal has not aborted, and that tokens grow. */
export class Locks {
  #holder = undefined;
  #lastToken = 0;

  constructor(machine) {
    this.machine = machine;
  }

  /** Returns the function to call as the work ends. */
  enter(process, { signal, token }) {
    if (signal.aborted) return () => {};
    const holder = { process, signal };
    const clash = (other) => this.machine.fail(`lock: ${process.name} and ${other.process.name} both hold it`);
    const earlier = this.#holder;
    // A frozen holder cannot be asked. It is judged when it wakes.
    if (earlier?.process.alive && !earlier.process.frozen && !earlier.signal.aborted) clash(earlier);
    if (token <= this.#lastToken) this.machine.fail(`lock: the token ${token} comes after ${this.#lastToken}`);
    this.#lastToken = token;
    this.#holder = holder;
    return () => {
      if (this.#holder === holder) this.#holder = undefined;
      else if (!signal.aborted) clash(this.#holder ?? { process: { name: "a later holder" } });
    };
  }

  /** Power loss can undo a grant. Tokens then grow only as the clock does. */
  powerLost() {
    this.#lastToken = 0;
  }
}
