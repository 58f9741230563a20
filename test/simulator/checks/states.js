import { Model } from "../model/model.js";
import { difference, modelOf, operationsIn, progressOf } from "../model/translation.js";

/** Compares replicas with the model at each position. The model takes each step once, for all of them. */
export class States {
  empty = new Model();
  /** By model: the record that last followed it, and what came of that. */
  #steps = new Map();
  /** By origin and position. Power loss can give a position more than one. */
  #models = new Map();

  constructor(machine) {
    this.machine = machine;
  }

  /** `state` matched `before`, and has applied `record` since. Returns `{ model, operations }`. */
  applied(who, before, record, state) {
    const { time, member, counter, payload } = record;
    const head = `${time} ${member} ${counter}`;
    let step = this.#steps.get(before);
    if (step?.head !== head || !step.payload.equals(payload)) {
      const operations = operationsIn(this.machine.build, payload);
      const model = before.after(record, operations, (id) => state.roster.members.get(id)?.active);
      this.#steps.set(before, (step = { head, payload: Buffer.from(payload), operations, model }));
      this.#modelsAt(state).push(model);
    }
    this.compare(who, state, step.model, before);

    const expected = step.model.answers?.map(({ result }) => result) ?? [];
    if (expected.length > 0) {
      const found = state.roster.members.get(member)?.results.find(([batch]) => batch === counter)?.[1];
      if (`${found}` !== `${expected}`) this.#fail(who, state, `the results [${found}] and should have [${expected}]`);
    }
    return step;
  }

  /** Returns the model for a state that came whole. It is taken on trust only if no replica ever applied its way there. */
  restored(who, state) {
    const { build } = this.machine;
    const progress = progressOf(state, state.roster.members);
    const models = this.#modelsAt(state);
    const known = models.filter((model) => progressOf(model, model.members) === progress);
    const match = known.findLast((model) => !difference(build, state, model));
    if (match) return match;
    if (known.length > 0) this.compare(who, state, known.at(-1));
    models.push(modelOf(build, state));
    return models.at(-1);
  }

  compare(who, state, model, before) {
    const wrong = difference(this.machine.build, state, model, before);
    if (wrong) this.#fail(who, state, wrong);
  }

  #modelsAt({ origin, position }) {
    const place = `${origin} ${position}`;
    if (!this.#models.has(place)) this.#models.set(place, []);
    return this.#models.get(place);
  }

  #fail(who, { position }, text) {
    this.machine.fail(`model: at ${position} ${who} has ${text}`);
  }
}
