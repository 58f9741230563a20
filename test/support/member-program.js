// The program of a member: opens a store when told to, and runs the functions that the test sends.
import { createRequire } from "node:module";
import net from "node:net";
import * as hivemap from "hivemap";
import { receive, send } from "./control.js";
import { createGate, sleep, until } from "./until.js";

/** Connects to the test at `address`. Returns the connection, and the handles that have been opened. */
export function serve(address) {
  const gates = new Map();
  const handles = [];
  let opening;

  /** The third argument of every function that a test runs here. */
  const tools = {
    hivemap,
    require: createRequire(import.meta.url),
    sleep,
    until,
    /** Kept from one call to the next. */
    state: {},
    /** A promise that `member.open(name)` resolves. */
    gate(name) {
      if (!gates.has(name)) gates.set(name, createGate());
      return gates.get(name);
    },
    /** A further handle, made the way the environment makes them. */
    createStore: undefined,
  };

  const commands = {
    async prepare({ name, options, configure, settings }) {
      const complete = configure ? (await import(configure)).default : (given) => given;
      tools.createStore = async (more) => {
        handles.push(new hivemap.Storage(name, await complete({ ...options, ...more }, settings)));
        return handles.at(-1);
      };
    },
    async run({ source, argument }) {
      opening ??= tools.createStore();
      return (0, eval)(`(${source})`)(await opening, argument, tools);
    },
  };

  const socket = net.connect(address);
  socket.on("error", () => {});
  receive(socket, async ({ id, command, ...input }) => {
    try {
      send(socket, { id, value: await commands[command](input) });
    } catch (error) {
      send(socket, { id, error: { name: error.name, message: error.message, code: error.code, stack: error.stack } });
    }
  });
  return { socket, handles };
}
