import { setImmediate } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { decodeValue } from "../../data/decode.js";
import { overlaps, parsePath, type Segments } from "../../data/path.js";
import { readCopy } from "../../data/read.js";
import { pathText } from "../../transfer/path-text.js";
import { toTagged } from "../../transfer/tags.js";
import { NOBODY } from "../../replica/observer.js";
import type { State } from "../../replica/state.js";
import type { Change } from "../../api/types.js";
import { parseCount } from "../arguments.js";
import type { Command } from "../command.js";
import { Interruption } from "../interruption.js";
import { oneLine, printAll, tell } from "../output.js";
import { FileReplica } from "../store/file-replica.js";
import { Guest } from "../store/guest.js";
import { locate } from "../store/locate.js";
import type { Target } from "../store/target.js";

const POLL_MS = 20;
/** With this many changes from a server waiting for a slow reader, further ones become one "resync". */
const MAX_WAITING = 100_000;

type Seen = Omit<Change, "local">;

interface Feed {
  /** The changes since the last call, and whether more are ready. */
  take(): Promise<{ changes: Iterable<Seen>; more: boolean }>;
  close(): unknown;
}

/** What has changed in all, where the steps between two states are no longer in the log. */
function* differences(before: State, after: State, watched: string[]): Generator<Seen> {
  const read = ({ entries, time }: State, path: Segments): unknown =>
    readCopy(entries.roots.get(path[0]), path, () => time);
  yield { type: "resync", path: watched, value: null };
  const keys =
    watched.length > 0 ? [watched[0]!] : new Set([...before.entries.roots.keys(), ...after.entries.roots.keys()]);
  for (const key of keys) {
    const [old, now] = [before, after].map((state) => state.entries.roots.get(key)?.version);
    if (before.origin === after.origin && before.position < after.position && old === now) continue;
    const path: Segments = [key, ...watched.slice(1)];
    const value = read(after, path);
    if (isDeepStrictEqual(value, read(before, path))) continue;
    yield { type: value === undefined ? "delete" : "set", path: [...path], value: value ?? null };
  }
}

async function fileFeed(target: Target, watched: string[]): Promise<Feed> {
  const waiting: Seen[] = [];
  const files = new FileReplica(locate(target).folder, {
    ...NOBODY,
    emptied: undefined,
    changed(path, type, _operation, bytes) {
      if (type && overlaps(path, watched))
        waiting.push({ type, path: [...path], value: bytes ? decodeValue(bytes) : null });
    },
  });
  await files.catchUp();
  waiting.length = 0;
  return {
    async take() {
      const before = files.state;
      const more = await files.step();
      const changes = waiting.splice(0);
      return {
        changes: files.state === before ? changes : [...changes, ...differences(before, files.state, watched)],
        more,
      };
    },
    close: () => files.log.close(),
  };
}

async function memberFeed(target: Target, watched: string[]): Promise<Feed> {
  const waiting: Seen[] = [];
  const guest = await Guest.enter(target, "join");
  guest.store.on("disconnect", () => tell("The connection is lost. Trying again."));
  guest.store.watch(watched, (change) => {
    if (waiting.length < MAX_WAITING) waiting.push(change);
    else waiting[MAX_WAITING] = { type: "resync", path: watched, value: null };
  });
  return { take: () => Promise.resolve({ changes: waiting.splice(0), more: false }), close: () => guest.leave() };
}

function changeLine({ type, path, value }: Seen, json: boolean): string {
  if (json) return `${JSON.stringify({ type, path, value: toTagged(value) })}\n`;
  const words = [type, oneLine(pathText(path)), type === "set" ? JSON.stringify(toTagged(value)) : ""];
  return `${words.filter(Boolean).join(" ")}\n`;
}

export const watch: Command = {
  operands: ["[path]"],
  options: ["count"],
  summary: "Print each change, or those at, above or below a path.",
  async run({ target, operands: [text], options }) {
    const watched = text === undefined ? [] : [...parsePath(text)];
    let left = parseCount(options.count);
    const feed = await (target.server ? memberFeed : fileFeed)(target, watched);
    const interruption = new Interruption();
    function* linesOf(changes: Iterable<Seen>): Generator<string> {
      for (const change of changes) {
        yield changeLine(change, options.json ?? false);
        if (change.type !== "resync" && --left === 0) return;
      }
    }
    tell(`Watching ${JSON.stringify(target.name)}. Press Ctrl-C to stop.`);
    try {
      while (left > 0 && interruption.exitCode === undefined) {
        const { changes, more } = await feed.take();
        await interruption.race(printAll(linesOf(changes)));
        await (more ? setImmediate() : interruption.sleep(POLL_MS));
      }
    } finally {
      await feed.close();
    }
    return interruption.exitCode;
  },
};
