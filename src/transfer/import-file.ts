// The three kinds of file that can be imported, each read as a stream of entries.

import { isPlainObject } from "../data/value-format.js";
import { describe, messageOf } from "../api/errors.js";
import { deadlinesOf } from "./cluster-storage.js";
import { partAt, type Deadline, type Entry } from "./entry.js";
import { entryFromJson, EXPORT_KEYS, EXPORT_MARK, EXPORT_VERSION } from "./export-format.js";
import { badInput, JsonReader, type Place } from "./json-reader.js";
import { FileSource } from "./source.js";

export const FORMATS = ["export", "plain", "cluster-storage"] as const;
export type Format = (typeof FORMATS)[number];

export interface Found {
  readonly entry: Entry;
  readonly place: Place;
  /** How many bytes of the file have been read. */
  readonly position: number;
}

type Placed = Generator<[Entry, Place]>;

export class ImportFile {
  readonly format: Format;
  /** Of a cluster-storage file, by key. They may stand before or after the data. */
  private readonly deadlines = new Map<string, Deadline[]>();

  /** Like `entries`, it throws `BadInput`. */
  constructor(
    private readonly fd: number,
    format?: Format,
  ) {
    this.format = format ?? detect(this.reader());
    if (this.format === "cluster-storage") this.readLives(this.reader());
  }

  /** Reads the file from its start. */
  *entries(): Generator<Found> {
    const source = new FileSource(this.fd);
    const reader = new JsonReader(source);
    const read = { export: readExport, plain: readPlain, "cluster-storage": readClusterStorage }[this.format];
    for (const [entry, place] of read(reader, this.deadlines)) yield { entry, place, position: source.position };
    reader.end();
  }

  private reader(): JsonReader {
    return new JsonReader(new FileSource(this.fd));
  }

  private readLives(reader: JsonReader): void {
    const place = reader.place();
    let lives: unknown;
    /** The keys of the data that could also be read as longer paths. */
    let data: Record<string, unknown> | undefined;
    for (const part of reader.keys()) {
      if (part === "lives") lives = reader.value();
      else if (part === "data") data = ambiguousKeys(reader);
      else throw badInput(reader.place(), `a cluster-storage file has no ${describe(part)}`);
    }
    if (!data || !isPlainObject(lives))
      throw badInput(place, 'a cluster-storage file has the objects "lives" and "data"');
    try {
      for (const [[key, ...path], expiresAt] of deadlinesOf({ lives, data })) {
        if (!this.deadlines.has(key)) this.deadlines.set(key, []);
        this.deadlines.get(key)!.push({ path, expiresAt, staleFor: 0 });
      }
    } catch (error) {
      throw badInput(place, `"lives" has a bad path. ${messageOf(error)}`);
    }
  }
}

function ambiguousKeys(reader: JsonReader): Record<string, unknown> {
  const found: Record<string, unknown> = {};
  for (const key of reader.keys()) {
    if (/[.[]/.test(key)) found[key] = true;
    reader.skip();
  }
  return found;
}

/** Reads no further than it must. An editor may have put the keys in any order. */
function detect(reader: JsonReader): Format {
  const objects = new Set<string>();
  let count = 0;
  for (const key of reader.keys()) {
    if (key === EXPORT_MARK) return "export";
    if (key !== "lives" && key !== "data" && !EXPORT_KEYS.includes(key)) return "plain";
    if (reader.peek() === "{") objects.add(key);
    count++;
    reader.skip();
  }
  return count === 2 && objects.has("lives") && objects.has("data") ? "cluster-storage" : "plain";
}

function* readPlain(reader: JsonReader): Placed {
  for (const key of reader.keys()) {
    const place = reader.place();
    yield [{ key, value: reader.value(), deadlines: [] }, place];
  }
}

function* readClusterStorage(reader: JsonReader, lives: Map<string, Deadline[]>): Placed {
  for (const part of reader.keys()) {
    if (part !== "data") reader.skip();
    for (const [entry, place] of part === "data" ? readPlain(reader) : []) {
      // cluster-storage keeps the deadlines of values that were deleted.
      const deadlines = (lives.get(entry.key) ?? []).filter(({ path }) => partAt(entry.value, path) !== undefined);
      yield [{ ...entry, deadlines }, place];
    }
  }
}

function* readExport(reader: JsonReader): Placed {
  const start = reader.place();
  const seen = new Set<string>();
  for (const key of reader.keys()) {
    seen.add(key);
    if (key === "entries") yield* readEntries(reader);
    else if (key === EXPORT_MARK) checkVersion(reader.place(), reader.value());
    else reader.skip();
  }
  for (const key of [EXPORT_MARK, "entries"]) if (!seen.has(key)) throw badInput(start, `an export needs "${key}"`);
}

function checkVersion(place: Place, version: unknown): void {
  if (version === EXPORT_VERSION) return;
  const remedy = typeof version === "number" ? "Upgrade hivemap" : "If it is no export, pass --format plain";
  throw badInput(
    place,
    `the export has version ${describe(version)}, and this hivemap reads ${EXPORT_VERSION}. ${remedy}`,
  );
}

function* readEntries(reader: JsonReader): Placed {
  for (const index of reader.items()) {
    const place = reader.place();
    const json = reader.value();
    let entry: Entry;
    try {
      entry = entryFromJson(json);
    } catch (error) {
      throw badInput(place, `entries[${index}]: ${messageOf(error)}`);
    }
    yield [entry, place];
  }
}
