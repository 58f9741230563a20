const STRING_PIECE = 1024 * 1024;

/** What `JSON.stringify` gives for a plain tree, in pieces, since the whole may be longer than any string can be. */
export function* jsonPieces(json: unknown): Generator<string> {
  if (typeof json === "string" && json.length > STRING_PIECE) {
    yield '"';
    // A surrogate pair that is cut in two comes out as two escapes, which read back as the pair.
    for (let at = 0; at < json.length; at += STRING_PIECE) {
      yield JSON.stringify(json.slice(at, at + STRING_PIECE)).slice(1, -1);
    }
    yield '"';
  } else if (Array.isArray(json)) {
    yield "[";
    for (let index = 0; index < json.length; index++) {
      if (index > 0) yield ",";
      yield* jsonPieces(json[index]);
    }
    yield "]";
  } else if (typeof json === "object" && json !== null) {
    yield "{";
    for (const [index, key] of Object.keys(json).entries()) {
      yield `${index > 0 ? "," : ""}${JSON.stringify(key)}:`;
      yield* jsonPieces((json as Record<string, unknown>)[key]);
    }
    yield "}";
  } else {
    yield JSON.stringify(json);
  }
}
